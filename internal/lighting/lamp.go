package lighting

import (
	"slices"
	"time"

	"lampgate/devices"
	"lampgate/tables"
)

// A lamp is a listed device with a switch, a dimmer or a timer.
type lamp struct {
	address tables.Address
	line    *line
	zone    *zone
	outputs pose
	timers  []timer
	target  Target

	online bool  // until the monitor says otherwise
	asked  bool  // its unknown outputs have been asked for
	unread uint8 // sweeps that found it online with an output unknown

	commands []*command // under way, in order; the lamp is theirs meanwhile
	blink    *blink

	lighting, timing chore // apart, so that a bad timer cannot hold up the light
}

func (l *lamp) ref(endpoint uint8) devices.Ref {
	return devices.Ref{Device: l.address, Endpoint: endpoint}
}

// Listed implements [devices.Observer].
func (c *Controller) Listed(module string, list []devices.Device) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, d := range list {
		if c.listed[d.Address] == nil {
			c.sensors.appeared(d.Address)
		}
	}
	c.lists[module] = list
	c.listed = make(map[tables.Address]*devices.Device, len(c.listed))
	add := func(list []devices.Device) {
		for i := range list {
			c.listed[list[i].Address] = &list[i]
		}
	}
	for _, other := range c.lists {
		add(other)
	}
	add(list) // the monitor too prefers the latest claim

	for address, l := range c.lamps {
		if d := c.listed[address]; d == nil || !l.fits(*d) {
			l.online = false // which ends its chores
			delete(c.lamps, address)
		}
	}
	for address, d := range c.listed {
		l := c.lamps[address]
		if l == nil {
			if l = newLamp(*d); l == nil {
				continue
			}
			c.lamps[address] = l
		}
		if c.lines[d.Module] == nil {
			c.lines[d.Module] = new(line)
		}
		l.line = c.lines[d.Module]
	}
	c.assignZones()
	c.rethink.raise() // a light sensor may have appeared
}

func newLamp(d devices.Device) *lamp {
	outputs, timers := outputsOf(d), timersOf(d)
	if len(outputs)+len(timers) == 0 {
		return nil
	}
	l := &lamp{address: d.Address, outputs: outputs, timers: timers, online: true}
	l.lighting, l.timing = chore{lamp: l}, chore{lamp: l}
	return l
}

// fits reports whether d has the same outputs and timers as l.
func (l *lamp) fits(d devices.Device) bool {
	return slices.EqualFunc(l.outputs, outputsOf(d), func(a, b output) bool { return a.endpoint == b.endpoint && a.cluster == b.cluster }) &&
		slices.EqualFunc(l.timers, timersOf(d), func(a, b timer) bool { return a.endpoint == b.endpoint })
}

func (c *Controller) assignZones() {
	for _, z := range c.zones.all {
		z.lamps = nil
	}
	for _, l := range c.lamps {
		l.zone = c.zones.of(l.address)
		l.zone.lamps = append(l.zone.lamps, l)
		c.retarget(l)
	}
}

// Updated implements [devices.Observer].
func (c *Controller) Updated(state devices.State, _ bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.sensors.updated(state) {
		c.rethink.raise()
	}
	l := c.lamps[state.Device]
	if l == nil {
		return
	}
	if online, told := state.Attrs["ONLINE"].Bool(); state.Endpoint == 0 && told && !online {
		l.forget()
		return
	}
	if o := l.outputs.find(state.Endpoint); o != nil && o.cluster == state.Cluster {
		o.observe(state.Attrs)
	}
	if t := l.timer(state.Endpoint); t != nil && state.Cluster == tables.Timer {
		t.observe(state.Attrs)
	}
	returned := !l.online
	l.online = true
	for _, ch := range []*chore{&l.lighting, &l.timing} {
		if returned || ch.tries > 0 && c.settled(ch) {
			c.urge(ch)
		} else {
			c.consider(ch)
		}
	}
}

// forget notes that the lamp has stopped answering. It may come back from a power cut.
func (l *lamp) forget() {
	l.online, l.asked, l.unread = false, false, 0
	for i := range l.outputs {
		l.outputs[i].belief = unknown
	}
	for i := range l.timers {
		l.timers[i].belief = unknown
	}
}

// Raised implements [devices.Observer].
func (c *Controller) Raised(e devices.Event) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.sensors.raised(e) {
		c.rethink.raise()
	}
}

// An output is not written before it has been read, since it may be right. One
// that cannot be read is written all the same, after two sweeps.
const (
	sweepPeriod = 2 * time.Minute
	blindAfter  = 2
)

func (c *Controller) sweepUnread(now time.Time) {
	if now.Sub(c.swept) < sweepPeriod {
		return
	}
	c.swept = now
	for _, l := range c.lamps {
		if l.online && l.unread < blindAfter && l.outputs.has(unknown) {
			l.unread++
			c.consider(&l.lighting)
		}
	}
}

// questions returns reads of the outputs that are unknown. The monitor would
// come to them, but only in turn with every meter on the line.
func (l *lamp) questions() (reads []write) {
	for _, o := range l.outputs {
		if o.belief == unknown && !l.asked && l.target.Reason != "" {
			reads = append(reads, write{ref: l.ref(o.endpoint)})
		}
	}
	return reads
}

// corrections returns the outputs that are wrong, with the values that are right.
func (c *Controller) corrections(l *lamp) pose {
	if l.target.Reason == "" || len(l.commands) > 0 || l.blink != nil {
		return nil
	}
	var wrong pose
	for i, want := range c.wanted(l) {
		if o := l.outputs[i]; o.belief == unknown && l.unread == blindAfter || o.belief != unknown && o.values != want.values {
			wrong = append(wrong, want)
		}
	}
	// Behind an open switch, any level is dark.
	if l.target.Level == 0 && l.outputs.switched() && !wrong.switched() && !c.timerSwitches(l) {
		return nil
	}
	return wrong
}
