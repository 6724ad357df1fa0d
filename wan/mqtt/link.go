// Package mqtt links a gateway to its central server.
//
// A [Link] publishes device lists, state, events and readings, and answers
// requests, as docs/mqtt.md describes. It works with no broker in reach, and
// reconnects for ever.
package mqtt

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"
	"unicode"

	"lampgate/internal/clock"
	"lampgate/tables"
	"lampgate/wan"
)

const (
	firstPause = 2 * time.Second
	lastPause  = time.Minute
	// A connection that lasted this long was a success.
	stable = time.Minute
)

// A Link is one gateway's connection to a broker. It is safe for concurrent use.
type Link struct {
	cfg     Config
	root    string // of the topics, with its slash
	brokers []broker

	wake     signal // there may be something to send
	requests *requests
	retained *retained
	counts   counts
	workers  sync.WaitGroup

	mu    sync.Mutex
	state Status // the part about the connection
}

// New returns a Link that is ready to Run.
func New(cfg Config) (*Link, error) {
	if err := cfg.complete(); err != nil {
		return nil, fmt.Errorf("mqtt: %w", err)
	}
	l := &Link{cfg: cfg, root: cfg.Prefix + "/" + cfg.Gateway + "/", wake: newSignal()}
	for i, raw := range cfg.Brokers {
		b, err := parseBroker(raw)
		if err != nil {
			return nil, fmt.Errorf("mqtt: broker %d: %w", i+1, err)
		}
		l.brokers = append(l.brokers, b)
	}
	l.state.Broker = l.brokers[0].name
	l.requests = newRequests(&l.cfg, &l.counts, l.wake)
	l.retained = newRetained(&l.cfg)
	l.SetModules(cfg.Modules)
	return l, nil
}

// StateChanged has an endpoint's state fetched from [Config.State] and
// published, once the link can send. An endpoint that no list has is ignored;
// its state is fetched when it enters one.
func (l *Link) StateChanged(device tables.Address, endpoint uint8) {
	l.retained.stateChanged(ref{device, endpoint})
	l.wake.raise()
}

// SetDevices publishes a module's list, which the caller must not change
// afterwards, and clears the state of whatever is now in no list. A zero Time is now.
func (l *Link) SetDevices(list wan.DeviceList) {
	if !isLevel(list.Module) {
		l.cfg.Log.Error("a module's name cannot be part of a topic", "module", list.Module)
		return
	}
	if list.Time.IsZero() {
		list.Time = l.cfg.Clock.Now()
	}
	l.cfg.date(&list.Time, &list.Unsure)
	l.retained.setList(list)
	l.wake.raise()
}

// SetModules replaces [Config.Modules], and clears the topics of all others.
func (l *Link) SetModules(names []string) {
	l.retained.keepModules(names)
	l.wake.raise()
}

// date moves a time to the gateway's zone, and marks one that a wrong clock gave.
func (c *Config) date(t *time.Time, unsure *bool) {
	const decade = 10 * 365 * 24 * time.Hour
	*unsure = *unsure || !c.Clock.Good() || c.Clock.Now().Sub(*t).Abs() > decade
	*t = t.In(c.Location)
}

// Run keeps the link up until ctx ends. It then sends the last replies and
// "offline", which takes at most four seconds, and returns. Call it once.
func (l *Link) Run(ctx context.Context) {
	defer l.workers.Wait()
	l.workers.Go(func() { l.requests.dispatch(ctx) })

	logged := make([]string, len(l.brokers)) // a month offline must not fill the log
	for turn, failures := 0, 0; ; {
		b := l.brokers[turn]
		l.update(func(s *Status) { s.Broker = b.name })
		s, err := l.connect(ctx, b)
		connected := time.Now()
		if err == nil {
			clear(logged)
			err = s.run(ctx)
		}
		if ctx.Err() != nil {
			return
		}
		l.update(func(s *Status) { s.LastError = b.name + ": " + err.Error() })
		if cause := gist(err); logged[turn] != cause {
			logged[turn] = cause
			l.cfg.Log.Warn("no connection to the broker; trying again", "broker", b.name, "error", err)
		}

		if time.Since(connected) >= stable {
			failures = 0 // and the same broker again, since it is usually the modem
		} else {
			failures++
			turn = (turn + 1) % len(l.brokers)
		}
		if !clock.Sleep(ctx, pause(max(0, failures-1)/len(l.brokers))) {
			return
		}
	}
}

// pause doubles with each round of failures. It is random, so that a city's
// gateways do not all come back in the same instant.
func pause(rounds int) time.Duration {
	longest := min(firstPause<<min(rounds, 10), lastPause)
	return longest/4 + rand.N(longest*3/4)
}

// gist leaves out the port numbers and times that differ between attempts.
func gist(err error) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsDigit(r) {
			return -1
		}
		return r
	}, err.Error())
}
