package faults

import (
	"cmp"
	"math"
	"slices"
	"time"

	"lampgate/devices"
)

const (
	maxScenes    = 64
	learnFirst   = 10 // readings before a scene is judged
	learnUntil   = 60 // after that its load is fixed, or lamps failing one by one would become normal
	relearnAfter = 12 * time.Hour
	restKey      = 0 // the scene in which every lamp is off
)

// A model is the cabinet's normal load. It is stored.
type model struct {
	Meter   devices.Ref `json:"meter"`
	Relearn string      `json:"relearn,omitzero"`
	Lamps   uint64      `json:"lamps"` // a hash of their addresses
	Step    uint64      `json:"step"`  // counts readings, to order what happened without a clock
	Scenes  []*scene    `json:"scenes"`
}

// A scene is one level for each lamp. Lamps differ in size and drivers in
// their curves, so no formula gives its load; it has to be seen.
type scene struct {
	Key      uint64  `json:"key"`
	Watts    float64 `json:"w"`     // less those of the lamps with a meter of their own
	Metered  float64 `json:"own"`   // those
	Noise    float64 `json:"noise"` // the deviation of one reading
	Readings int     `json:"n"`
	Shares   float64 `json:"shares"` // the levels of the unmetered lamps, summed; 1 is one at full power

	Born    uint64 `json:"born"`
	Seen    uint64 `json:"seen"`
	Vouched uint64 `json:"vouched"` // when its load was last found normal
	// Short marks a scene that has shown the drop. Only such a one can show its
	// end, since in another the broken lamps may just be off.
	Short bool `json:"short,omitzero"`
	// Tainted marks one that was first seen with lamps out.
	Tainted bool `json:"tainted,omitzero"`
	// Better is how long its load has been off on the harmless side.
	Better time.Duration `json:"better,omitzero"`
}

func (m *model) find(key uint64) *scene {
	if i := slices.IndexFunc(m.Scenes, func(s *scene) bool { return s.Key == key }); i >= 0 {
		return m.Scenes[i]
	}
	return nil
}

// add makes room by dropping the scene that has been seen least recently.
func (m *model) add(s *scene) {
	if len(m.Scenes) >= maxScenes {
		rank := func(s *scene) uint64 {
			if s.Short || s.Key == restKey {
				return math.MaxUint64/2 + s.Seen
			}
			return s.Seen
		}
		oldest := slices.MinFunc(m.Scenes, func(a, b *scene) int { return cmp.Compare(rank(a), rank(b)) })
		m.drop(func(s *scene) bool { return s == oldest })
	}
	s.Born, s.Seen, s.Vouched = m.Step, m.Step, m.Step
	m.Scenes = append(m.Scenes, s)
}

func (m *model) drop(match func(*scene) bool) { m.Scenes = slices.DeleteFunc(m.Scenes, match) }

// fellShort distrusts what was learnt since s was last normal: the lamps may have been out by then.
func (m *model) fellShort(s *scene) {
	if !s.Short {
		s.Short = true
		m.drop(func(other *scene) bool { return other.Born > s.Vouched && other.Key != restKey && !other.Short })
	}
}

// mended forgets what was learnt while lamps were out.
func (m *model) mended() {
	m.drop(func(s *scene) bool { return s.Tainted })
	for _, s := range m.Scenes {
		s.Short = false
	}
}

// base returns the load with every lamp off, or 0 if that has not been seen.
func (m *model) base() float64 {
	if rest := m.find(restKey); rest != nil {
		return rest.Watts
	}
	return 0
}

// fullLoad returns the most that the lamps have been seen to add to the base.
func (m *model) fullLoad() (watts float64) {
	base := m.base()
	for _, s := range m.Scenes {
		watts = max(watts, s.Watts+s.Metered-base)
	}
	return watts
}

// followsLamps tells the cabinet's meter from that of a building or a solar plant.
func (m *model) followsLamps() bool { return m.fullLoad() > max(m.base(), 0) }

// lampWatts returns the mean full power of an unmetered lamp, or 0.
func (m *model) lampWatts() float64 {
	best := new(scene)
	for _, s := range m.Scenes {
		if !s.Tainted && s.Shares > best.Shares {
			best = s
		}
	}
	if best.Shares == 0 || !m.followsLamps() {
		return 0
	}
	return max(best.Watts-m.base(), 0) / best.Shares
}

// learn takes two consecutive readings. Noise is told from their difference,
// which a lamp that fails meanwhile inflates only once.
func (s *scene) learn(watts, next float64) {
	if s.Readings < learnUntil {
		s.Readings++
		s.Watts += (watts - s.Watts) / float64(s.Readings)
	}
	s.Noise += (math.Abs(next-watts)*math.SqrtPi/2 - s.Noise) / float64(s.Readings)
}

// improve accepts a lasting change for the better, such as a repair, as normal.
// It is slow, or one night's festival lights would make the next night a fault.
func (s *scene) improve(better bool, elapsed time.Duration) {
	if s.Better += elapsed; !better {
		s.Better = 0
	}
	if s.Better >= relearnAfter {
		s.Better, s.Readings = 0, 0
	}
}

// mix is the finaliser of SplitMix64. Stored keys depend on it.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xBF58476D1CE4E5B9
	x = (x ^ x>>27) * 0x94D049BB133111EB
	return x ^ x>>31
}
