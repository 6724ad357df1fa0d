package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"lampgate/internal/sim/master"
	"lampgate/internal/sim/metersim"
	"lampgate/tables"
)

const (
	meterNoise = 0.005
	outstation = 4
)

// A pace is how often a gateway reads every endpoint, and sends readings and a snapshot.
type pace struct{ state, readings time.Duration }

var defaultPace = pace{state: time.Minute, readings: period}

// A cabinet is a street at night with everything that a real one has: a
// program, an S6-300 that DREAMS samples each second, and a broker. Its meters
// are noisy, so that the state of each has changed whenever it is read.
type cabinet struct {
	*street
	pace
	server  *server
	bus     *metersim.Bus
	samples atomic.Int64 // requests that the S6-300 has had
	records atomic.Int64 // that the DREAMS master has had
}

func (b *Bench) newCabinet(p pace) *cabinet {
	c := &cabinet{street: usual.street(b.lamps, nil), pace: p, server: newServer(), bus: metersim.NewBus(9600)}
	c.SetNoise(meterNoise)
	for _, lamp := range c.lamps {
		lamp.Operate(1, tables.Attrs{"LEVEL": tables.Number(80)})
	}
	meter, dice := metersim.NewS6300(metersim.S6300Config{}), rand.New(rand.NewPCG(1, 0))
	meter.Follow(func() metersim.Load {
		c.samples.Add(1)
		return metersim.Load{Volts: 220 * (1 + meterNoise/4*dice.NormFloat64()), Watts: c.Watts() * (1 + meterNoise*dice.NormFloat64()), PF: 0.95}
	})
	c.bus.Attach(1, meter)
	return c
}

// wiringBeyond returns the wiring of all but the street's module.
func (c *cabinet) wiringBeyond(busPort string) string {
	return fmt.Sprintf(`
[[modbus]]
name = "rs485"
serial = %q
baud = 9600
[[modbus.device]]
id = "00000000000000A1"
unit = 1
profile = "s6-300"
[[program]]
group = "all"
steps = [{ at = "12:00", level = 80 }]
[poll]
state = "%[4]v"
readings = "%[2]v"
[dreams]
listen = "127.0.0.1:0"
report_every = "%[2]v"
[[dreams.site]]
address = %[3]d
profile = "renewable"
meter = "00000000000000A1"
`, busPort, c.readings, outstation, c.state)
}

// playMaster confirms what DREAMS is sent, until stop is called.
func (c *cabinet) playMaster(ctx context.Context, conn net.Conn) (stop func(), err error) {
	m := master.New(conn, master.Config{Record: func(master.Record) { c.records.Add(1) }})
	if _, err := m.Startup(ctx, outstation); err != nil {
		m.Close()
		return nil, fmt.Errorf("starting the DREAMS master: %w", err)
	}
	var listening sync.WaitGroup
	listening.Go(func() { _ = m.Listen(ctx, outstation) }) // check notices if it ends early
	return func() { m.Close(); listening.Wait() }, nil
}

// A workload is how much the cabinet's peers have been given to do.
type workload struct{ reads, samples, records, readings int }

func (c *cabinet) workload() workload {
	w := workload{samples: int(c.samples.Load()), records: int(c.records.Load()), readings: c.server.readingsHeard()}
	for _, lamp := range c.lamps {
		w.reads += lamp.Counts().Reads
	}
	return w
}

// sweepReads returns how many reads the sweep makes in a while.
func (c *cabinet) sweepReads(d time.Duration) int {
	return int(time.Duration(c.states()) * d / c.state)
}

// check makes sure that a low figure is not that of a gateway that idled through
// a window, which held so many boundaries at least.
func (c *cabinet) check(before workload, window time.Duration, boundaries int) error {
	now := c.workload()
	did := workload{now.reads - before.reads, now.samples - before.samples, now.records - before.records, now.readings - before.readings}
	least := workload{c.sweepReads(window) * 9 / 10, int(0.95 * window.Seconds()), boundaries, boundaries * len(c.lamps) * 9 / 10}
	if did.reads < least.reads || did.samples < least.samples || did.records < least.records || did.readings < least.readings {
		return fmt.Errorf("the gateway did %+v, where at least %+v was due", did, least)
	}
	return nil
}
