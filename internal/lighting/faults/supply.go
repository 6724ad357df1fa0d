package faults

import (
	"math"
	"slices"
	"time"

	"lampgate/tables"
)

const (
	lostShare     = 0.4  // of the nominal voltage: a dead phase still shows some, fed back through its loads
	nominalReach  = 1.25 // a voltage this far from every nominal one belongs to none
	voltageMargin = 0.01 // of the nominal voltage
	factorMargin  = 2    // percent
	// Drivers keep their power factor only near full load.
	factorLevel = 80
	factorWatts = 10
)

// A supply is what has been learnt of the mains at one meter.
type supply struct {
	Nominal float64 `json:"v"`
	Live    uint8   `json:"live"` // a bit for each phase that has ever had a voltage
}

// voltages returns a meter's three phases, or else its one voltage. NaN is none.
func voltages(attrs tables.Attrs) [3]float64 {
	phases := [3]float64{number(attrs, "V.R"), number(attrs, "V.S"), number(attrs, "V.T")}
	if math.IsNaN(phases[0]) && math.IsNaN(phases[1]) && math.IsNaN(phases[2]) {
		phases[0] = number(attrs, "V")
	}
	return phases
}

// learn keeps its first choice, or a deep sag would pass for a lower nominal voltage.
func (s *supply) learn(phases [3]float64, nominals []float64) {
	for i, v := range phases {
		if !(v > 0) {
			continue
		}
		if !slices.Contains(nominals, s.Nominal) {
			*s = supply{Nominal: nearest(v, nominals)}
		}
		if s.Nominal > 0 && v >= lostShare*s.Nominal {
			s.Live |= 1 << i
		}
	}
}

func nearest(volts float64, nominals []float64) (found float64) {
	if len(nominals) == 1 {
		return nominals[0]
	}
	best := nominalReach
	for _, nominal := range nominals {
		if ratio := max(volts/nominal, nominal/volts); ratio <= best {
			best, found = ratio, nominal
		}
	}
	return found
}

// mains is one reading of the phases that are wired.
type mains struct {
	nominal   float64
	low, high float64 // of those that are not lost
	live      int
	lost      int
}

func (s *supply) read(phases [3]float64) mains {
	m := mains{nominal: s.Nominal, low: math.Inf(1)}
	for i, v := range phases {
		switch {
		case s.Live&(1<<i) == 0 || math.IsNaN(v):
		case v < lostShare*s.Nominal:
			m.lost++
		default:
			m.live++
			m.low, m.high = min(m.low, v), max(m.high, v)
		}
	}
	return m
}

// loss judges supplyLoss.
func (m mains) loss(read time.Time, wait time.Duration) finding {
	f := finding{read: read, wait: wait}
	switch {
	case m.lost > 0 && m.live > 0:
		f.verdict, f.detail = bad, Detail{Phases: float64(m.lost)}
	case m.lost > 0:
		f.verdict = bad
	case m.live > 0:
		f.verdict = good
	}
	return f
}

// judgeVoltage notes both of its faults; s names the place.
func (d *Detector) judgeVoltage(s subject, m mains, now time.Time) {
	band := m.nominal * d.settings.VoltageTolerance / 100
	judge := func(name Name, volts, limit, beyond float64) {
		s.name = name
		f := finding{read: now, wait: d.settings.Debounce}
		if m.live > 0 {
			f.verdict = d.grade(s, beyond, min(voltageMargin*m.nominal, band/2))
		}
		if f.verdict == bad {
			f.detail = Detail{Volts: volts, Limit: round(limit, 1)}
		}
		d.note(s, f, now)
	}
	judge(SupplyVoltageTooHigh, m.high, m.nominal+band, m.high-(m.nominal+band))
	judge(SupplyVoltageTooLow, m.low, m.nominal-band, m.nominal-band-m.low)
}

// judgePowerFactor does so if the load is near its full power.
func (d *Detector) judgePowerFactor(s subject, attrs tables.Attrs, level float64, now time.Time) {
	s.name = PowerFactorTooLow
	f := finding{read: now, wait: d.settings.Debounce}
	// A meter that does not measure it says 0.
	factor, limit := number(attrs, "PF"), d.settings.PowerFactor
	if factor > 0 && level >= factorLevel && number(attrs, "W") >= factorWatts {
		f.verdict = d.grade(s, limit-factor, min(factorMargin, 100-limit))
	}
	if f.verdict == bad {
		f.detail = Detail{PowerFactor: factor, Limit: limit}
	}
	d.note(s, f, now)
}

// number returns NaN for an attribute that is missing or null, so that every comparison with it fails.
func number(attrs tables.Attrs, name string) float64 {
	if n, ok := attrs[name].Number(); ok {
		return n
	}
	return math.NaN()
}

func round(n float64, decimals int) float64 {
	scale := math.Pow10(decimals)
	return math.Round(n*scale)/scale + 0 // never -0
}
