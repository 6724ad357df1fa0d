package metersim

import (
	"cmp"
	"math"
	"math/cmplx"
	"time"
)

// A Wiring is how a meter is connected. The numbers are the S6-300's.
type Wiring uint16

// The wirings.
const (
	ThreePhase4Wire Wiring = iota
	ThreePhase3Wire
	OnePhase3Wire
	OnePhase2Wire
)

// angles returns those of the wiring's live conductors, in turns.
func (w Wiring) angles() []float64 {
	switch w {
	case OnePhase2Wire:
		return []float64{0}
	case OnePhase3Wire:
		return []float64{0, 1.0 / 2}
	}
	return []float64{0, -1.0 / 3, 1.0 / 3}
}

// A Load is what flows through a meter.
type Load struct {
	Volts float64 // from each phase to neutral
	Watts float64 // in all; negative is export
	PF    float64 // from -1 to 1, negative when leading; 1 if zero
	Hz    float64 // 60 if zero
	// Unbalance raises the first phase's voltage by this share and its power by
	// ten times that, and lowers the last phase's alike.
	Unbalance float64
}

var defaultLoad = Load{Volts: 220, Watts: 6600, PF: 0.96, Unbalance: 0.01}

// vars returns the reactive power that goes with watts, positive when lagging.
func vars(watts, pf float64) float64 {
	if pf = cmp.Or(pf, 1); math.Abs(pf) >= 1 {
		return 0
	}
	return math.Abs(watts) * math.Sqrt(1-pf*pf) / pf
}

// A flow is the state of one phase, or of the whole system.
type flow struct{ amps, volts, lineVolts, va, watts, vars, pf, hz float64 }

// An energy is a flow's totals, in Wh, VAh and varh.
type energy struct{ vah, imported, exported, inductive, capacitive float64 }

func (e *energy) add(f flow, hours float64) {
	e.vah += f.va * hours
	e.imported += max(f.watts, 0) * hours
	e.exported += max(-f.watts, 0) * hours
	e.inductive += max(f.vars, 0) * hours
	e.capacitive += max(-f.vars, 0) * hours
}

// system is the index of the whole system, after the three phases.
const system = 3

// A circuit is what a meter measures.
type circuit struct {
	base
	wiring Wiring
	source func() Load
	since  time.Time

	flows    [system + 1]flow
	neutral  float64
	energies [system + 1]energy
}

func (c *circuit) start(w Wiring) {
	c.wiring, c.since = w, time.Now()
	c.SetLoad(defaultLoad)
}

// SetLoad changes what flows.
func (c *circuit) SetLoad(l Load) { c.Follow(func() Load { return l }) }

// Follow has the meter ask f for the load whenever it is read.
func (c *circuit) Follow(f func() Load) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.source = f
	c.advance()
}

// SetEnergy sets the totals in Wh, and shares them among the phases.
func (c *circuit) SetEnergy(imported, exported float64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.advance()
	c.energies = [system + 1]energy{system: {vah: imported + exported, imported: imported, exported: exported}}
	n := float64(len(c.wiring.angles()))
	for i := range c.wiring.angles() {
		c.energies[i] = energy{vah: (imported + exported) / n, imported: imported / n, exported: exported / n}
	}
}

// advance counts the energy since the last call, and measures anew.
func (c *circuit) advance() {
	now := time.Now()
	for i := range c.energies {
		c.energies[i].add(c.flows[i], now.Sub(c.since).Hours())
	}
	c.since = now
	c.measure(c.source())
}

func (c *circuit) measure(l Load) {
	angles := c.wiring.angles()
	n := len(angles)
	c.flows = [system + 1]flow{}
	sum := &c.flows[system]
	var volts [system]complex128
	var neutral complex128
	for i, angle := range angles {
		tilt := l.Unbalance * float64(n-1-2*i) / float64(max(n-1, 1))
		f := &c.flows[i]
		f.volts, f.watts, f.hz = l.Volts*(1+tilt), l.Watts/float64(n)*(1+10*tilt), cmp.Or(l.Hz, 60)
		f.vars, f.pf = vars(f.watts, l.PF), cmp.Or(l.PF, 1)
		f.va = math.Hypot(f.watts, f.vars)
		if volts[i] = cmplx.Rect(f.volts, 2*math.Pi*angle); f.volts > 0 {
			f.amps = f.va / f.volts
			neutral += cmplx.Conj(complex(f.watts, f.vars) / volts[i])
		}
		sum.amps, sum.volts = sum.amps+f.amps/float64(n), sum.volts+f.volts/float64(n)
		sum.va, sum.watts, sum.vars, sum.pf, sum.hz = sum.va+f.va, sum.watts+f.watts, sum.vars+f.vars, f.pf, f.hz
	}
	for i := range angles {
		c.flows[i].lineVolts = cmplx.Abs(volts[i] - volts[(i+1)%n])
		sum.lineVolts += c.flows[i].lineVolts / float64(n)
	}
	if c.neutral = 0; c.wiring == ThreePhase4Wire {
		c.neutral = math.Round(cmplx.Abs(neutral)*1e6) / 1e6
	}
}
