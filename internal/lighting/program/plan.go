package program

import (
	"encoding/json"
	"slices"
	"time"

	"lampgate/internal/roster"
	"lampgate/tables"
)

// A Plan is one night of a whole cabinet.
type Plan struct {
	Sky
	Before Sky         // the night before, which ends with the sunrise of Date itself
	Groups []GroupPlan // those that some rule reaches, with "all" first
}

// A GroupPlan is the night of a group. Members that are also in another group may follow that one's.
type GroupPlan struct {
	Group string
	Rules
	Night
}

// Plan returns the night that begins on d.
func (s *Set) Plan(site *Site, d Date) Plan {
	plan := Plan{Sky: site.Sky(d), Before: site.Sky(d.Add(-1))}
	add := func(name string, around []*Group) {
		if rules := s.RulesIn(around); !rules.Empty() {
			plan.Groups = append(plan.Groups, GroupPlan{name, rules, rules.Schedule.Night(site, d)})
		}
	}
	add(roster.All, nil)

	ruled, homes := s.Ruled(), map[tables.Address][]*Group{}
	for i, g := range s.Groups {
		if ruled[g.Name] {
			for _, address := range g.Devices {
				homes[address] = append(homes[address], &s.Groups[i])
			}
		}
	}
	for i, g := range s.Groups {
		// A group has its own rules, and those of each group that contains it.
		around, shared := []*Group{&s.Groups[i]}, map[*Group]int{}
		for _, address := range g.Devices {
			for _, home := range homes[address] {
				if shared[home]++; shared[home] == len(g.Devices) {
					around = append(around, home)
				}
			}
		}
		add(g.Name, around)
	}
	return plan
}

type planJSON struct {
	Date        Date        `json:"date"`
	Start       time.Time   `json:"start"`
	End         time.Time   `json:"end"`
	Sunrise     *time.Time  `json:"sunrise"`
	Sunset      *time.Time  `json:"sunset"`
	Dusk        *time.Time  `json:"dusk"`
	NextDawn    *time.Time  `json:"next_dawn"`
	NextSunrise *time.Time  `json:"next_sunrise"`
	Groups      []groupJSON `json:"groups"`
}

type groupJSON struct {
	Group   string       `json:"group"`
	Program *string      `json:"program"`
	Level   int          `json:"level_at_start"`
	Steps   []changeJSON `json:"steps"`
	Skipped []Step       `json:"skipped,omitempty"`
}

type changeJSON struct {
	Time time.Time `json:"time"`
	Step
	Window Duration `json:"window,omitzero"` // if a light sensor may move it
}

// MarshalJSON implements [json.Marshaler]. What the sun does not do is null.
func (p Plan) MarshalJSON() ([]byte, error) {
	orNull := func(t time.Time) *time.Time {
		if t.IsZero() {
			return nil
		}
		return &t
	}
	j := planJSON{
		p.Date, p.Start, p.End, orNull(p.Before.Time(Sunrise)),
		orNull(p.Time(Sunset)), orNull(p.Time(Dusk)), orNull(p.Time(Dawn)), orNull(p.Time(Sunrise)), []groupJSON{},
	}
	for _, g := range p.Groups {
		group := groupJSON{Group: g.Group, Level: g.Level, Steps: []changeJSON{}, Skipped: g.Skipped}
		if g.Program != nil {
			group.Program = new(g.Program.Title())
		}
		for _, c := range g.Steps {
			step := changeJSON{Time: c.Time, Step: c.Step}
			if g.LightSensor != nil && slices.Contains(g.Movable(), c) {
				step.Window = g.LightSensor.Window
			}
			group.Steps = append(group.Steps, step)
		}
		j.Groups = append(j.Groups, group)
	}
	return json.Marshal(j)
}
