// Package fleet runs a city in one process: many gateways on a cluster of three
// brokers, one of which is stopped while the alarms keep coming. A central
// server of its own checks what arrives.
package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"lampgate/internal/broker"
	"lampgate/internal/clock"
)

// prefix is that of every gateway's topics.
const prefix = "lighting"

// Options describe a run.
type Options struct {
	Gateways int
	// Period is the time between a gateway's alarms: one second if zero.
	Period time.Duration
	// PlainRequests gives the gateways request_qos = 0.
	PlainRequests bool
	// Progress, if set, is told of each stage as it begins.
	Progress func(stage string)
}

// A Report is the outcome of a run.
type Report struct {
	Gateways int
	Moved    int // were on the stopped node
	// The first, the median and the last of those were listening again after these times.
	Failover [3]time.Duration
	Back     int // are listening on another node at the end
	Answered int // carried out a command at the end

	Raised   int
	Received int // distinct alarms
	Repeats  int // events that came again, with the same epoch and seq
	Gaps     int // numbers that never came
}

// Err says how the run failed, or is nil.
func (r Report) Err() error {
	switch {
	case r.Moved == 0:
		return errors.New("no gateway was on the stopped node")
	case r.Back != r.Gateways || r.Answered != r.Gateways:
		return fmt.Errorf("of %d gateways, %d are connected and %d answer", r.Gateways, r.Back, r.Answered)
	case r.Moved >= 10 && r.Failover[2]-r.Failover[0] < 500*time.Millisecond:
		return errors.New("the gateways all came back at once")
	case r.Received != r.Raised || r.Gaps > 0:
		return fmt.Errorf("%d of %d alarms arrived, with %d gaps", r.Received, r.Raised, r.Gaps)
	}
	return nil
}

func (r Report) String() string {
	ms := func(i int) time.Duration { return r.Failover[i].Round(10 * time.Millisecond) }
	return fmt.Sprintf("%d gateways, %d on the stopped node, back after %v to %v (median %v); %d answer; "+
		"%d alarms raised, %d received, %d gaps, %d repeats",
		r.Gateways, r.Moved, ms(0), ms(2), ms(1), r.Answered, r.Raised, r.Received, r.Gaps, r.Repeats)
}

const (
	patience   = 2 * time.Minute // for each stage of a run
	connecting = 5               // gateways at once, at the start
)

type city struct {
	Options
	cluster  broker.Cluster
	central  *central
	gateways []*cabinet
	raised   atomic.Int64
}

// Run plays the scene. Its error means that the scene could not be set up; how
// the gateways did is in the Report.
func Run(ctx context.Context, o Options) (Report, error) {
	o.Period = cmp.Or(o.Period, time.Second)
	if o.Progress == nil {
		o.Progress = func(string) {}
	}
	c := &city{Options: o}
	dir, err := os.MkdirTemp("", "lampsim-fleet-")
	if err != nil {
		return Report{}, err
	}
	defer os.RemoveAll(dir)
	c.Progress("starting three brokers")
	if c.cluster, err = broker.StartCluster(); err != nil {
		return Report{}, err
	}
	defer c.cluster.Close()

	victim := max(0, c.cluster.Leader())
	if c.central, err = newCentral(c.cluster[(victim+1)%len(c.cluster)].URL()); err != nil {
		return Report{}, err
	}
	defer c.central.close()
	defer c.closeGateways()
	if err := c.startGateways(ctx, dir); err != nil {
		return Report{}, err
	}
	return c.play(ctx, c.cluster[victim])
}

func (c *city) startGateways(ctx context.Context, dir string) error {
	c.Progress(fmt.Sprintf("starting %d gateways", c.Gateways))
	urls, keys := c.cluster.URLs(), ""
	if c.PlainRequests {
		keys = "request_qos = 0"
	}
	for i := range c.Gateways {
		id := fmt.Sprintf("cab-%03d", i+1)
		first := i % len(urls) // which spreads the load
		g, err := startCabinet(id, slices.Concat(urls[first:], urls[:first]), keys, dir)
		if err != nil {
			return fmt.Errorf("%s: %w", id, err)
		}
		c.gateways = append(c.gateways, g)
		// A city is not built in an instant, and these brokers share their cores with it.
		if g := c.gateways[max(0, i-connecting)]; !await(ctx, func() bool { return g.Uplink().Listening }) {
			return fmt.Errorf("%s did not connect: %s", g.id, g.Uplink().LastError)
		}
	}
	starting := func(g *cabinet) bool { return g.Uplink().States > 0 }
	if !await(ctx, func() bool { return c.listening("") == c.Gateways && !slices.ContainsFunc(c.gateways, starting) }) {
		return fmt.Errorf("only %d of %d gateways are ready", c.listening(""), c.Gateways)
	}
	return nil
}

func (c *city) closeGateways() {
	var closing sync.WaitGroup
	for _, g := range c.gateways {
		closing.Go(g.close)
	}
	closing.Wait()
}

// listening counts the gateways that take requests, on any broker but one.
func (c *city) listening(except string) (n int) {
	for _, g := range c.gateways {
		if s := g.Uplink(); s.Listening && s.Broker != except && g.armed() {
			n++
		}
	}
	return n
}

func (c *city) play(ctx context.Context, victim *broker.Broker) (Report, error) {
	r := Report{Gateways: c.Gateways}
	alarming, calm := context.WithCancel(ctx)
	defer calm()
	var alarms sync.WaitGroup
	watching, stopWatching := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer stopWatching()
	watcher.Go(func() { c.watch(watching, victim.URL()) })
	for i, g := range c.gateways {
		alarms.Go(func() {
			for wait := c.Period * time.Duration(i) / time.Duration(c.Gateways); clock.Sleep(alarming, wait); wait = c.Period {
				g.door.Trigger()
				c.raised.Add(1)
			}
		})
	}
	clock.Sleep(ctx, 2*c.Period)
	c.failOver(ctx, victim, &r)
	clock.Sleep(ctx, 2*c.Period)
	calm()
	alarms.Wait()

	c.Progress("waiting for the last alarms")
	r.Raised = int(c.raised.Load())
	await(ctx, func() bool {
		c.central.tally(&r)
		return r.Received >= r.Raised && r.Gaps == 0
	})
	var asked time.Time
	await(ctx, func() bool {
		if time.Since(asked) > 10*time.Second { // a request to a gateway that is reconnecting is dropped, by design
			asked = time.Now()
			for _, g := range c.gateways {
				c.central.ask(g.id)
			}
		}
		c.central.tally(&r)
		r.Back = c.listening(victim.URL())
		return r.Answered == c.Gateways && r.Back == c.Gateways
	})
	return r, ctx.Err()
}

// watch tells how things stand, now and then.
func (c *city) watch(ctx context.Context, victim string) {
	for clock.Sleep(ctx, 10*time.Second) {
		var r Report
		c.central.tally(&r)
		text := fmt.Sprintf("%d gateways are on the other brokers; %d of %d alarms have come", c.listening(victim), r.Received, c.raised.Load())
		if i := slices.IndexFunc(c.gateways, func(g *cabinet) bool { return !g.Uplink().Listening }); i >= 0 {
			text += fmt.Sprintf("; %s says %q", c.gateways[i].id, c.gateways[i].Uplink().LastError)
		}
		c.Progress(text)
	}
}

// failOver stops the victim, and times its gateways' return.
func (c *city) failOver(ctx context.Context, victim *broker.Broker, r *Report) {
	moving := slices.DeleteFunc(slices.Clone(c.gateways), func(g *cabinet) bool { return g.Uplink().Broker != victim.URL() })
	r.Moved = len(moving)
	c.Progress(fmt.Sprintf("stopping the leading broker, which has %d gateways", r.Moved))
	stopped := time.Now()
	var stopping sync.WaitGroup
	defer stopping.Wait()
	stopping.Go(victim.Close)

	var times []time.Duration
	await(ctx, func() bool {
		moving = slices.DeleteFunc(moving, func(g *cabinet) bool {
			s := g.Uplink()
			back := s.Listening && s.Broker != victim.URL()
			if back {
				times = append(times, time.Since(stopped))
			}
			return back
		})
		return len(moving) == 0
	})
	if n := len(times); n > 0 {
		r.Failover = [3]time.Duration{times[0], times[n/2], times[n-1]}
	}
}

func await(ctx context.Context, done func() bool) bool {
	for deadline := time.Now().Add(patience); !done(); {
		if time.Now().After(deadline) || !clock.Sleep(ctx, 100*time.Millisecond) {
			return false
		}
	}
	return true
}
