package faults

import (
	"math"
	"slices"
	"time"

	"lampgate/devices"
)

const (
	windowSize   = 5   // readings, of which the median is judged
	leastDrop    = 0.6 // of one lamp
	leastDayLoad = 50  // watts above the base, so that a fan is no theft
	largestLamp  = 500 // watts; what draws more is a contactor with a circuit behind it
)

// A view is the lamps as they are at one reading of the cabinet's meter.
type view struct {
	key      uint64 // of the scene
	lamps    uint64 // a hash of their addresses
	metered  float64
	lit      int     // unmetered lamps that are on
	shares   float64 // their levels, summed
	doubtful int     // lamps that may or may not draw power
	level    float64 // the mean of all that are on
}

// survey reports false while some lamp's level or power is not to be trusted.
func (d *Detector) survey(now time.Time) (v view, ok bool) {
	const doubtful = 255 // stands for a level
	on := 0
	for _, dev := range d.devices {
		if !dev.IsLamp {
			continue
		}
		ok = true
		v.lamps += mix(uint64(dev.Address))
		level, age := dev.level.value, now.Sub(dev.changed)
		if d.surelyOff(dev) {
			level = 0
		}
		unread := !dev.level.known() || age < d.settings.settling() || dev.Metered && !dev.sinceChange
		lost := dev.silent() || unread && dev.contact == heard && age > d.patience()
		switch {
		case !d.links[dev.Module]:
			return v, false
		case lost && d.resting(dev):
			level = 0
		case lost, !dev.Metered && level != 0 && d.troubled(dev.subject(LampFailure)):
			level = doubtful
			v.doubtful++
		case unread, level > 0 && d.switchedOff(dev):
			return v, false
		case dev.watts.known():
			v.metered += dev.watts.value
		case level > 0:
			v.lit++
			v.shares += level / 100
		}
		if level > 0 {
			v.key += mix(mix(uint64(dev.Address)) + uint64(level))
		}
		if 0 < level && level != doubtful {
			on++
			v.level += (level - v.level) / float64(on)
		}
	}
	return v, ok
}

// A watch is the latest readings of the cabinet's meter in one scene.
type watch struct {
	key    uint64
	window []float64 // oldest first
	read   time.Time
	worse  time.Time // since when more lamps have been out than were reported
}

// hearLoad takes a reading of the cabinet's meter.
func (d *Detector) hearLoad(s devices.State, m mains, now time.Time) {
	v, ok := d.survey(now)
	watts := math.Abs(number(s.Attrs, "W"))
	switch {
	case v.lamps == 0 && d.settings.Meter != 0: // nothing on its circuits is known to dim
		d.judgePowerFactor(subject{ref: s.Ref}, s.Attrs, 100, now)
	case ok && d.trustsMeter():
		d.judgePowerFactor(subject{ref: s.Ref}, s.Attrs, v.level, now)
	}
	if !ok || math.IsNaN(watts) {
		return
	}
	d.fitModel(v)

	w := &d.watch
	if v.key != w.key || m.lost > 0 {
		*w = watch{key: v.key, read: now}
	}
	elapsed := min(now.Sub(w.read), 2*d.cfg.Poll)
	w.read, w.window = now, append(w.window[max(0, len(w.window)+1-windowSize):], watts-v.metered)

	low, high := subject{name: TotalPowerTooLow, ref: s.Ref}, subject{name: TotalPowerTooHigh, ref: s.Ref}
	var drop, excess finding
	if len(w.window) == windowSize {
		median := slices.Sorted(slices.Values(w.window))[windowSize/2]
		switch sc := d.sceneOf(v, median); {
		case sc == nil:
		case v.key == restKey:
			excess = d.judgeRest(high, sc, median, elapsed)
		case v.lit > 0 && sc.Readings >= learnFirst:
			drop = d.judgeLit(low, sc, v, median, elapsed)
		default:
			sc.learn(w.window[0], w.window[1])
		}
	}
	drop.read, drop.wait, excess.read, excess.wait = now, d.settings.Debounce, now, d.settings.Debounce
	d.note(low, drop, now)
	d.note(high, excess, now)
}

// fitModel forgets loads that were those of another meter, or of other lamps.
func (d *Detector) fitModel(v view) {
	switch m := &d.model; {
	case m.Meter != d.meter:
		d.forgetLoads()
	case m.Lamps != v.lamps:
		m.drop(func(s *scene) bool { return s.Key != restKey })
		d.dismiss(relearnt, func(c *condition) bool { return c.name == TotalPowerTooLow })
	}
	d.model.Meter, d.model.Lamps = d.meter, v.lamps
}

func (d *Detector) forgetLoads() {
	d.model, d.watch, d.modelChanged = model{Relearn: d.settings.Relearn}, watch{}, true
	d.dismiss(relearnt, func(c *condition) bool { return c.name == TotalPowerTooLow || c.name == TotalPowerTooHigh })
}

// disown ends what only the cabinet's meter is judged for, at a meter that no longer is.
func (d *Detector) disown(meter devices.Ref) {
	for _, name := range [...]Name{TotalPowerTooLow, TotalPowerTooHigh, PowerFactorTooLow} {
		if s := (subject{name: name, ref: meter}); d.troubled(s) {
			d.dismiss(relearnt, func(c *condition) bool { return c.subject == s })
		}
	}
}

// sceneOf returns nil for a new scene that cannot be learnt now.
func (d *Detector) sceneOf(v view, median float64) *scene {
	d.model.Step++
	sc := d.model.find(v.key)
	switch {
	case sc != nil:
		sc.Seen = d.model.Step
	case v.key == restKey || !d.troubled(subject{name: TotalPowerTooHigh, ref: d.meter}):
		tainted := v.key != restKey && d.faultOf(subject{name: TotalPowerTooLow, ref: d.meter}) != nil
		sc = &scene{Key: v.key, Watts: median, Metered: v.metered, Shares: v.shares, Tainted: tainted}
		d.model.add(sc)
	}
	return sc
}

// slack is how far the median may stray in a healthy cabinet.
func (d *Detector) slack(sc *scene) float64 {
	return max(3*sc.Noise, d.settings.LoadTolerance/100*sc.Watts)
}

func (d *Detector) trustsMeter() bool { return d.settings.Meter != 0 || d.model.followsLamps() }

// judgeRest looks for load while every lamp is off.
func (d *Detector) judgeRest(s subject, sc *scene, median float64, elapsed time.Duration) (f finding) {
	margin := max(leastDayLoad, d.slack(sc))
	limit := sc.Watts + margin
	if d.settings.DayWatts > 0 {
		limit, margin = d.settings.DayWatts, d.settings.DayWatts/5
		sc.Watts = min(sc.Watts, limit) // what it first saw may have been the fault
	}
	if d.settings.DayWatts > 0 || sc.Readings >= learnFirst && d.trustsMeter() {
		f.verdict = d.grade(s, median-limit, margin/2)
	}
	switch {
	case f.verdict == bad:
		f.detail = Detail{Watts: round(median, 0), NormalWatts: round(sc.Watts, 0), Limit: round(limit, 0)}
		if full := d.model.fullLoad(); full > 0 && median-sc.Watts >= full/2 {
			f.cause = CauseContactor
		} else if full > 0 {
			f.cause = CauseTheft
		}
	case d.troubled(s):
	case sc.Readings < learnFirst || math.Abs(d.watch.window[0]-sc.Watts) < margin:
		sc.learn(d.watch.window[0], d.watch.window[1])
	}
	sc.improve(median < sc.Watts-margin, elapsed)
	return f
}

// judgeLit looks for lamps that are out.
func (d *Detector) judgeLit(s subject, sc *scene, v view, median float64, elapsed time.Duration) (f finding) {
	each := (sc.Watts - d.model.base()) / float64(v.lit)
	if d.settings.LampWatts > 0 {
		each = d.settings.LampWatts * v.shares / float64(v.lit)
	}
	if each < d.settings.DarkWatts || !d.trustsMeter() {
		return f
	}
	countable := d.settings.LampWatts > 0 || each <= largestLamp
	least, missing, open := d.slack(sc), sc.Watts-median, d.faultOf(s)
	if countable {
		least = max(least, leastDrop*each) + float64(v.doubtful)*each
	}
	if sc.Tainted {
		if open != nil && -missing >= max(least, (open.Detail[LampsOut]-0.5)*each) {
			f.verdict = good
		}
		return f
	}

	f.verdict = d.grade(s, missing-least, least/2)
	switch {
	case f.verdict == bad:
		d.model.fellShort(sc)
		f.detail = Detail{Watts: round(median+v.metered, 0), NormalWatts: round(sc.Watts+v.metered, 0)}
		if countable {
			f.detail[LampsOut] = max(1, round(missing/each, 0))
		}
	case open != nil && !sc.Short:
		f.verdict = unknown
	case open == nil:
		sc.Short, sc.Vouched = false, d.model.Step
		// The oldest reading, because the median is two behind a drop.
		if math.Abs(d.watch.window[0]-sc.Watts) < least && !d.troubled(subject{name: TotalPowerTooHigh, ref: s.ref}) {
			sc.learn(d.watch.window[0], d.watch.window[1])
		}
		sc.improve(-missing > least, elapsed)
	}
	if open != nil {
		d.followDrop(open, f, countable && missing-open.Detail[LampsOut]*each >= least)
	}
	return f
}

// followDrop says so when more lamps have gone out.
func (d *Detector) followDrop(open *Fault, f finding, worse bool) {
	switch w := &d.watch; {
	case !worse:
		w.worse = time.Time{}
	case w.worse.IsZero():
		w.worse = w.read
	case w.read.Sub(w.worse) >= d.settings.Debounce:
		open.Detail, w.worse = f.detail, time.Time{}
		d.announce(open, updated)
	}
}
