package sim

import (
	"slices"
	"time"

	"lampgate/tables"
)

// FirstLamp is a conventional address for a cabinet's first lamp.
const FirstLamp tables.Address = 0x00124B0000000001

// NewLamps returns n lamps of 100 W, switched off, at the addresses from first.
// Unless others are given, their endpoints are a [Dimmer], a [Meter] and an [LEDStatus].
func (c *Cabinet) NewLamps(first tables.Address, n int, endpoints ...Endpoint) []*Device {
	if len(endpoints) == 0 {
		endpoints = []Endpoint{Dimmer(), Meter(), LEDStatus()}
	}
	lamps := make([]*Device, n)
	for i := range lamps {
		lamps[i] = c.NewDevice(first+tables.Address(i), endpoints...)
	}
	return lamps
}

// A Fault is what is wrong with a lamp. Its switch and dimmer read as if nothing were.
type Fault uint8

// The faults of a lamp.
const (
	Healthy        Fault = iota
	BurntOut             // no light, no power, and HEALTH 0
	StuckOn              // full light whatever it is told
	Cycling              // when on, goes dark and lights again every 20 to 100 s
	IgnoresDimming       // full light at any level above 0
)

// lamp is the part of a Device that gives light.
type lamp struct {
	rated        float64
	powerOnLevel uint8
	fault        Fault
	health       uint8
	light        float64
	load         load

	flickerDark bool
	flickerAt   time.Time
}

func newLamp() lamp { return lamp{rated: 100, powerOnLevel: 100, health: 100} }

// Level returns the level that the lamp has been told, from 0 to 100: that of
// its dimmer, averaged over the channels, and 0 if its switch is off.
func (d *Device) Level() float64 {
	defer d.cab.enter().Unlock()
	return d.level()
}

// Light returns the light that the lamp really gives, from 0 to 100.
func (d *Device) Light() float64 {
	defer d.cab.enter().Unlock()
	return d.light
}

// Watts returns what the lamp really draws: its rating in proportion to its light.
func (d *Device) Watts() float64 {
	defer d.cab.enter().Unlock()
	return d.load.power.watts()
}

// BurnTime returns how long the lamp has given light in all.
func (d *Device) BurnTime() time.Duration {
	defer d.cab.enter().Unlock()
	return d.load.settle(d.cab).running
}

// SetRating sets the watts that the lamp draws at full light.
func (d *Device) SetRating(watts float64) {
	defer d.cab.enter().Unlock()
	d.rated = watts
	d.update()
}

// SetPowerOnLevel sets the level after a power cut or a restart, which is 100 at first.
func (d *Device) SetPowerOnLevel(level uint8) {
	defer d.cab.enter().Unlock()
	d.powerOnLevel = min(level, 100)
}

// Fail gives the lamp a fault in place of any other. [Healthy] mends it.
func (d *Device) Fail(f Fault) {
	defer d.cab.enter().Unlock()
	d.fault = f
	d.checkAlarms()
}

// SetHealth sets the percentage of the lamp's strips that work, and so its
// HEALTH, its light and its power.
func (d *Device) SetHealth(percent uint8) {
	defer d.cab.enter().Unlock()
	d.health = min(percent, 100)
	d.checkAlarms()
}

func (l *lamp) workingShare() float64 {
	if l.fault == BurntOut {
		return 0
	}
	return float64(l.health) / 100
}

func (d *Device) isLamp() bool { return slices.ContainsFunc(d.endpoints, (*endpoint).isControl) }

func (d *Device) level() float64 {
	if !d.isLamp() {
		return 0
	}
	level := 100.0
	for _, e := range d.endpoints {
		if e.isControl() {
			level = level * e.percent() / 100
		}
	}
	return level
}

// drive sets every switch and dimmer.
func (d *Device) drive(level uint8) {
	for _, e := range d.endpoints {
		if e.isControl() {
			e.drive(level)
		}
	}
}

// shine works out the light and the load, and returns when they will flicker.
func (d *Device) shine() time.Time {
	c, light := d.cab, d.level()
	switch {
	case !d.powered:
		light = 0
	case d.fault == StuckOn, d.fault == IgnoresDimming && light > 0:
		light = 100
	}
	switch {
	case d.fault != Cycling || light == 0:
		d.flickerDark, d.flickerAt = false, time.Time{}
	case !c.now.Before(d.flickerAt):
		d.flickerDark = !d.flickerDark && !d.flickerAt.IsZero()
		d.flickerAt = c.now.Add(time.Duration(20+c.dice.IntN(81)) * time.Second)
	}
	if d.light = light * d.workingShare(); d.flickerDark {
		d.light = 0
	}
	change := toMilliwatts(d.rated*d.light/100) - d.load.power
	d.load.add(c, change)
	c.total.add(c, change)
	return d.flickerAt
}
