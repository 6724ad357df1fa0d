// Package campaign puts a gateway through the faults of a cabinet's life, and
// checks that nothing is lost.
//
// A [Ledger] stands outside the gateway. It hears from the simulated devices
// what was true, and from the central server what was published, and compares
// the two. [RunProgram] plays the real program on the real clock. The tests
// play the same gateway on a fake clock, where a month takes seconds.
package campaign

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"lampgate/internal/sim"
	"lampgate/tables"
)

// A Ledger compares what happened with what was published. It is safe for concurrent use.
type Ledger struct {
	now func() time.Time // the true time of day

	mu        sync.Mutex
	report    Report
	excuses   []*period
	held      map[endpoint]map[string][]span
	alarms    map[tables.Address][]*alarm
	streams   map[string]*stream // by topic
	requests  map[string]*request
	series    map[endpoint]*series
	snapshots series
	latest    map[endpoint]tables.Attrs // on the state topics
	news      []update                  // the gateway's own events
	lamps     []sighting
}

type endpoint struct {
	Device   tables.Address
	Endpoint uint8
}

func (e endpoint) String() string { return fmt.Sprintf("%v/%d", e.Device, e.Endpoint) }

// NewLedger returns an empty ledger that tells the true time by now.
func NewLedger(now func() time.Time) *Ledger {
	l := &Ledger{now: now}
	l.forget()
	return l
}

// forget empties the ledger, whose findings mean nothing from then on.
func (l *Ledger) forget() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.report, l.snapshots, l.excuses, l.news, l.lamps = Report{}, series{}, nil, nil, nil
	l.held, l.alarms = map[endpoint]map[string][]span{}, map[tables.Address][]*alarm{}
	l.streams, l.requests = map[string]*stream{}, map[string]*request{}
	l.series, l.latest = map[endpoint]*series{}, map[endpoint]tables.Attrs{}
}

// An excuse is something that the gateway cannot help while a fault lasts.
type excuse uint8

const (
	deaf       excuse = 1 << iota // requests may go unanswered, and replies come twice
	blind                         // devices are not read, and lamps not set
	forgetful                     // the module loses the alarms that it holds
	overflow                      // it loses some, and the gateway must say how many
	renumbered                    // a new epoch may begin
	damaged                       // stored records may be lost, or stored again
	timeless                      // records may be marked, and nothing is due

	dead = deaf | blind
)

type period struct {
	excuse   excuse
	from, to time.Time     // to is zero while it lasts
	offset   time.Duration // of a clock that is wrong and looks right
}

// excuse opens a period, and returns what closes it.
func (l *Ledger) excuse(e excuse) (end func()) { return l.open(&period{excuse: e}) }

// mislead is excuse for a clock that is believable and off by that much.
func (l *Ledger) mislead(offset time.Duration) (end func()) {
	return l.open(&period{excuse: timeless, offset: offset})
}

func (l *Ledger) open(p *period) (end func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	p.from = l.now()
	l.excuses = append(l.excuses, p)
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		p.to = l.now()
	}
}

func (p *period) overlaps(from, to time.Time) bool {
	return !p.from.After(to) && (p.to.IsZero() || !p.to.Before(from))
}

// excused reports whether any of those excuses held at some time from from to to.
func (l *Ledger) excused(e excuse, from, to time.Time) bool {
	return slices.ContainsFunc(l.excuses, func(p *period) bool { return p.excuse&e != 0 && p.overlaps(from, to) })
}

func (l *Ledger) everExcused(e excuse) bool { return l.excused(e, time.Time{}, l.now()) }

// A span is a value that an attribute had at each access from first to last.
type span struct {
	value       tables.Value
	first, last time.Time
}

type alarm struct {
	count    float64
	raised   time.Time
	received int // under different numbers
}

// witness notes what a device told or was told.
func (l *Ledger) witness(a sim.Access) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now, at := l.now(), endpoint{a.Device, a.Endpoint}
	if count, ok := a.Attrs["COUNT"].Number(); ok && a.Kind == sim.Raised {
		l.alarms[a.Device] = append(l.alarms[a.Device], &alarm{count: count, raised: now})
	}
	if l.held[at] == nil {
		l.held[at] = map[string][]span{}
	}
	for name, v := range a.Attrs {
		if spans := l.held[at][name]; len(spans) > 0 && spans[len(spans)-1].value.Equal(v) {
			spans[len(spans)-1].last = now
		} else {
			l.held[at][name] = append(spans, span{v, now, now})
		}
	}
}

// wasHeld reports whether an attribute had a value that fits at an access from from to to.
func (l *Ledger) wasHeld(at endpoint, name string, from, to time.Time, fits func(tables.Value) bool) bool {
	spans := l.held[at][name]
	i, _ := slices.BinarySearchFunc(spans, from, func(s span, t time.Time) int { return s.last.Compare(t) })
	for ; i < len(spans) && !spans[i].first.After(to); i++ {
		if fits(spans[i].value) {
			return true
		}
	}
	return false
}

// unheld returns an attribute with a value that the endpoint did not have then,
// or "". A name that the device does not know is the gateway's own, as ONLINE is.
func (l *Ledger) unheld(at endpoint, attrs tables.Attrs, from, to time.Time) string {
	for name, v := range attrs {
		if at.Endpoint == 0 && v.IsNull() {
			continue // the STATUS of a device that is out of reach
		}
		_, known := l.held[at][name]
		neverRead := l.held[at] == nil && at.Endpoint != 0
		if (known || neverRead) && !l.wasHeld(at, name, from, to, v.Equal) {
			return name + " = " + v.String()
		}
	}
	return ""
}

// A sighting is a lamp's level beside the one that its program asks for.
type sighting struct {
	lamp      tables.Address
	at        time.Time
	got, want float64
}

func (l *Ledger) sight(lamp tables.Address, got, want float64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lamps = append(l.lamps, sighting{lamp, l.now(), got, want})
}

// fail notes a finding of a scene's own.
func (l *Ledger) fail(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.report.violate(format, args...)
}

// tally returns the counts so far. Those of what was due come only with the audit.
func (l *Ledger) tally() Report {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.report
}
