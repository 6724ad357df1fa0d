package faults

import (
	"math"
	"slices"
	"time"

	"lampgate/tables"
)

const (
	// leastLevel is the lowest at which a lamp must draw power. Below it, a
	// driver with a logarithmic curve draws no more than one on standby.
	leastLevel = 20
	// levelSlack is how far a driver may round the level that it is given.
	levelSlack = 5
	// dimmingStep is the least step down that must show in a lamp's power.
	dimmingStep = 20
	// leastHealth serves a lamp that has no THRES of its own.
	leastHealth = 70
)

// target returns the level that the lamp should report, if a rule controls it.
func (d *Detector) target(dev *device) (float64, bool) {
	t, ok := d.cfg.Lights.Target(dev.Address)
	if t.Level > 0 && !dev.dims {
		return 100, ok
	}
	return float64(t.Level), ok
}

func (d *Detector) isDark(watts float64) bool { return watts < d.settings.DarkWatts }

// isLit reports whether a lamp at level 0 draws more than one on standby.
func (d *Detector) isLit(watts float64) bool { return watts >= 2*d.settings.DarkWatts }

// mayIdle reports whether the lamp draws no more than a driver whose LEDs have gone.
func (d *Detector) mayIdle(dev *device) bool {
	return dev.watts.value < min(dev.Peak.Watts/10, 5*d.settings.DarkWatts)
}

// idles is mayIdle at a level where dimming cannot be the reason.
func (d *Detector) idles(dev *device) bool {
	return d.mayIdle(dev) && dev.level.value >= dev.Peak.Level
}

// mustDraw reports whether the lamp, at its level, would be told from one on standby.
func (d *Detector) mustDraw(dev *device) bool {
	level, peak := dev.level.value, dev.Peak
	return level >= leastLevel && (peak.Level <= level || peak.Watts*level/peak.Level >= 2*d.settings.DarkWatts)
}

// judgeLamp notes the four faults of a lamp's light.
func (d *Detector) judgeLamp(dev *device, now time.Time) {
	if !dev.level.known() {
		return
	}
	want := dev.level.value
	if target, ok := d.target(dev); ok {
		want = target
	}
	var failure, on, cycling, dimming finding
	if want == 0 {
		on = d.unexpectedOn(dev)
	} else if !d.switchedOff(dev) {
		failure, cycling, dimming = d.failure(dev, want), d.cycling(dev, now), d.dimming(dev, want)
	}
	if d.troubled(dev.subject(CyclingFailure)) && cycling.verdict != moot {
		failure = d.yield(dev, CyclingFailure)
	}
	if d.faultOf(dev.subject(LampUnexpectedOn)) != nil {
		dimming = d.yield(dev, LampUnexpectedOn)
	}
	for i, f := range [...]finding{failure, on, cycling, dimming} {
		name := [...]Name{LampFailure, LampUnexpectedOn, CyclingFailure, DimmingFailure}[i]
		if name != CyclingFailure && f.verdict != moot {
			f.wait = d.settings.Debounce
		}
		d.note(dev.subject(name), f, now)
	}
}

// yield gives way to a better name for the same defect, once that is open.
func (d *Detector) yield(dev *device, to Name) finding {
	if d.faultOf(dev.subject(to)) == nil {
		return finding{}
	}
	return finding{verdict: moot}
}

func (l *lamp) byHealth() finding {
	switch {
	case !l.health.known():
		return finding{}
	case l.health.value < l.healthLimit:
		detail := Detail{Health: l.health.value, Limit: l.healthLimit}
		return finding{verdict: bad, read: l.health.read, cause: CauseHealth, detail: detail}
	}
	return finding{verdict: good, read: l.health.read}
}

// byPower is a finding that rests on both the level and the meter.
func (l *lamp) byPower(v verdict) finding {
	f := finding{verdict: v, read: earlier(l.level.read, l.watts.read)}
	if v == bad {
		f.cause, f.detail = CausePower, Detail{Watts: l.watts.value, Level: l.level.value}
	}
	return f
}

// astray is the finding for a lamp that does not take its level.
func (l *lamp) astray(target float64) finding {
	detail := Detail{Level: l.level.value, Target: target}
	return finding{verdict: bad, read: l.level.read, cause: CauseLevel, detail: detail}
}

// failure judges a lamp that should be on.
func (d *Detector) failure(dev *device, want float64) finding {
	f, health := finding{verdict: good, read: dev.level.read}, dev.byHealth()
	switch {
	case dev.level.value == 0 && d.isLit(dev.watts.value):
		return finding{}
	case dev.level.value == 0: // whatever the voltage, since its meter may be behind the relay
		return dev.astray(want)
	case dev.mains.lost > 0 || dev.lostPower():
		return finding{}
	case !dev.watts.known():
		if dev.Metered {
			f.verdict = stale
		}
	case !dev.sinceSwitch:
		f.verdict = stale
	case d.idles(dev):
		return dev.byPower(bad)
	case !d.isDark(dev.watts.value) && !d.mayIdle(dev):
		f = dev.byPower(good)
	case d.isDark(dev.watts.value) && d.mustDraw(dev):
		return dev.byPower(bad)
	default:
		f.verdict = unknown
	}
	if health.verdict == bad {
		health.read = earlier(health.read, dev.level.read)
		return health
	}
	if health.verdict == good {
		f.read = earlier(f.read, health.read)
	} else if open := d.faultOf(dev.subject(LampFailure)); open != nil && open.Cause == CauseHealth && dev.has(tables.LEDStatus) {
		f.verdict = stale // HEALTH has not been read since a restart
	}
	return f
}

// unexpectedOn judges a lamp that should be off.
func (d *Detector) unexpectedOn(dev *device) finding {
	switch {
	case dev.level.value > 0 && !d.isDark(dev.watts.value):
		return dev.astray(0)
	case !dev.Metered:
		return finding{verdict: good, read: dev.level.read}
	case !dev.watts.known() || !dev.sinceChange:
		return finding{verdict: stale}
	case d.isLit(dev.watts.value):
		return dev.byPower(bad)
	case dev.lostPower(), dev.mains.lost > 0 && d.troubled(subject{name: SupplyLoss, ref: d.meter}):
		return finding{} // otherwise no voltage is just an open relay
	}
	return dev.byPower(good)
}

// cycling has its debounce in its count.
func (d *Detector) cycling(dev *device, now time.Time) finding {
	window := d.settings.CyclingWindow
	dev.dropouts = slices.DeleteFunc(dev.dropouts, func(t time.Time) bool { return now.Sub(t) > window })
	switch {
	case len(dev.dropouts) >= d.settings.Dropouts:
		return finding{verdict: bad, detail: Detail{Dropouts: float64(len(dev.dropouts))}}
	case dev.steady < window || !dev.sinceSwitch:
		return finding{}
	case d.isDark(dev.watts.value):
		return finding{verdict: moot} // it has gone out for good
	}
	return finding{verdict: good}
}

// dimming asks only that the power falls with the level, so it needs no curve.
func (d *Detector) dimming(dev *device, want float64) finding {
	level, peak := dev.level.value, dev.Peak
	open := d.faultOf(dev.subject(DimmingFailure))
	switch {
	case level == 0 || !dev.dims:
		return finding{}
	case math.Abs(level-want) > levelSlack:
		return dev.astray(want)
	case open != nil && open.Cause == CauseLevel:
		if stuck, ok := open.Detail[Level]; ok && stuck == level {
			return finding{} // the target has come round to it
		}
		return finding{verdict: good, read: dev.level.read}
	case !dev.watts.known() || level > peak.Level-dimmingStep || d.isDark(dev.watts.value):
		return finding{}
	case !dev.sinceChange:
		return finding{verdict: stale}
	}
	followed := (1 - dev.watts.value/peak.Watts) / (1 - level/peak.Level)
	f := dev.byPower(d.grade(dev.subject(DimmingFailure), 1.0/3-followed, 1.0/6))
	if f.verdict == bad {
		f.detail[NormalWatts] = round(peak.Watts*level/peak.Level, 1)
	}
	return f
}

// judgeLampSupply does so only while the lamp should be on, since its meter may be behind a relay.
func (d *Detector) judgeLampSupply(dev *device, now time.Time) {
	f := dev.mains.loss(dev.watts.read, d.settings.Debounce)
	switch {
	case dev.lostPower():
		f.verdict, f.read = bad, now
	case f.verdict == unknown && !dev.Metered && dev.contact == heard:
		f.verdict, f.read = good, now
	}
	if f.verdict == bad && (dev.level.value == 0 || d.resting(dev)) {
		f.verdict = unknown
	}
	d.note(dev.subject(SupplyLoss), f, now)
}
