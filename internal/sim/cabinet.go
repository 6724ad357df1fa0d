// Package sim simulates a cabinet: a supply, the devices on it, and the field
// control modules that reach them.
//
//	cab := sim.NewCabinet(1)
//	defer cab.Close()
//	plc := cab.NewModule(sim.ModuleConfig{Latency: 20 * time.Millisecond})
//	lamps := cab.NewLamps(sim.FirstLamp, 24)
//	plc.Add(lamps...)
//	plc.Add(cab.NewDevice(0xA1, sim.MainMeter(tables.ThreePhaseMeter)), cab.NewDevice(0xD1, sim.Alarm(sim.DoorOpen)))
//	conn, err := plc.Dial(ctx) // what a gateway gets from opening a serial port
//
// Nothing runs between calls: energy, timers and flicker are worked out when
// somebody looks, so an idle year costs next to nothing on a fake clock.
// Everything is safe for concurrent use. A call that can only be a mistake in
// the calling program, such as triggering a device that has no alarm, panics.
package sim

import (
	"container/heap"
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"lampgate/tables"
)

// A Cabinet is one supply, of 220 V at a power factor of 0.95 until it is changed.
type Cabinet struct {
	life    context.Context
	end     context.CancelFunc
	serving sync.WaitGroup

	mu       sync.Mutex
	now      time.Time // up to which everything has been worked out
	dice     *rand.Rand
	agenda   agenda
	devices  []*Device
	modules  []*Module
	observer func(Access)

	cut         bool
	volts, pf   float64
	noise       float64
	foreignLoad milliwatts
	total       load
}

// NewCabinet returns an empty cabinet. The seed decides its noise and flicker.
func NewCabinet(seed uint64) *Cabinet {
	c := &Cabinet{now: time.Now(), dice: rand.New(rand.NewPCG(seed, 0)), volts: 220, pf: 0.95}
	c.life, c.end = context.WithCancel(context.Background())
	return c
}

// Close ends the modules' connections, and waits for their goroutines.
func (c *Cabinet) Close() {
	c.mu.Lock()
	c.end()
	modules := c.modules
	c.mu.Unlock()
	c.serving.Wait()
	for _, m := range modules {
		m.core.Wait()
	}
}

// enter locks the cabinet and brings it up to the present. Use it as
// defer c.enter().Unlock().
func (c *Cabinet) enter() *sync.Mutex {
	c.mu.Lock()
	now := time.Now()
	for len(c.agenda) > 0 && !c.agenda[0].due.After(now) {
		d := c.agenda[0]
		c.now = d.due
		d.wake()
	}
	c.now = now
	return &c.mu
}

// SetSupply cuts or restores the supply. Without it, lamps are dark and do not
// answer, and they return as from a power cut. Other devices have batteries: a
// [MainMeter] reads 0 V, and a [PowerLoss] alarm goes off.
func (c *Cabinet) SetSupply(on bool) {
	defer c.enter().Unlock()
	if c.cut == !on {
		return
	}
	c.cut = !on
	if on {
		c.total.add(c, c.foreignLoad)
	} else {
		c.total.add(c, -c.foreignLoad)
	}
	for _, d := range c.devices {
		for _, e := range d.endpoints {
			if a, ok := e.part.(*trigger); ok && a.kind == PowerLoss {
				a.hold(e, !on)
			}
		}
		d.followPower()
	}
}

// SetVoltage changes what every meter reads.
func (c *Cabinet) SetVoltage(volts float64) {
	defer c.enter().Unlock()
	c.volts = volts
}

// SetPowerFactor changes that of every load. It is above 0 and at most 1.
func (c *Cabinet) SetPowerFactor(pf float64) {
	defer c.enter().Unlock()
	c.total.settle(c)
	for _, d := range c.devices {
		d.load.settle(c)
	}
	c.pf = min(max(pf, 0.01), 1)
}

// SetForeignLoad sets the watts that a [MainMeter] sees beside the lamps'.
func (c *Cabinet) SetForeignLoad(watts float64) {
	defer c.enter().Unlock()
	load := toMilliwatts(watts)
	if !c.cut {
		c.total.add(c, load-c.foreignLoad)
	}
	c.foreignLoad = load
}

// SetNoise gives each reading of power a normal error, with this share of the
// true value as its deviation. Voltage gets a quarter of it, and energy none.
func (c *Cabinet) SetNoise(share float64) {
	defer c.enter().Unlock()
	c.noise = share
}

// Watts returns the true load.
func (c *Cabinet) Watts() float64 {
	defer c.enter().Unlock()
	return c.total.power.watts()
}

// KWh returns the true energy used since the cabinet was made.
func (c *Cabinet) KWh() float64 {
	defer c.enter().Unlock()
	return c.total.settle(c).kWh
}

// An Access is something that a device did for the world outside.
type Access struct {
	Time     time.Time
	Kind     AccessKind
	Device   tables.Address
	Endpoint uint8
	// Attrs is the whole table after a read or a write, or the event's payload.
	Attrs tables.Attrs
}

// An AccessKind says what an [Access] was.
type AccessKind uint8

// The kinds of Access.
const (
	Read AccessKind = iota
	Written
	Raised
)

// Observe has f told of every Access, in order. It must not call the simulator.
func (c *Cabinet) Observe(f func(Access)) {
	defer c.enter().Unlock()
	c.observer = f
}

// An agenda is a heap of the devices that will change by themselves.
type agenda []*Device

func (a agenda) Len() int           { return len(a) }
func (a agenda) Less(i, j int) bool { return a[i].due.Before(a[j].due) }

func (a agenda) Swap(i, j int) {
	a[i], a[j] = a[j], a[i]
	a[i].slot, a[j].slot = i, j
}

func (a *agenda) Push(d any) {
	d.(*Device).slot = len(*a)
	*a = append(*a, d.(*Device))
}

func (a *agenda) Pop() any {
	d := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return d
}

// set moves d to its next time, or off the agenda if that is zero.
func (a *agenda) set(d *Device, due time.Time) {
	if !d.due.IsZero() {
		heap.Remove(a, d.slot)
	}
	if d.due = due; !due.IsZero() {
		heap.Push(a, d)
	}
}
