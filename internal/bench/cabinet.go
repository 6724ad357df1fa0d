package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/serialport/ptyport"
	"lampgate/internal/sim/master"
	"lampgate/internal/sim/metersim"
	"lampgate/tables"
)

const (
	rssTarget = 24e6
	cpuTarget = 1.0 // per cent of a core

	meterNoise = 0.005
	outstation = 4
)

// A cabinet is a street at night with everything that a real one has: a
// program, an S6-300 that DREAMS samples each second, and a broker. Its meters
// are noisy, so that the state of each has changed whenever it is read.
type cabinet struct {
	*street
	server  *server
	bus     *metersim.Bus
	samples atomic.Int64 // requests that the S6-300 has had
	records atomic.Int64 // that the DREAMS master has had
}

func (b *Bench) newCabinet() *cabinet {
	c := &cabinet{street: usual.street(b.lamps, nil), server: newServer(), bus: metersim.NewBus(9600)}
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

func cabinetWiring(busPort string, period time.Duration) string {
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
readings = "%[2]v"
[dreams]
listen = "127.0.0.1:0"
report_every = "%[2]v"
[[dreams.site]]
address = %[3]d
profile = "renewable"
meter = "00000000000000A1"
`, busPort, period, outstation)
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

// check makes sure that a low figure is not that of a gateway that idled
// through a window which held one boundary.
func (c *cabinet) check(before workload, window time.Duration) error {
	now := c.workload()
	did := workload{now.reads - before.reads, now.samples - before.samples, now.records - before.records, now.readings - before.readings}
	least := workload{int(0.95 * float64(c.states()) * window.Minutes()), int(0.95 * window.Seconds()), 1, len(c.lamps) * 9 / 10}
	if did.reads < least.reads || did.samples < least.samples || did.records < least.records || did.readings < least.readings {
		return fmt.Errorf("the gateway did %+v, where at least %+v was due", did, least)
	}
	return nil
}

// footprint measures the built program on real ptys and sockets. Its readings
// and snapshots come every two minutes, so that the window holds one round.
func (b *Bench) footprint(ctx context.Context) ([]Row, error) {
	const window = 2 * time.Minute
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c := b.newCabinet()
	defer c.Close()
	wiring, err := c.plugIn(ctx, window)
	if err != nil {
		return nil, err
	}
	p, ctx, err := b.launch(ctx, wiring)
	if err != nil {
		return nil, err
	}
	defer p.stop()
	conn, err := p.dial(ctx, "dreams")
	if err != nil {
		return nil, err
	}
	stopMaster, err := c.playMaster(ctx, conn)
	if err != nil {
		return nil, err
	}
	defer stopMaster()
	if err := c.server.awaitStates(ctx, c.states()); err != nil {
		return nil, err
	}

	// The first sweep has fallen behind while every endpoint was read at once.
	if err := await(ctx, "the sweep to catch up", func() bool {
		reads := c.workload().reads
		return clock.Sleep(ctx, 3*time.Second) && c.workload().reads-reads < c.states()*3/60*5/4
	}); err != nil {
		return nil, err
	}

	before, work := p.usage(), c.workload()
	if err := pause(ctx, window); err != nil {
		return nil, err
	}
	after := p.usage()
	if err := errors.Join(before.err, after.err, c.check(work, window)); err != nil {
		return nil, err
	}
	cpu, name := 100*(after.cpu-before.cpu).Seconds()/window.Seconds(), fmt.Sprintf("%d lamps and a meter: ", len(c.lamps))
	return []Row{
		{Name: name + "peak RSS", Measured: megabytes(after.peak), Target: megabytes(rssTarget), Missed: after.peak > rssTarget,
			Note: fmt.Sprintf("%s of it is the program's own file, which the kernel can drop", megabytes(after.mapped))},
		{Name: name + "share of a core", Measured: fmt.Sprintf("%.2f%%", cpu), Target: fmt.Sprintf("%.0f%%", cpuTarget), Missed: cpu > cpuTarget},
	}, nil
}

// plugIn serves the peers on ptys and loopback until ctx ends, and returns the wiring for them.
func (c *cabinet) plugIn(ctx context.Context, period time.Duration) (string, error) {
	var ports [2]*ptyport.Pty
	for i := range ports {
		port, err := ptyport.Open()
		if err != nil {
			return "", err
		}
		context.AfterFunc(ctx, func() { port.Close() })
		ports[i] = port
	}
	go func() { _ = c.module.Serve(ctx, ports[0]) }() // check notices if either ends early
	go func() { _ = c.bus.Serve(ctx, ports[1], metersim.RTU) }()
	broker, err := c.server.listen(ctx)
	return wiringHead(broker) + c.wiring(ports[0].Path) + cabinetWiring(ports[1].Path, period) + "[console]\nlisten = \"127.0.0.1:0\"\n", err
}
