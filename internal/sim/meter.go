package sim

import (
	"math"
	"time"

	"lampgate/tables"
)

// milliwatts are whole, so that a sum returns to exactly 0 when its parts do.
type milliwatts int64

func toMilliwatts(watts float64) milliwatts { return milliwatts(math.Round(watts * 1000)) }

func (p milliwatts) watts() float64 { return float64(p) / 1000 }

// energy is what a load has used.
type energy struct {
	kWh, kVAh, kvarh float64
	running          time.Duration
}

// A load draws a steady power between two changes.
type load struct {
	power milliwatts
	since time.Time
	used  energy
}

// settle brings the energy up to the present.
func (l *load) settle(c *Cabinet) energy {
	if l.power > 0 {
		elapsed := c.now.Sub(l.since)
		kWh := l.power.watts() / 1000 * elapsed.Hours()
		l.used.kWh += kWh
		l.used.kVAh += kWh / c.pf
		l.used.kvarh += kWh * reactive(c.pf)
		l.used.running += elapsed
	}
	l.since = c.now
	return l.used
}

func (l *load) add(c *Cabinet, change milliwatts) {
	l.settle(c)
	l.power += change
}

// reactive returns the var that go with each watt.
func reactive(pf float64) float64 { return math.Sqrt(1-pf*pf) / pf }

// Meter is cluster 101, and measures its own device's lamp.
func Meter() Endpoint {
	return func() *endpoint { return blank(tables.SinglePhaseMeter, new(meter)) }
}

// MainMeter is cluster 101, 102 or 103, and measures the whole cabinet. Its
// circuits or phases share the load equally.
func MainMeter(cluster tables.Cluster) Endpoint {
	if !cluster.IsMeter() {
		panic("sim: a meter is cluster 101, 102 or 103")
	}
	return func() *endpoint { return blank(cluster, &meter{main: true}) }
}

type meter struct {
	inert
	main    bool
	cleared energy // what had been used at the last CLR
}

var circuits = map[tables.Cluster][]string{
	tables.TwoCircuitMeter: {".A", ".B"},
	tables.ThreePhaseMeter: {".R", ".S", ".T"},
}

func (m *meter) load(e *endpoint) *load {
	if m.main {
		return &e.device.cab.total
	}
	return &e.device.load
}

func (*meter) start(e *endpoint) { e.set("SMPL", 1) }

func (m *meter) refresh(e *endpoint) {
	c, l := e.device.cab, m.load(e)
	used := l.settle(c)
	watts, volts, hertz := l.power.watts(), c.volts, 60.0
	if c.noise > 0 {
		watts *= 1 + c.noise*c.dice.NormFloat64()
		volts *= 1 + c.noise/4*c.dice.NormFloat64()
	}
	if c.cut {
		volts, hertz = 0, 0
	}
	attrs := make(tables.Attrs, 12*(1+len(circuits[e.cluster])))
	fill := func(suffix string, share float64) {
		put := func(name string, n float64) { attrs[name+suffix] = tables.Number(n) }
		w := watts * share
		put("V", volts)
		put("A", w/c.pf/max(volts, 1))
		put("PF", 100*c.pf)
		put("W", w)
		put("VA", w/c.pf)
		put("VAR", w*reactive(c.pf))
		put("HZ", hertz)
		put("KWH", (used.kWh-m.cleared.kWh)*share)
		put("SKWH", (used.kWh-m.cleared.kWh)*share)
		put("KVAH", (used.kVAh-m.cleared.kVAh)*share)
		put("KVARH", (used.kvarh-m.cleared.kvarh)*share)
		put("HOUR", math.Floor((used.running - m.cleared.running).Hours()))
	}
	fill("", 1)
	for _, suffix := range circuits[e.cluster] {
		fill(suffix, 1/float64(len(circuits[e.cluster])))
	}
	e.store(attrs)
}

func (m *meter) written(e *endpoint, f tables.Field, _ []byte) bool {
	if f.Name == "CLR" {
		m.cleared = m.load(e).settle(e.device.cab)
		e.image[f.Offset] = 0
		e.device.counts.Clears++
	}
	return true
}
