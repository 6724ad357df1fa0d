package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"lampgate/internal/lighting"
	"lampgate/internal/lighting/program"
	"lampgate/internal/lighting/sun"
	"lampgate/internal/tomlfile"
)

// Lighting is [lighting], [[program]], [[light_sensor]] and [[motion]].
type Lighting struct {
	Timers       lighting.TimerMode
	Programs     []program.Program
	LightSensors []program.LightSensor
	Motion       []program.Motion
}

var timerModes = map[string]lighting.TimerMode{"clock": lighting.SetClock, "times": lighting.SetTimes, "off": lighting.LeaveTimers}

func (r *reader) readLighting() {
	rules := program.Reader{HasPosition: r.cfg.Gateway.Position != nil, Device: r.resolve, Group: r.group}
	r.cfg.Lighting = Lighting{
		Timers:       tomlfile.Choice(r.root.Table("lighting"), "timers", lighting.SetClock, timerModes),
		Programs:     rules.Programs(r.root.Tables("program")),
		LightSensors: rules.LightSensors(r.root.Tables("light_sensor")),
		Motion:       rules.Motion(r.root.Tables("motion")),
	}
}

// Site returns where the cabinet stands.
func (c *Config) Site() *program.Site {
	return program.NewSite(c.Gateway.Location, (*sun.Position)(c.Gateway.Position))
}

// LightingWiring returns the groups and the rules for them.
func (c *Config) LightingWiring() lighting.Wiring {
	l := c.Lighting
	set := program.Set{Programs: l.Programs, LightSensors: l.LightSensors, Motion: l.Motion}
	// Sorted, so that sorting the pole list does not count as changing the groups.
	for _, g := range c.Groups {
		set.Groups = append(set.Groups, program.NewGroup(g.Name, g.Devices))
	}
	slices.SortFunc(set.Groups, func(a, b program.Group) int { return cmp.Compare(a.Name, b.Name) })
	return lighting.Wiring{Set: set, Timers: l.Timers}
}

func (l Lighting) describe(p *printer) {
	for _, prog := range l.Programs {
		p.section("Program for %s, %v", prog.Group, prog.Calendar)
		if prog.Name != "" {
			p.row("name", prog.Name)
		}
		for _, step := range prog.Steps {
			p.field(step.At.String(), "%d%%", step.Level)
		}
	}
	for _, s := range l.LightSensors {
		p.section("Light sensor for %s", s.Group)
		p.row("sensor", p.sensor(s.Sensor))
		p.field("switches", "on below %g lx, off above %g lx, after %v", s.OnBelow, s.OffAbove, s.Delay)
		p.field("window", "%v before and after the sun's steps", s.Window)
	}
	for _, m := range l.Motion {
		p.section("Motion for %s", m.Group)
		var sensors []string
		for _, s := range m.Sensors {
			sensors = append(sensors, p.sensor(s))
		}
		when := "at night"
		if m.ByDay {
			when = "by day and by night"
		}
		p.row("sensors", strings.Join(sensors, ", "))
		p.field("raises", "to %d%% for %v, %s", m.Level, m.Hold, when)
	}
	switch l.Timers {
	case lighting.SetTimes:
		p.section("Devices' timers get the time of day, and tonight's times")
	case lighting.LeaveTimers:
		p.section("Devices' timers are left alone")
	}
}

func (p *printer) sensor(s program.Sensor) string {
	if s.Endpoint == 0 {
		return p.device(s.Device)
	}
	return fmt.Sprintf("%s/%d", p.device(s.Device), s.Endpoint)
}
