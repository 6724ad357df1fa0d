package lighting

import (
	"slices"
	"strings"

	"lampgate/devices"
	"lampgate/tables"
)

// IsOutput reports whether an endpoint of cluster c is a switch or a dimmer.
func IsOutput(c tables.Cluster) bool { return c == tables.Switch || isDimmer(c) }

func isDimmer(c tables.Cluster) bool { return tables.Dimmer <= c && c <= tables.Dimmer3 }

// IsLamp reports whether d has a switch or a dimmer. A contactor counts too.
func IsLamp(d devices.Device) bool {
	return slices.ContainsFunc(d.Endpoints, func(e devices.Endpoint) bool { return IsOutput(e.Cluster) })
}

// Dimmable reports whether d has a dimmer. Any other lamp is at 100 for each target above 0.
func Dimmable(d devices.Device) bool {
	return slices.ContainsFunc(d.Endpoints, func(e devices.Endpoint) bool { return isDimmer(e.Cluster) })
}

// Level returns the level that a lamp was last seen at, in percent: 0 if its
// switches are all off, else its brightest channel, or 100 if it has no dimmer.
// It reports false for what is no lamp, is offline or has not been read.
// state is usually [devices.Monitor.State].
func Level(d devices.Device, state func(devices.Ref) (devices.State, bool)) (level int, known bool) {
	outputs := outputsOf(d)
	for i := range outputs {
		s, ok := state(devices.Ref{Device: d.Address, Endpoint: outputs[i].endpoint})
		if !ok || !outputs[i].observe(s.Attrs) {
			return 0, false
		}
	}
	if len(outputs) == 0 || !d.Online {
		return 0, false
	}
	return outputs.level(), true
}

// An output is a switch or a dimmer, with values that it has or is to have.
type output struct {
	endpoint uint8
	cluster  tables.Cluster
	width    uint8
	belief   belief
	values   channels
}

// channels are the levels of a dimmer, or the 0 or 1 of a switch.
type channels [3]uint8

type belief uint8

const (
	unknown belief = iota
	assumed        // a write was confirmed, and not yet read back
	seen
)

var (
	switchName   = []string{"SWITCH"}
	levelName    = []string{"LEVEL"}
	channelNames = []string{"LEVEL.1", "LEVEL.2", "LEVEL.3"}
)

func (o output) names() []string {
	switch o.cluster {
	case tables.Switch:
		return switchName
	case tables.Dimmer:
		return levelName
	}
	return channelNames[:o.width]
}

func (o output) isSwitch() bool { return o.cluster == tables.Switch }

func (o output) lit() bool { return o.values != channels{} }

// takes reports whether o has all of attrs.
func (o output) takes(attrs tables.Attrs) bool {
	for name := range attrs {
		if !slices.Contains(o.names(), name) {
			return false
		}
	}
	return true
}

// observe takes a reading, and reports whether it had every channel.
func (o *output) observe(attrs tables.Attrs) bool {
	if _, three := attrs["LEVEL.3"]; three && o.cluster == tables.Dimmer2 {
		o.width = 3
	}
	if o.belief = unknown; o.put(attrs) == int(o.width) {
		o.belief = seen
	}
	return o.belief == seen
}

// put takes the values of a reading or of a set, and counts them.
func (o *output) put(attrs tables.Attrs) (n int) {
	for i, name := range o.names() {
		if value, ok := channelValue(attrs[name]); ok {
			o.values[i] = value
			n++
		}
	}
	return n
}

func channelValue(v tables.Value) (uint8, bool) {
	if n, ok := v.Number(); ok {
		return uint8(min(max(n+0.5, 0), 100)), true
	}
	on, isBool := v.Bool()
	text, _ := v.Text()
	if on || strings.EqualFold(text, "on") {
		return 1, true
	}
	return 0, isBool || strings.EqualFold(text, "off")
}

func (o output) attrs() tables.Attrs {
	attrs := make(tables.Attrs, o.width)
	for i, name := range o.names() {
		attrs[name] = tables.Number(float64(o.values[i]))
	}
	return attrs
}

// at returns o as it is at a level.
func (o output) at(level int) output {
	if o.isSwitch() {
		level = min(level, 1)
	}
	o.values = channels{}
	for i := range o.width {
		o.values[i] = uint8(level)
	}
	return o
}

// A pose is all outputs of a lamp.
type pose []output

func outputsOf(d devices.Device) (p pose) {
	for _, e := range d.Endpoints {
		switch o := (output{endpoint: e.Number, cluster: e.Cluster}); e.Cluster {
		case tables.Switch, tables.Dimmer:
			o.width = 1
			p = append(p, o)
		case tables.Dimmer2, tables.Dimmer3:
			o.width = 2 + uint8(e.Cluster-tables.Dimmer2)
			p = append(p, o)
		}
	}
	return p
}

func (p pose) find(endpoint uint8) *output {
	for i := range p {
		if p[i].endpoint == endpoint {
			return &p[i]
		}
	}
	return nil
}

func (p pose) at(level int) pose {
	q := make(pose, len(p))
	for i, o := range p {
		q[i] = o.at(level)
	}
	return q
}

func (p pose) has(b belief) bool {
	return slices.ContainsFunc(p, func(o output) bool { return o.belief == b })
}

func (p pose) switched() bool { return slices.ContainsFunc(p, output.isSwitch) }

// dimmed returns the brightest channel, and whether there is a dimmer.
func (p pose) dimmed() (level int, dimmable bool) {
	for _, o := range p {
		if !o.isSwitch() {
			level, dimmable = max(level, int(slices.Max(o.values[:]))), true
		}
	}
	return level, dimmable
}

func (p pose) level() int {
	if p.switched() && !slices.ContainsFunc(p, func(o output) bool { return o.isSwitch() && o.lit() }) {
		return 0
	}
	if level, dimmable := p.dimmed(); dimmable {
		return level
	}
	return 100
}

// follow brings the other kind of output in line with one that has been set, so
// that a level closes the switch, and a switch finds its dimmer above 0.
func (p pose) follow(set output, full int) {
	level, _ := p.dimmed()
	for i, o := range p {
		switch {
		case o.isSwitch() && !set.isSwitch():
			p[i] = o.at(level)
		case !o.isSwitch() && set.isSwitch() && set.lit() && level == 0:
			p[i] = o.at(full)
		}
	}
}
