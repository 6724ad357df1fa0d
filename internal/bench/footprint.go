package bench

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/serialport/ptyport"
	"lampgate/internal/sim/metersim"
)

const (
	rssTarget = 24e6
	cpuTarget = 1.0 // per cent of a core
	cpuWindow = 2 * time.Minute
)

// footprint measures the built program on real ptys and sockets. Its readings
// and snapshots come often enough for the window to hold one round. A second
// cabinet, which sweeps less often, shows what the sweep costs.
func (b *Bench) footprint(ctx context.Context) ([]Row, error) {
	if _, err := b.program(ctx); err != nil {
		return nil, err
	}
	paces := [2]pace{{state: time.Minute, readings: cpuWindow}, {state: 10 * time.Minute, readings: period}}
	var used [2]usage
	var errs [2]error
	var running sync.WaitGroup
	for i, p := range paces {
		running.Go(func() { used[i], errs[i] = b.runCabinet(ctx, p) })
	}
	running.Wait()
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	share := func(u usage) float64 { return 100 * u.cpu.Seconds() / cpuWindow.Seconds() }
	u, name := used[0], fmt.Sprintf("%d lamps and a meter: ", b.lamps)
	return []Row{
		{Name: name + "peak RSS", Measured: megabytes(u.peak), Target: megabytes(rssTarget), Missed: u.peak > rssTarget,
			Note: fmt.Sprintf("%s of it is mapped from files, mostly the program's own", megabytes(u.mapped))},
		{Name: name + "share of a core", Measured: fmt.Sprintf("%.2f%%", share(u)), Target: fmt.Sprintf("%.0f%%", cpuTarget), Missed: share(u) > cpuTarget},
		{Name: "the same with poll.state = \"10m\"", Measured: fmt.Sprintf("%.2f%%", share(used[1]))},
	}, nil
}

// runCabinet returns the memory that a gateway used from its start, and the processor time in the window.
func (b *Bench) runCabinet(ctx context.Context, pace pace) (usage, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c := b.newCabinet(pace)
	defer c.Close()
	wiring, err := c.plugIn(ctx)
	if err != nil {
		return usage{}, err
	}
	p, ctx, err := b.launch(ctx, wiring)
	if err != nil {
		return usage{}, err
	}
	defer p.stop()
	conn, err := p.dial(ctx, "dreams")
	if err != nil {
		return usage{}, err
	}
	stopMaster, err := c.playMaster(ctx, conn)
	if err != nil {
		return usage{}, err
	}
	defer stopMaster()
	if err := c.settle(ctx); err != nil {
		return usage{}, err
	}

	before, work := p.usage(), c.workload()
	if err := pause(ctx, cpuWindow); err != nil {
		return usage{}, err
	}
	after := p.usage()
	after.cpu -= before.cpu
	return after, errors.Join(before.err, after.err, c.check(work, cpuWindow, int(cpuWindow/pace.readings)))
}

// settle waits until every endpoint has been read, and the sweep that fell behind meanwhile has caught up.
func (c *cabinet) settle(ctx context.Context) error {
	if err := c.server.awaitStates(ctx, c.states()); err != nil {
		return err
	}
	const glance = 3 * time.Second
	return await(ctx, "the sweep to catch up", func() bool {
		reads := c.workload().reads
		return clock.Sleep(ctx, glance) && c.workload().reads-reads <= c.sweepReads(glance)+2*endpointsEach
	})
}

// plugIn serves the peers on ptys and loopback until ctx ends, and returns the wiring for them.
func (c *cabinet) plugIn(ctx context.Context) (string, error) {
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
	return wiringHead(broker) + c.wiring(ports[0].Path) + c.wiringBeyond(ports[1].Path) + "[console]\nlisten = \"127.0.0.1:0\"\n", err
}
