package faults

import (
	"slices"
	"time"

	"lampgate/devices"
	"lampgate/internal/roster"
)

// forgetAfter is how long a device stays off every list before it counts as
// taken away. Until then it is silent: some modules drop whatever does not answer.
const forgetAfter = 72 * time.Hour

// judgeLinks notes which modules answer.
func (d *Detector) judgeLinks(now time.Time) {
	for _, m := range d.cfg.Monitor.Modules() {
		up := m.State == devices.LinkUp
		d.links[m.Name] = up
		f := finding{verdict: good, read: now, wait: d.settings.Debounce}
		if !up {
			f.verdict, f.cause = bad, CauseLink
		}
		d.note(subject{name: CommunicationFailure, module: m.Name}, f, now)
	}
}

// judgeContacts notes which devices do not answer though they should.
func (d *Detector) judgeContacts(now time.Time) {
	d.excuse()
	for _, dev := range d.devices {
		// The monitor asks a silent device only every other period, so one that
		// has just been given power needs that long to be heard.
		f := finding{read: now, wait: d.settings.Debounce + 2*d.cfg.Poll}
		switch {
		case !d.links[dev.Module], dev.contact == unasked, dev.excused:
		case dev.contact == heard && (!dev.IsLamp || !dev.lastRead(now).IsZero()):
			f.verdict, f.wait, dev.unreadable = good, d.settings.Debounce, false
		case dev.contact == heard:
			if dev.unreadable && !d.resting(dev) {
				f.verdict, f.cause = bad, CauseUnreadable
			}
		case dev.lostPower(), d.faultOf(dev.subject(SupplyLoss)) != nil:
		case dev.contact == unlisted:
			f.verdict, f.cause = bad, CauseUnlisted
		default:
			f.verdict = bad
		}
		d.note(dev.subject(CommunicationFailure), f, now)
		d.judgeAlarms(dev, now)
	}
}

// excuse marks the silent devices that a contactor has probably switched off.
// One lamp that is silent among lamps that answer has no such excuse.
func (d *Detector) excuse() {
	type census struct{ lamps, dormant int }
	modules := make(map[string]census, len(d.links))
	d.allResting = true
	lamps := 0
	for _, dev := range d.devices {
		if !dev.IsLamp {
			continue
		}
		c, resting := modules[dev.Module], d.resting(dev)
		if c.lamps++; resting && dev.contact != heard {
			c.dormant++
		}
		modules[dev.Module] = c
		d.allResting = d.allResting && resting
		lamps++
	}
	d.allResting = d.allResting && lamps > 0
	for _, dev := range d.devices {
		c := modules[dev.Module]
		switch {
		case !dev.silent() || !d.resting(dev):
			dev.excused = false
		case d.settings.Switched != nil:
			dev.excused = d.switchedOff(dev)
		case dev.IsLamp && c.dormant >= min(d.settings.Circuit, c.lamps):
			dev.excused = true // and stays so when the others wake
		}
	}
}

// resting reports whether the device may well be without power: a lamp whose
// target is 0, and by day whatever has no target.
func (d *Detector) resting(dev *device) bool {
	return !dev.IsLamp && d.allResting || d.restsFrom(dev, twilight)
}

func (d *Detector) restsFrom(dev *device, least daylight) bool {
	if target, ok := d.target(dev); ok {
		return target == 0
	}
	return d.daylight >= least
}

// switchedOff reports whether, by the wiring file, the device may have no power now.
func (d *Detector) switchedOff(dev *device) bool { return dev.switched && d.resting(dev) }

// surelyOff is switchedOff without the twilight.
func (d *Detector) surelyOff(dev *device) bool { return dev.switched && d.restsFrom(dev, broadDay) }

// markSwitched follows the groups, which the central server may replace at any time.
func (d *Detector) markSwitched() {
	all := slices.Contains(d.settings.Switched, roster.All)
	for _, dev := range d.devices {
		dev.switched = all
	}
	groups := d.cfg.Roster.Groups()
	for _, name := range d.settings.Switched {
		for _, address := range groups[name] {
			if dev := d.devices[address]; dev != nil {
				dev.switched = true
			}
		}
	}
}

// daylight is how likely a time switch or a photocell is to have its lamps on.
type daylight uint8

const (
	night    daylight = iota
	twilight          // they may be either; so it is without a clock
	broadDay
)

func (d *Detector) daylightNow() daylight {
	if !d.cfg.Clock.Good() {
		return twilight
	}
	now := d.cfg.Clock.Now()
	hour := now.In(d.cfg.Site.Location).Hour()
	dark, light := hour < 4 || hour >= 20, 8 <= hour && hour < 16
	if p := d.cfg.Site.Position; p != nil {
		degrees := p.Elevation(now)
		dark, light = degrees < -9, degrees > 9
	}
	switch {
	case dark:
		return night
	case light:
		return broadDay
	}
	return twilight
}
