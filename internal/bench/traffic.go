package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/gateway"
	"lampgate/internal/sim/line"
)

const (
	flashTarget = 200e6

	period = 15 * time.Minute
	// Each window is a whole sweep, and a whole number of the store's batches.
	settling, window = 90 * time.Second, time.Minute
)

// A tally is what the gateway has written and sent.
type tally struct{ flash, commits, mqtt, dreams float64 }

// perDay extrapolates from the tallies at the start, after a quiet window, and
// after one that held a boundary: each period has one such, and the rest quiet.
func perDay(t [3]tally, of func(tally) float64) float64 {
	quiet, boundary := of(t[1])-of(t[0]), of(t[2])-of(t[1])
	return float64(24*time.Hour/period) * (boundary + quiet*float64(period/window-1))
}

// traffic measures what the cabinet writes to its flash and sends upstream. It
// runs in this process, where its clock can be set to just before a boundary.
func (b *Bench) traffic(ctx context.Context) ([]Row, error) {
	c, listener, wire := b.newCabinet(defaultPace), line.Listen(), line.New(line.Config{})
	defer c.Close()
	g, stop, err := b.start(ctx, rig{street: c.street, server: c.server, wiring: c.wiringBeyond("rs485"), options: gateway.Options{
		Clock:  clock.At(evening.Add(-settling - window - 5*time.Second)),
		Links:  map[string]gateway.Dialer{"rs485": c.bus.Dial},
		Listen: func(string) (net.Listener, error) { return listener, nil },
	}})
	if err != nil {
		return nil, err
	}
	defer stop()
	conn, err := listener.Dial(ctx)
	if err == nil {
		conn, err = wire.Wrap(conn) // to count its bytes
	}
	if err != nil {
		return nil, err
	}
	stopMaster, err := c.playMaster(ctx, conn)
	if err != nil {
		return nil, err
	}
	defer stopMaster()

	var tallies [3]tally
	var work workload
	for i, wait := range []time.Duration{settling, window, window} {
		work = c.workload()
		if err := pause(ctx, wait); err != nil {
			return nil, err
		}
		disk, uplink := g.Store().Health(), g.Uplink()
		tallies[i] = tally{float64(disk.WrittenBytes), float64(disk.Commits), float64(uplink.BytesSent + uplink.BytesReceived), float64(wire.Stats().Bytes)}
	}
	if err := errors.Join(c.check(work, window, 1), g.Store().Health().Err); err != nil {
		return nil, err
	}
	flash, commits := perDay(tallies, func(t tally) float64 { return t.flash }), perDay(tallies, func(t tally) float64 { return t.commits })
	mqtt, dreams := 30*perDay(tallies, func(t tally) float64 { return t.mqtt }), 30*perDay(tallies, func(t tally) float64 { return t.dreams })
	name := fmt.Sprintf("%d lamps and a meter, with DREAMS: ", len(c.lamps))
	return []Row{
		{Name: name + "flash writes a day", Measured: megabytes(flash), Target: megabytes(flashTarget), Missed: flash > flashTarget,
			Note: fmt.Sprintf("in %.0f commits; each quarter of an hour is taken as the measured minute with its readings, and 14 times the one without", commits)},
		{Name: name + "upstream a month", Measured: megabytes(mqtt + dreams),
			Note: fmt.Sprintf("likewise; %s of it is DREAMS; both directions, without TCP/IP headers, and with every meter changed at every sweep", megabytes(dreams))},
	}, nil
}
