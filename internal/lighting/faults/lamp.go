package faults

import (
	"math"
	"time"

	"lampgate/devices"
	"lampgate/internal/lighting"
)

// A sample is one reading. Its value is NaN if there is none.
type sample struct {
	value float64
	read  time.Time
}

var noSample = sample{value: math.NaN()}

func (s sample) known() bool { return !math.IsNaN(s.value) }

// A point is what a lamp drew at a level.
type point struct {
	Level float64 `json:"l"`
	Watts float64 `json:"w"`
}

// lamp is the part of a device that gives light, as it was last read.
type lamp struct {
	dims                 bool
	outputs              []outputRead
	level, watts, health sample
	healthLimit          float64
	mains                mains
	unreadable           bool // a closer look got no reading either

	changed      time.Time // when the level last did
	sinceChange  bool      // watts were read after that
	sinceSwitch  bool      // watts were read after it last went on or off
	steadyPoint  point     // waits for a read that shows the level to have held
	suspectedOut bool      // a dropout that waits likewise

	dropouts []time.Time   // the latest, at most Settings.Dropouts
	steady   time.Duration // time switched on since it last went out or lit by itself
	accrued  time.Time     // up to which the night has been counted
}

func newLamp() lamp { return lamp{level: noSample, watts: noSample, health: noSample} }

// forgetReadings is for a lamp that may have lost power, and its level with it.
func (l *lamp) forgetReadings() {
	for i := range l.outputs {
		l.outputs[i].read = time.Time{}
	}
	l.level, l.watts, l.health, l.mains = noSample, noSample, noSample, mains{}
	l.steadyPoint, l.suspectedOut, l.unreadable = point{}, false, false
}

// lastRead returns when the lamp was last read in full, or zero if it has not been since it answered.
func (dev *device) lastRead(now time.Time) time.Time {
	if dev.Metered {
		now = dev.watts.read
	}
	for _, o := range dev.outputs {
		now = earlier(now, o.read)
	}
	return now
}

// An outputRead is when a switch or a dimmer was last read.
type outputRead struct {
	endpoint uint8
	read     time.Time
}

// levelAfter returns the lamp's level, if each of its outputs has been read since it last answered.
func (d *Detector) levelAfter(dev *device, s devices.State, now time.Time) (sample, bool) {
	oldest := now
	for i := range dev.outputs {
		if dev.outputs[i].endpoint == s.Endpoint {
			dev.outputs[i].read = now
		}
		oldest = earlier(oldest, dev.outputs[i].read)
	}
	entry := devices.Device{Address: dev.Address, Online: true, Endpoints: dev.endpoints}
	level, known := lighting.Level(entry, func(ref devices.Ref) (devices.State, bool) {
		if ref == s.Ref {
			return s, true
		}
		return d.cfg.Monitor.State(ref)
	})
	return sample{float64(level), oldest}, known && !oldest.IsZero()
}

// hearLevel takes a reading of a switch or a dimmer.
func (d *Detector) hearLevel(dev *device, s devices.State, now time.Time) {
	level, ok := d.levelAfter(dev, s, now)
	if !ok {
		return
	}
	d.accrue(dev, now)
	was := dev.level
	dev.level = level
	switch {
	case level.value != was.value:
		dev.changed, dev.sinceChange = now, false
		dev.sinceSwitch = dev.sinceSwitch && was.value >= leastLevel && level.value >= leastLevel
		dev.steadyPoint, dev.suspectedOut = point{}, false
	case !level.read.Before(dev.watts.read):
		d.confirm(dev, now)
	}
	d.judgeLamp(dev, now)
}

// confirm believes what the meter said, now that the level is known to have held around it.
func (d *Detector) confirm(dev *device, now time.Time) {
	if dev.suspectedOut {
		dev.dropouts = append(dev.dropouts[max(0, len(dev.dropouts)+1-d.settings.Dropouts):], now)
	}
	if p := dev.steadyPoint; p.Level > 0 && !d.troubled(dev.subject(LampFailure)) {
		if p.Level > dev.Peak.Level {
			d.checkpointSoon(now)
		}
		dev.Peak.learn(p)
	}
	dev.steadyPoint, dev.suspectedOut = point{}, false
}

// learn keeps the power at the highest level, with the meter's noise averaged out.
func (peak *point) learn(p point) {
	switch {
	case p.Level == peak.Level && math.Abs(p.Watts-peak.Watts) < 0.15*peak.Watts:
		peak.Watts = round(peak.Watts+(p.Watts-peak.Watts)/8, 2)
	case p.Level >= peak.Level, p.Watts > 1.25*peak.Watts: // a larger lamp has been fitted
		*peak = p
	}
}

func (d *Detector) hearPower(dev *device, s devices.State, m mains, now time.Time) {
	d.accrue(dev, now)
	was, watts := dev.watts, math.Abs(number(s.Attrs, "W")) // a current transformer may be on backwards
	dev.Night.count(s.Attrs, d.counting, max(watts, dev.Peak.Watts))
	dev.watts, dev.mains = sample{watts, now}, m
	dev.Metered = dev.Metered || dev.watts.known()
	settled := dev.level.known() && now.Sub(dev.changed) >= d.settings.settling()

	if dev.sinceSwitch && dev.level.value >= leastLevel && was.known() && dev.watts.known() {
		if dark := d.isDark(watts); dark == d.isDark(was.value) {
			dev.steady += now.Sub(was.read)
		} else {
			dev.steady = 0
			dev.suspectedOut = dev.suspectedOut || dark && m.lost == 0 && d.mustDraw(dev) && !d.cfg.Lights.Blinking(dev.Address)
		}
	}
	dev.sinceChange, dev.sinceSwitch = settled, dev.sinceSwitch || settled
	if settled && watts >= d.settings.DarkWatts {
		dev.steadyPoint = point{dev.level.value, watts}
	}

	d.judgeLamp(dev, now)
	d.judgeLampSupply(dev, now)
	d.judgeVoltage(dev.subject(""), m, now)
	if settled {
		d.judgePowerFactor(dev.subject(""), s.Attrs, dev.level.value, now)
	}
}

func (d *Detector) hearHealth(dev *device, s devices.State, now time.Time) {
	dev.health, dev.healthLimit = sample{number(s.Attrs, "HEALTH"), now}, d.settings.Health
	if own := number(s.Attrs, "THRES"); dev.healthLimit == 0 && own > 0 {
		dev.healthLimit = own
	} else if dev.healthLimit == 0 {
		dev.healthLimit = leastHealth
	}
	if dev.IsLamp {
		d.judgeLamp(dev, now)
		return
	}
	f := dev.byHealth() // of a lamp that something else switches
	f.wait = d.settings.Debounce
	d.note(dev.subject(LampFailure), f, now)
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}
