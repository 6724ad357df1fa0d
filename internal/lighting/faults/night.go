package faults

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"lampgate/internal/lighting/program"
	"lampgate/internal/roster"
	"lampgate/tables"
	"lampgate/wan"
)

// A tally is one device's night so far. It is stored.
type tally struct {
	Known  float64 `json:"k,omitzero"` // hours in which it was known whether it burned
	Burned float64 `json:"b,omitzero"` // hours
	// Each hour of burning is in one of these two.
	WattHours float64 `json:"w,omitzero"` // by its meter's power
	FullHours float64 `json:"f,omitzero"` // by its level, where an hour at 50 is half of one

	KWh     float64  `json:"e,omitzero"` // by its meter's register
	Counted bool     `json:"c,omitzero"` // the register has been read tonight
	Broken  bool     `json:"x,omitzero"` // it was cleared, or leapt
	Total   *float64 `json:"t,omitzero"` // its latest value
	// Unseen is the hours since then in which the device may have drawn power.
	Unseen float64 `json:"h,omitzero"`
	// Opened says that the register is known from before the lamps came on, and
	// Closed that it is from after they went off.
	Opened bool `json:"o,omitzero"`
	Closed bool `json:"d,omitzero"`
}

// blind allows for a contactor whose clock differs a little from the program's.
func (t *tally) blind() bool { return t.Unseen > 0.1 }

// lose is for a gap of unknown length.
func (t *tally) lose() { t.Unseen = 24 }

// count takes a reading of the energy register of a load that draws about watts.
func (t *tally) count(attrs tables.Attrs, counting bool, watts float64) {
	total := number(attrs, "KWH")
	if !counting || math.IsNaN(total) {
		return
	}
	if t.Total == nil {
		t.Total, t.Opened = new(total), t.Opened && !t.blind()
	}
	most := 24.0 // kWh in a night
	if watts > 500 {
		most *= watts / 500
	}
	if used := total - *t.Total; used < 0 || used > most {
		t.Broken = true
	} else {
		t.KWh = round(t.KWh+used, 6)
	}
	*t.Total, t.Counted, t.Unseen = total, true, 0
}

// measured reports whether KWh is the energy of the whole night.
func (t *tally) measured() bool { return t.sound() && t.Opened && (t.Closed || !t.blind()) }

// sound reports whether KWh can be believed. Some meters leave their register at 0.
func (t *tally) sound() bool {
	return t.Counted && !t.Broken && (t.KWh > 0 || t.WattHours < 100)
}

// next returns the tally for another night. Energy that was used unseen may be
// of either night, and is given to neither.
func (t *tally) next() tally {
	if t.blind() {
		return tally{}
	}
	return tally{Total: t.Total, Opened: t.Total != nil}
}

// accrue counts the time since it was last called. Call it before the device's state changes.
func (d *Detector) accrue(dev *device, now time.Time) {
	t, since := &dev.Night, dev.accrued
	if dev.accrued = now; since.IsZero() {
		return
	}
	hours, level := now.Sub(since).Hours(), dev.level.value
	switch {
	case !d.counting:
		t.lose()
		return
	case dev.silent() && dev.excused, dev.contact == heard && !dev.IsLamp:
	case !dev.level.known():
		if !dev.silent() || !d.resting(dev) {
			t.Unseen += hours
		}
		return
	case dev.sinceChange && dev.watts.known():
		if !d.isDark(dev.watts.value) && !d.idles(dev) || level > 0 && !d.mustDraw(dev) {
			t.Burned += hours
			t.WattHours += hours * dev.watts.value
		}
	case level > 0 && dev.health.value != 0 && !d.surelyOff(dev):
		t.Burned += hours
		t.FullHours += hours * level / 100
	}
	t.Known += hours
	if dev.unreadable || dev.Address == d.meter.Device && dev.contact == heard && now.Sub(dev.watts.read) > 3*d.cfg.Poll {
		t.Unseen += hours
	}
	d.bracket(dev)
}

// bracket notes that the device is seen off by day, before the night's burning or after it.
func (d *Detector) bracket(dev *device) {
	least := twilight
	if !dev.IsLamp {
		least = broadDay // a meter has no level to tell by
	}
	switch t := &dev.Night; {
	case d.daylight < least || dev.level.value > 0 || !d.resting(dev):
	case d.morning:
		t.Closed = t.Closed || !t.blind()
	default:
		if t.Opened = true; t.Total == nil {
			t.Unseen = 0
		}
	}
}

// nights are the dates that the tallies and the latest reports belong to. They are stored.
type nights struct {
	Current  string   `json:"current"`
	Reported []string `json:"reported"` // so that a clock that steps back repeats none
}

const nightsRemembered = 8

// turnNight reports the night that has ended, if one has. Nothing is counted
// without a clock, since it could be of any night.
func (d *Detector) turnNight() {
	if d.counting = d.cfg.Clock.Good(); !d.counting {
		return
	}
	now := d.cfg.Clock.Now().In(d.cfg.Site.Location)
	tonight := d.cfg.Site.NightOf(now)
	d.morning = tonight != program.DateOf(now)
	if tonight == d.tonight {
		return
	}
	d.tonight = tonight
	n := &d.nights
	if n.Current == tonight.String() || n.Current == tonight.Add(1).String() {
		return // a restart, or a small step back across noon
	}
	past, err := program.ParseDate(n.Current)
	if err == nil && n.Current < tonight.String() && !slices.Contains(n.Reported, n.Current) {
		d.readings.updates = append(d.readings.updates, d.report(past)...)
		n.Reported = append(n.Reported[max(0, len(n.Reported)+1-nightsRemembered):], n.Current)
	}
	n.Current = tonight.String()
	for _, dev := range d.devices {
		dev.Night = dev.Night.next()
	}
	d.checkpointDue = time.Time{}
}

// report returns a reading for each group that has lamps.
func (d *Detector) report(date program.Date) (readings []wan.Update) {
	sky := d.cfg.Site.Sky(date)
	groups := d.cfg.Roster.Groups()
	everyone := func() []tables.Address { return d.lamps(func(*device) bool { return true }) }
	learnt := d.model.lampWatts()
	meter := d.devices[cmp.Or(d.meter, d.model.Meter).Device] // just after a restart, only the model knows it
	for _, name := range append([]string{roster.All}, slices.Sorted(maps.Keys(groups))...) {
		var sum total
		members, _ := d.cfg.Roster.Members(name, everyone)
		for _, address := range members {
			if dev := d.devices[address]; dev != nil && dev.IsLamp {
				sum.add(dev, d.fullWatts(dev, learnt))
			}
		}
		if sum.lamps == 0 {
			continue
		}
		attrs := sum.attrs(sky.End.Sub(sky.Start))
		attrs["NIGHT"] = tables.Text(date.String())
		if name == roster.All && meter != nil && meter.Night.measured() && meter.Night.KWh > 0 {
			attrs["CABINET.KWH"] = tables.Number(round(meter.Night.KWh, 2))
		}
		readings = append(readings, wan.Update{Group: name, Attrs: attrs})
	}
	return readings
}

// fullWatts returns the best guess at a lamp's full power, or NaN.
func (d *Detector) fullWatts(dev *device, learnt float64) float64 {
	switch peak := dev.Peak; {
	case peak.Level == 100:
		return peak.Watts
	case !dev.Metered && learnt > largestLamp:
		return learnt // a contactor
	case d.settings.LampWatts > 0:
		return d.settings.LampWatts
	case peak.Level >= leastLevel:
		return peak.Watts * 100 / peak.Level
	case !dev.Metered && learnt > 0:
		return learnt
	}
	return math.NaN()
}

// A total is a group's night. An estimate that lacks one lamp's share is NaN.
type total struct {
	lamps, measured int
	known, burned   float64
	kWh, saved      float64
}

func (t *total) add(dev *device, fullWatts float64) {
	n := &dev.Night
	if dev.Metered && math.IsNaN(fullWatts) {
		fullWatts = 0 // its meter has never seen it burn, which must not void the group's estimate
	}
	t.lamps++
	t.known += n.Known
	t.burned += n.Burned
	estimate := n.WattHours
	if n.FullHours > 0 {
		estimate += n.FullHours * fullWatts
	}
	if n.Burned > 0 {
		t.saved += max(n.Burned*fullWatts-estimate, 0) / 1000
	}
	if !dev.Metered || !n.sound() {
		t.kWh += estimate / 1000
		return
	}
	if t.kWh += n.KWh; n.measured() {
		t.measured++
	}
}

func (t *total) attrs(length time.Duration) tables.Attrs {
	lamps := float64(t.lamps)
	attrs := tables.Attrs{
		"LAMPS.TOTAL":    tables.Number(lamps),
		"LAMPS.MEASURED": tables.Number(float64(t.measured)),
		"COVERAGE":       tables.Number(min(round(100*t.known/lamps/length.Hours(), 0), 100)),
		"BURN.HOURS":     tables.Number(round(t.burned/lamps, 2)),
		"KWH":            {},
		"KWH.EST":        tables.Number(round(t.kWh, 2)),
		"SAVED.KWH.EST":  tables.Number(round(t.saved, 2)),
	}
	if t.measured == t.lamps {
		attrs["KWH"] = attrs["KWH.EST"]
	}
	if t.known == 0 { // nothing was seen, which is not to say that nothing burned
		attrs["BURN.HOURS"], attrs["KWH.EST"], attrs["SAVED.KWH.EST"] = tables.Value{}, attrs["KWH"], tables.Value{}
	}
	return attrs
}
