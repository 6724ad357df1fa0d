package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"lampgate/fieldproto"
	"lampgate/internal/sim"
	"lampgate/tables"
)

const (
	scaleModules = 8
	scaleTarget  = 80e6
	// linearWithin is how much more a device may cost from 5,000 to 10,000 than
	// from 1,000 to 5,000. Were the cost quadratic, it would be 2.5 times.
	linearWithin = 1.5
)

var scaleSizes = [3]int{1000, 5000, 10000}

// scale measures the built program with ever more lamps, on lines that take no time.
func (b *Bench) scale(ctx context.Context) ([]Row, error) {
	var seconds, peaks [3]float64
	for i, n := range scaleSizes {
		// Apart, because sweeps and readings would add to the timed work by the clock.
		timed, err := b.runMany(ctx, n, false)
		if err != nil {
			return nil, err
		}
		seconds[i] = timed.cpu.Seconds()
	}
	var errs [3]error
	var running sync.WaitGroup
	for i, n := range scaleSizes { // together, since they mostly wait for a boundary
		running.Go(func() {
			var loaded usage
			loaded, errs[i] = b.runMany(ctx, n, true)
			peaks[i] = loaded.peak
		})
	}
	running.Wait()
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	return []Row{
		{Name: "10,000 lamps on 8 modules: peak RSS", Measured: megabytes(peaks[2]), Target: megabytes(scaleTarget), Missed: peaks[2] > scaleTarget},
		growth("memory", peaks, fmt.Sprintf("%s, %s and %s", megabytes(peaks[0]), megabytes(peaks[1]), megabytes(peaks[2]))),
		growth("time", seconds, fmt.Sprintf("%.2f, %.2f and %.2f s of CPU to publish every state and set every lamp", seconds[0], seconds[1], seconds[2])),
	}, nil
}

func growth(of string, costs [3]float64, shown string) Row {
	slope := func(i int) float64 { return (costs[i+1] - costs[i]) / float64(scaleSizes[i+1]-scaleSizes[i]) }
	ratio := slope(1) / slope(0)
	return Row{
		Name:     of + " for one more lamp, above 5,000 against below",
		Measured: fmt.Sprintf("%.2f×", ratio), Limit: "1.00×", Target: fmt.Sprintf("%.2f×", linearWithin), Missed: ratio > linearWithin,
		Note: "at 1,000, 5,000 and 10,000 lamps: " + shown,
	}
}

// runMany has a gateway publish every state and set every lamp, and perhaps send a round of readings.
func (b *Bench) runMany(ctx context.Context, lamps int, readings bool) (usage, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	cab, server := sim.NewCabinet(1), newServer()
	defer cab.Close()
	broker, err := server.listen(ctx)
	if err != nil {
		return usage{}, err
	}
	wiring := wiringHead(broker) + "[poll]\nstate = \"24h\"\nreadings = \"24h\"\n"
	if readings {
		wiring = wiringHead(broker) + "[poll]\nreadings = \"20s\"\n"
	}
	for i := range scaleModules {
		wiring += fmt.Sprintf("[[module]]\nname = \"m%d\"\nlisten = \"127.0.0.1:0\"\n", i)
	}
	p, ctx, err := b.launch(ctx, wiring)
	if err != nil {
		return usage{}, err
	}
	defer p.stop()
	for i := range scaleModules {
		m, each := cab.NewModule(sim.ModuleConfig{Link: fieldproto.Config{Stream: fieldproto.Reliable}}), lamps/scaleModules
		m.Add(cab.NewLamps(sim.FirstLamp+tables.Address(i*each), each)...)
		go m.Connect(ctx, func(ctx context.Context) (net.Conn, error) { return p.dial(ctx, fmt.Sprintf(`module "m%d"`, i)) })
	}

	if err := server.awaitStates(ctx, lamps*endpointsEach); err != nil {
		return usage{}, err
	}
	if _, err = server.setLevel(ctx, "group/all", 100); err == nil && cab.Watts() != 100*float64(lamps) {
		err = errors.New("not every lamp was set")
	}
	if before := server.readingsHeard(); err == nil && readings {
		err = server.until(ctx, "a round of readings", func() bool { return server.readings-before >= lamps })
	}
	u := p.usage()
	return u, errors.Join(err, u.err)
}
