package config

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"lampgate/internal/lighting/faults"
	"lampgate/internal/tomlfile"
)

// Faults is the section [faults]. The zero value is a file without it.
type Faults struct{ section *faults.Settings }

// Settings returns the section's, or else the defaults.
func (f Faults) Settings() faults.Settings {
	if f.section == nil {
		return faults.DefaultSettings()
	}
	return *f.section
}

func (r *reader) readFaults() {
	t, def := r.root.Table("faults"), faults.DefaultSettings()
	if !t.Exists() {
		return
	}
	s := faults.Settings{
		Ignore:           ignoredFaults(t),
		Debounce:         t.Duration("debounce", def.Debounce, time.Second, time.Hour),
		Circuit:          t.Int("circuit", def.Circuit, 2, 10000),
		DarkWatts:        t.Float("dark_watts", def.DarkWatts, 0.1, 1000),
		Health:           t.Float("health", def.Health, 1, 100),
		Dropouts:         t.Int("dropouts", def.Dropouts, 2, 20),
		CyclingWindow:    t.Duration("cycling_window", def.CyclingWindow, 10*time.Second, 12*time.Hour),
		Voltages:         nominalVoltages(t, def.Voltages),
		VoltageTolerance: t.Float("voltage_tolerance", def.VoltageTolerance, 1, 50),
		PowerFactor:      t.Float("power_factor", def.PowerFactor, 0, 100),
		LampWatts:        t.Float("lamp_watts", def.LampWatts, 1, 5000),
		DayWatts:         t.Float("day_watts", def.DayWatts, 1, 1e6),
		LoadTolerance:    t.Float("load_tolerance", def.LoadTolerance, 0.1, 50),
		Relearn:          t.String("relearn", def.Relearn),
	}
	if 0 < s.PowerFactor && s.PowerFactor <= 1 {
		t.Faultf("power_factor", "expected a percentage, such as %.0f", 100*s.PowerFactor)
	}
	s.Meter, _ = r.device(t.Value("meter"))
	if t.Has("switched") {
		s.Switched = []string{} // which, unlike nil, says that there are none
	}
	for _, v := range t.List("switched") {
		if group, ok := r.group(v); ok {
			s.Switched = append(s.Switched, group)
		}
	}
	r.cfg.Faults = Faults{&s}
}

func ignoredFaults(t *tomlfile.Table) (ignored []faults.Name) {
	for _, v := range t.List("ignore") {
		if name, ok := v.Enum(faultNames(faults.Names())...); ok && !slices.Contains(ignored, faults.Name(name)) {
			ignored = append(ignored, faults.Name(name))
		}
	}
	if !t.Bool("enabled", true) {
		return faults.Names()
	}
	return ignored
}

func nominalVoltages(t *tomlfile.Table, def []float64) (voltages []float64) {
	list := t.List("voltages")
	if len(list) == 0 {
		if t.Has("voltages") {
			t.Faultf("voltages", "expected at least one nominal voltage, such as [220]")
		}
		return def
	}
	for _, v := range list {
		if volts, ok := v.Float(10, 3000); ok {
			voltages = append(voltages, volts)
		}
	}
	return voltages
}

func faultNames(names []faults.Name) []string {
	texts := make([]string, len(names))
	for i, name := range names {
		texts[i] = string(name)
	}
	return texts
}

func (f Faults) describe(p *printer) {
	s := f.Settings()
	p.section("Faults")
	meter := "the only one that is not a lamp's"
	if s.Meter != 0 {
		meter = p.device(s.Meter)
	}
	if len(s.Ignore) == len(faults.Names()) {
		p.row("reported", "none")
		p.row("cabinet's meter", meter)
		return
	}
	if len(s.Ignore) > 0 {
		p.row("ignored", strings.Join(faultNames(s.Ignore), ", "))
	}
	p.field("debounce", "%s", s.Debounce)
	p.field("circuit", "%d lamps or more", s.Circuit)
	p.field("dark lamp", "below %g W, or HEALTH below %s", s.DarkWatts, numberOr(s.Health, "%", "its own THRES"))
	p.field("cycling", "%d dropouts in %s", s.Dropouts, s.CyclingWindow)
	p.field("voltage", "within %g%% of %s V", s.VoltageTolerance, strings.ReplaceAll(strings.Trim(fmt.Sprint(s.Voltages), "[]"), " ", " or "))
	p.field("power factor", "at least %g%%", s.PowerFactor)
	p.row("lamp's power", numberOr(s.LampWatts, " W", "learnt"))
	p.row("load by day", numberOr(s.DayWatts, " W at most", "learnt"))
	p.field("load by night", "learnt, within %g%%", s.LoadTolerance)
	p.row("cabinet's meter", meter)
	switch {
	case s.Switched == nil:
		p.row("unpowered by day", "lamps that fall silent together")
	case len(s.Switched) == 0:
		p.row("unpowered by day", "none")
	default:
		p.row("unpowered by day", strings.Join(s.Switched, ", "))
	}
}

func numberOr(n float64, unit, otherwise string) string {
	if n == 0 {
		return otherwise
	}
	return fmt.Sprintf("%g%s", n, unit)
}
