package program

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"lampgate/internal/roster"
	"lampgate/internal/tomlfile"
	"lampgate/tables"
)

// Bounds on a [Set].
const (
	maxRules = 1000 // of each kind
	maxSteps = 48
	maxDates = 366
	maxLux   = 20000 // table 35

	// MaxWindow bounds a light sensor's window.
	MaxWindow = 3 * time.Hour
)

// A Reader reads and checks rules, whether they come from the wiring file or
// from the central server. Like the getters of tomlfile, it records faults and goes on.
type Reader struct {
	HasPosition bool
	Device      func(nameOrAddress string) (tables.Address, error)
	Group       func(tomlfile.Value) (string, bool)
}

func parseName(name string) (string, error) { return name, roster.CheckName(name) }

func bounded(list []*tomlfile.Table, limit int) []*tomlfile.Table {
	if len(list) <= limit {
		return list
	}
	list[limit].Faultf("", "one too many; the limit is %d", limit)
	for _, t := range list[limit:] {
		t.Skip()
	}
	return list[:limit]
}

// Programs reads programs.
func (r Reader) Programs(list []*tomlfile.Table) []Program {
	var programs []Program
	taken := map[[2]string]bool{}
	for _, t := range bounded(list, maxRules) {
		t.Require("group", "steps")
		name, _ := tomlfile.As(t.Value("name"), parseName)
		group, known := r.Group(t.Value("group"))
		calendar, sound := readCalendar(t)
		if key := [2]string{group, calendar.String()}; known && sound {
			if taken[key] {
				t.Faultf("group", "%q already has a program for %s; give one of them days, dates, or from and to", group, key[1])
			}
			taken[key] = true
		}
		programs = append(programs, Program{name, group, calendar, r.steps(t)})
	}
	return programs
}

func (r Reader) steps(program *tomlfile.Table) []Step {
	var steps []Step
	for _, t := range bounded(tablesOf(filled(program, "steps")), maxSteps) {
		t.Require("at", "level")
		at, ok := tomlfile.As(t.Value("at"), parseMoment)
		switch {
		case at.Anchor != Clock && !r.HasPosition:
			t.Faultf("at", "%v needs latitude and longitude under [gateway] in the wiring file", at.Anchor)
		case slices.ContainsFunc(steps, func(s Step) bool { return s.At == at }):
			t.Faultf("at", "the program already has a step at %v", at)
		}
		if level := t.Int("level", 0, 0, 100); ok {
			steps = append(steps, Step{at, level})
		}
	}
	return steps
}

// filled reads a list that may be absent, but not empty.
func filled(t *tomlfile.Table, key string) []tomlfile.Value {
	items := t.List(key)
	if t.Has(key) && len(items) == 0 {
		t.Faultf(key, "expected at least one entry")
	}
	return items
}

func tablesOf(items []tomlfile.Value) []*tomlfile.Table {
	var list []*tomlfile.Table
	for _, v := range items {
		if t := v.Table(); t.Exists() {
			list = append(list, t)
		}
	}
	return list
}

// readCalendar reports false if a part of the calendar is lost to a fault.
func readCalendar(t *tomlfile.Table) (c Calendar, sound bool) {
	sound = true
	for _, v := range filled(t, "days") {
		days, ok := tomlfile.As(v, parseDays)
		c.Days, sound = append(c.Days, days...), sound && ok
	}
	slices.SortFunc(c.Days, func(a, b Weekday) int { return int((a+6)%7 - (b+6)%7) }) // from Monday
	c.Days = slices.Compact(c.Days)

	for _, v := range filled(t, "dates") {
		date, ok := tomlfile.As(v, ParseDate)
		c.Dates, sound = append(c.Dates, date), sound && ok
	}
	switch ranged := t.Has("from") || t.Has("to"); {
	case len(c.Dates) > maxDates:
		t.Faultf("dates", "expected at most %d dates; use from and to for a range", maxDates)
	case t.Has("dates") && (ranged || t.Has("days")):
		t.Faultf("dates", "cannot be used together with days, from or to; make two programs")
	case ranged:
		var ok bool
		c.From, c.To, ok = readRange(t)
		sound = sound && ok
	}
	return c, sound
}

func readRange(t *tomlfile.Table) (from, to Date, ok bool) {
	t.Require("from", "to")
	from, hasFrom := tomlfile.As(t.Value("from"), ParseDate)
	to, hasTo := tomlfile.As(t.Value("to"), ParseDate)
	switch {
	case !hasFrom || !hasTo:
	case (from.Year == 0) != (to.Year == 0):
		t.Faultf("to", "expected a year in both from and to, or in neither")
	case from.Year != 0 && from.compare(to) > 0:
		t.Faultf("to", "%v is before %v", to, from)
	default:
		return from, to, true
	}
	return Date{}, Date{}, false
}

// LightSensors reads light sensors.
func (r Reader) LightSensors(list []*tomlfile.Table) []LightSensor {
	var sensors []LightSensor
	for _, t := range bounded(list, maxRules) {
		t.Require("sensor")
		l := LightSensor{
			Group:   roster.All,
			OnBelow: t.Float("on_below", 30, 1, maxLux),
			Window:  Duration{t.Duration("window", 30*time.Minute, 0, MaxWindow)},
			Delay:   Duration{t.Duration("delay", time.Minute, 0, time.Hour)},
		}
		l.Sensor, _ = tomlfile.As(t.Value("sensor"), r.parseSensor)
		if l.OffAbove = t.Float("off_above", min(2*l.OnBelow, maxLux), 1, maxLux); l.OffAbove <= l.OnBelow {
			t.Faultf("off_above", "expected more than on_below, which is %g, or the lamps would flicker", l.OnBelow)
		}
		if t.Has("group") {
			l.Group, _ = r.Group(t.Value("group"))
		}
		if slices.ContainsFunc(sensors, func(other LightSensor) bool { return other.Group == l.Group }) {
			t.Faultf("group", "%q already has a light sensor", l.Group)
		}
		sensors = append(sensors, l)
	}
	return sensors
}

// Motion reads motion rules.
func (r Reader) Motion(list []*tomlfile.Table) []Motion {
	var rules []Motion
	for _, t := range bounded(list, maxRules) {
		t.Require("group", "sensors")
		m := Motion{
			Level: t.Int("level", 100, 1, 100),
			Hold:  Duration{t.Duration("hold", 5*time.Minute, time.Second, day)},
			ByDay: t.Bool("by_day", false),
		}
		m.Group, _ = r.Group(t.Value("group"))
		for _, v := range filled(t, "sensors") {
			if sensor, ok := tomlfile.As(v, r.parseSensor); ok {
				m.Sensors = append(m.Sensors, sensor)
			}
		}
		rules = append(rules, m)
	}
	return rules
}

func (r Reader) parseSensor(text string) (s Sensor, err error) {
	device, endpoint, named := strings.Cut(text, "/")
	if named {
		n, err := strconv.ParseUint(endpoint, 10, 8)
		if err != nil || n == 0 {
			return s, errors.New(`expected a device, or a device and an endpoint from 1 to 255, such as "pole-1/2"`)
		}
		s.Endpoint = uint8(n)
	}
	s.Device, err = r.Device(device)
	return s, err
}
