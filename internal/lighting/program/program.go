// Package program says what level a group of lamps is to have, night by night.
// It reads and checks programs, and turns them into times; it switches nothing.
package program

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"time"

	"lampgate/internal/roster"
	"lampgate/internal/tomlfile"
	"lampgate/tables"
)

// A Set is everything that decides the lamps' levels. It is never changed once read.
type Set struct {
	Groups       []Group       `json:"groups"` // without "all"
	Programs     []Program     `json:"programs"`
	LightSensors []LightSensor `json:"light_sensors"`
	Motion       []Motion      `json:"motion"`
}

// A Group is a named list of devices.
type Group struct {
	Name    string           `json:"name"`
	Devices []tables.Address `json:"devices"`
}

// NewGroup returns a group with each device once, in the order of their addresses.
func NewGroup(name string, devices []tables.Address) Group {
	sorted := append([]tables.Address{}, devices...)
	slices.Sort(sorted)
	return Group{name, slices.Compact(sorted)}
}

// A Program is a group's steps on the nights of its calendar.
type Program struct {
	Name  string `json:"name,omitempty"`
	Group string `json:"group"`
	Calendar
	Steps []Step `json:"steps"`
}

// Title names the program for a person.
func (p *Program) Title() string {
	return cmp.Or(p.Name, fmt.Sprintf("%s, %v", p.Group, p.Calendar))
}

// A Step sets a level, in percent.
type Step struct {
	At    Moment `json:"at"`
	Level int    `json:"level"`
}

// A LightSensor moves a group's switching at the sun's steps.
type LightSensor struct {
	Group    string   `json:"group"`
	Sensor   Sensor   `json:"sensor"`
	OnBelow  float64  `json:"on_below"`  // lux
	OffAbove float64  `json:"off_above"` // lux
	Window   Duration `json:"window"`    // to either side of the step
	Delay    Duration `json:"delay"`     // for which a change must last
}

// A Motion raises a group while something moves.
type Motion struct {
	Group   string   `json:"group"`
	Sensors []Sensor `json:"sensors"`
	Level   int      `json:"level"`
	Hold    Duration `json:"hold"`
	ByDay   bool     `json:"by_day"`
}

// A Sensor is an endpoint of a device, or any fitting one if Endpoint is 0.
type Sensor struct {
	Device   tables.Address
	Endpoint uint8
}

func (s Sensor) String() string {
	if s.Endpoint == 0 {
		return s.Device.String()
	}
	return fmt.Sprintf("%v/%d", s.Device, s.Endpoint)
}

// MarshalText implements [encoding.TextMarshaler].
func (s Sensor) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// A Duration is written as in the wiring file.
type Duration struct{ time.Duration }

func (d Duration) String() string { return tomlfile.FormatDuration(d.Duration) }

// MarshalJSON implements [json.Marshaler].
func (d Duration) MarshalJSON() ([]byte, error) { return json.Marshal(d.String()) }

// Members returns the devices of each group.
func (s *Set) Members() roster.Groups {
	members := make(roster.Groups, len(s.Groups))
	for _, g := range s.Groups {
		members[g.Name] = g.Devices
	}
	return members
}

// Ruled returns the names of the groups that some rule is for.
func (s *Set) Ruled() map[string]bool {
	ruled := map[string]bool{}
	for _, p := range s.Programs {
		ruled[p.Group] = true
	}
	for _, l := range s.LightSensors {
		ruled[l.Group] = true
	}
	for _, m := range s.Motion {
		ruled[m.Group] = true
	}
	return ruled
}

// Rules are the parts of a Set that bear on some lamps.
type Rules struct {
	Schedule    Schedule
	LightSensor *LightSensor // may be nil
	Motion      []*Motion
}

// Empty reports whether nothing controls the lamps.
func (r Rules) Empty() bool { return len(r.Schedule) == 0 && len(r.Motion) == 0 }

// Full returns the level that "on" means for the lamps: the highest of any step.
func (r Rules) Full() (level int) {
	for _, p := range r.Schedule {
		for _, step := range p.Steps {
			level = max(level, step.Level)
		}
	}
	if level == 0 {
		for _, m := range r.Motion {
			level = max(level, m.Level)
		}
	}
	return level
}

// RulesIn returns the rules for lamps that are in these groups, and in no other but "all".
func (s *Set) RulesIn(groups []*Group) Rules {
	size := map[string]int{roster.All: math.MaxInt}
	for _, g := range groups {
		size[g.Name] = len(g.Devices)
	}
	in := func(group string) bool { _, ok := size[group]; return ok }

	var r Rules
	for i, p := range slices.Backward(s.Programs) {
		if in(p.Group) {
			r.Schedule = append(r.Schedule, &s.Programs[i])
		}
	}
	slices.SortStableFunc(r.Schedule, func(a, b *Program) int {
		return cmp.Or(cmp.Compare(b.rank(), a.rank()), cmp.Compare(size[a.Group], size[b.Group]))
	})
	for i, l := range s.LightSensors {
		if in(l.Group) && (r.LightSensor == nil || size[l.Group] <= size[r.LightSensor.Group]) {
			r.LightSensor = &s.LightSensors[i]
		}
	}
	for i, m := range s.Motion {
		if in(m.Group) {
			r.Motion = append(r.Motion, &s.Motion[i])
		}
	}
	return r
}
