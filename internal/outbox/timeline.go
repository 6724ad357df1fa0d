package outbox

import (
	"encoding/json"
	"math/rand/v2"
	"sync"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/store"
)

const (
	originsKey = "outbox/origins"
	maxOrigins = 64               // runs that began with a wrong clock; older records stay marked
	recheck    = 10 * time.Second // a power cut must not catch the true time unnoted
	stray      = 24 * time.Hour   // a time this far outside the run is not believed
)

// A moment is a time by the monotonic clock, which is right from the start but
// means nothing once the process ends.
type moment struct {
	Run    uint32 `json:"run"`
	Uptime int64  `json:"ms"`
}

// An origin is the true time at which a run began.
type origin struct {
	Run   uint32 `json:"run"`
	Start int64  `json:"t"` // Unix, in milliseconds
}

// A timeline gives records that were made by a wrong clock their true time.
// They are never rewritten: one stored origin corrects all those of its run.
type timeline struct {
	store *store.Store
	clock *clock.Clock
	start time.Time

	mu      sync.Mutex
	run     uint32
	origins []origin
	wrong   time.Time   // start, by the wrong clock when it was last seen
	watch   *time.Timer // set while this run's origin is needed and unknown
}

func newTimeline(s *store.Store, c *clock.Clock) *timeline {
	l := &timeline{store: s, clock: c, start: time.Now(), run: rand.Uint32()}
	if stored, ok := s.Get(originsKey); ok {
		_ = json.Unmarshal(stored, &l.origins) // without them, records are marked
	}
	if !c.Good() {
		l.wrong = l.startByClock()
	}
	return l
}

func (l *timeline) startByClock() time.Time { return l.clock.Now().Add(-time.Since(l.start)) }

// place returns the best time of day for t. If that is not sure, it may have a
// moment, by which it can be corrected later.
func (l *timeline) place(t time.Time) (best time.Time, sure bool, m *moment) {
	l.mu.Lock()
	defer l.mu.Unlock()
	good := l.clock.Good()
	start, uptime := l.startByClock(), time.Since(l.start)
	if t = t.Round(0); t.IsZero() {
		t = l.clock.Now()
	}
	// The clock may have stepped between the measurement and now.
	if age := t.Sub(l.wrong); !l.wrong.IsZero() && 0 <= age && age <= uptime && start.Sub(l.wrong).Abs() > uptime {
		t = start.Add(age)
	}
	if age := t.Sub(start); age < -stray || age > uptime+stray {
		return t, false, nil // it was read from a clock that we never saw
	}
	if good {
		return t, true, nil
	}
	l.wrong = start
	if l.watch == nil {
		l.watch = time.AfterFunc(recheck, l.onWatch)
	}
	return t, false, &moment{l.run, t.Sub(start).Milliseconds()}
}

func (l *timeline) onWatch() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.learn(); l.watch != nil {
		l.watch.Reset(recheck)
	}
}

// learn stores this run's origin, if that is needed and has become known.
func (l *timeline) learn() {
	if l.watch == nil || !l.clock.Good() {
		return
	}
	l.stopWatch()
	l.origins = append(l.origins, origin{l.run, l.startByClock().UnixMilli()})
	l.origins = l.origins[max(0, len(l.origins)-maxOrigins):]
	l.run = rand.Uint32()                // should the clock go wrong again
	stored, _ := json.Marshal(l.origins) // numbers cannot fail
	l.store.PutLater(originsKey, stored)
	l.store.FlushWithin(0)
}

func (l *timeline) resolve(m moment) (time.Time, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.learn()
	for _, o := range l.origins {
		if o.Run == m.Run {
			return time.UnixMilli(o.Start + m.Uptime), true
		}
	}
	return time.Time{}, false
}

func (l *timeline) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.learn()
	l.stopWatch()
}

func (l *timeline) stopWatch() {
	if l.watch != nil {
		l.watch.Stop()
		l.watch = nil
	}
}
