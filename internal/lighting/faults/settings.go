package faults

import (
	"time"

	"lampgate/tables"
)

// Settings are the thresholds of a [Detector]. Start from [DefaultSettings].
type Settings struct {
	Ignore []Name
	// Debounce is how long a fault must last to start, and be gone to end.
	Debounce time.Duration
	// Circuit is how many lamps must lose contact or supply together to share a fault.
	Circuit int
	// Switched are the groups that have no power by day. If it is nil, any
	// lamps that fall silent together while they should be off are taken for such.
	Switched []string

	DarkWatts     float64       // a lamp that draws less gives no light
	Health        float64       // the least HEALTH; each lamp's own THRES if zero
	Dropouts      int           // within CyclingWindow make a cyclingFailure
	CyclingWindow time.Duration // also the steady burning that ends it

	Voltages         []float64 // the nominal ones; each meter keeps the nearest
	VoltageTolerance float64   // percent
	PowerFactor      float64   // the least, in percent

	Meter         tables.Address // the cabinet's; if zero, the only meter that is not a lamp's
	LampWatts     float64        // of a lamp at full power; learnt if zero
	DayWatts      float64        // the most while every lamp is off; learnt if zero
	LoadTolerance float64        // percent
	// Relearn is any text. When it changes, loads and voltages are learnt anew.
	Relearn string
}

// DefaultSettings suit LED lamps on a Taiwanese supply.
func DefaultSettings() Settings {
	return Settings{
		Debounce: 3 * time.Minute, Circuit: 3,
		DarkWatts: 3, Dropouts: 3, CyclingWindow: time.Hour,
		Voltages: []float64{110, 220, 380}, VoltageTolerance: 10, PowerFactor: 80,
		LoadTolerance: 3,
	}
}

// tick is the pause between two passes while something is suspect.
func (s *Settings) tick() time.Duration {
	return min(max(s.Debounce/12, 250*time.Millisecond), 15*time.Second)
}

// idleTick is that pause otherwise.
func (s *Settings) idleTick() time.Duration { return min(max(s.Debounce/3, time.Second), time.Minute) }

// settling is the time that a lamp is given to fade, and its meter to notice.
func (s *Settings) settling() time.Duration { return min(s.Debounce/6, 30*time.Second) }
