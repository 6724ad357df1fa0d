package dreams

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"lampgate/devices"
	"lampgate/wan/dnp3"
)

// A station is a site at work. Three goroutines share it: its own loop, which
// samples; one that writes commands to devices; and the DNP3 connection.
type station struct {
	Site
	*Bridge
	table     *table
	inverters []devices.Ref
	log       *slog.Logger
	snapshots Queue // class 1
	events    Queue // class 2

	changed chan struct{} // there is something to commit
	ordered chan struct{} // there may be a job

	committing sync.Mutex // keeps commits in order; taken before mu

	// mu is never held during I/O, so the master's requests wait for none.
	mu      sync.Mutex
	started time.Time
	ticked  time.Time
	feeds   []*feed
	feedOf  map[devices.Ref]*feed // but for the meter's
	meter   *feed                 // or nil
	samples
	schedule
	settings
	jobs    []job // the first may be under way
	outcome map[Point]float64
	unsaved batch
}

func newStation(b *Bridge, site Site) *station {
	s := &station{
		Site: site, Bridge: b, table: profiles[site.Profile], inverters: site.inverters(),
		log:     b.opts.Log.With("site", site.Address),
		changed: make(chan struct{}, 1), ordered: make(chan struct{}, 1),
		started: time.Now(), ticked: time.Now(),
		samples: samples{base: map[Point]float64{}, given: map[Point]bool{}, logged: map[Point]quality{}},
	}
	s.snapshots = b.opts.Store.Queue(s.key("snapshots"), b.cfg.KeepSnapshots, false)
	s.events = b.opts.Store.Queue(s.key("events"), b.cfg.KeepEvents, true)
	s.addFeeds()
	s.restore()
	return s
}

// key names the profile too: the records of one mean nothing under another.
func (s *station) key(name string) string {
	return fmt.Sprintf("dreams/%d/%s/%s", s.Address, s.Profile, name)
}

func (s *station) outstation() dnp3.Outstation {
	return dnp3.Outstation{
		Address: s.Address, Master: s.Master, Device: s, Events: [3]dnp3.Queue{s.snapshots, s.events},
	}
}

func (s *station) run(ctx context.Context) {
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() { s.work(ctx) })

	answers := make(chan answer, len(s.feeds)) // a feed has one read at a time
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-timer.C:
			for _, f := range s.tick() {
				wg.Go(func() { answers <- s.ask(ctx, f) })
			}
			// On the second, so that a snapshot follows its boundary closely.
			timer.Reset(time.Second - time.Duration(s.opts.Clock.Now().Nanosecond()))
		case a := <-answers:
			if ctx.Err() == nil {
				s.hear(a)
			}
		case <-s.changed:
		case <-ctx.Done():
			return
		}
		s.commit()
	}
}

// tick does the work of one second, and returns the feeds to read.
func (s *station) tick() []*feed {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ticked = time.Now()
	if s.awaited() {
		s.sample() // without the slow ones
	}
	s.expire()
	return s.dueFeeds(s.ticked)
}

// timeOfDay returns what the clock, as it is set now, says of a moment.
func (s *station) timeOfDay(moment time.Time) time.Time {
	return s.opts.Clock.Now().Add(-time.Since(moment))
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
