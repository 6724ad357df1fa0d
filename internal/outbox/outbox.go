// Package outbox keeps events and readings until the broker has acknowledged them.
package outbox

import (
	"cmp"
	"encoding/json"
	"errors"
	"log/slog"
	"sync"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan"
)

// DefaultMaxBytes holds 30 days of readings from 250 metered lamps.
const DefaultMaxBytes = 256 << 20

// A full outbox drops something with every batch. It says so this often, so
// that its reports do not crowd out what is left.
const (
	reportOffline = time.Hour
	reportOnline  = time.Minute
)

// Options tune an Outbox. Each may be left out.
type Options struct {
	MaxBytes int64 // of events and readings together
	Clock    *clock.Clock
	Location *time.Location // the gateway's zone; the system's if nil
	Log      *slog.Logger
}

// An Outbox numbers updates and stores them. It is safe for concurrent use.
type Outbox struct {
	opts   Options
	store  *store.Store
	queues [2]*store.Queue // by wan.Stream
	times  *timeline
	ready  chan struct{}

	mu         sync.Mutex
	unreadable [2]uint64
	reported   [2]uint64 // of those dropped
	reportedAt time.Time
}

// New returns the outbox in s, with whatever an earlier run left there.
func New(s *store.Store, opts Options) *Outbox {
	opts.MaxBytes = cmp.Or(opts.MaxBytes, DefaultMaxBytes)
	opts.Clock = cmp.Or(opts.Clock, new(clock.Clock))
	opts.Location = cmp.Or(opts.Location, time.Local)
	opts.Log = cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	o := &Outbox{opts: opts, store: s, times: newTimeline(s, opts.Clock), ready: make(chan struct{}, 1)}
	o.queues[wan.Events] = s.Queue("outbox/event", store.Limit{})
	o.queues[wan.Readings] = s.Queue("outbox/reading", store.Limit{Expendable: true})
	return o
}

// Close stores what the outbox has yet to report. Call it before closing the store.
func (o *Outbox) Close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.reportDrops(0)
	o.times.close()
}

// Events stores updates, and sets keys, in one transaction. A zero Time is now.
//
// A disk that fails is no error here: the updates are sent from memory, and
// the store reports the disk. An error means that nothing was taken.
func (o *Outbox) Events(updates []wan.Update, with ...store.Entry) error {
	return o.add(wan.Events, updates, with)
}

// Readings is Events for history. Each call costs a commit, so give it a whole round.
func (o *Outbox) Readings(updates []wan.Update, with ...store.Entry) error {
	return o.add(wan.Readings, updates, with)
}

func (o *Outbox) add(stream wan.Stream, updates []wan.Update, with []store.Entry) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if err := o.append(stream, updates, with); err != nil {
		return err
	}
	events, readings := o.queues[wan.Events], o.queues[wan.Readings]
	readings.Trim(max(0, o.opts.MaxBytes-events.Bytes()))
	events.Trim(o.opts.MaxBytes)
	o.reportDrops(reportOffline)
	return nil
}

func (o *Outbox) append(stream wan.Stream, updates []wan.Update, with []store.Entry) (err error) {
	values := make([][]byte, len(updates))
	for i, u := range updates {
		if values[i], err = json.Marshal(o.record(u)); err != nil {
			return err
		}
	}
	if err := o.queues[stream].Append(values, with...); err != nil && !errors.Is(err, store.ErrNotDurable) {
		return err
	}
	select {
	case o.ready <- struct{}{}:
	default:
	}
	return nil
}

// reportDrops makes an event of the losses since the last one, if that is old enough.
func (o *Outbox) reportDrops(every time.Duration) {
	dropped := [2]uint64{o.dropped(wan.Events), o.dropped(wan.Readings)}
	if dropped == o.reported || !o.reportedAt.IsZero() && time.Since(o.reportedAt) < every {
		return
	}
	events, readings := dropped[wan.Events]-o.reported[wan.Events], dropped[wan.Readings]-o.reported[wan.Readings]
	o.opts.Log.Warn("the outbox dropped records that were never sent", "readings", readings, "events", events, "max_bytes", o.opts.MaxBytes)
	report := wan.Update{Attrs: tables.Attrs{
		"DROPPED.EVENTS":   tables.Number(float64(events)),
		"DROPPED.READINGS": tables.Number(float64(readings)),
	}}
	if o.append(wan.Events, []wan.Update{report}, nil) == nil {
		o.reported, o.reportedAt = dropped, time.Now()
	}
}

func (o *Outbox) dropped(stream wan.Stream) uint64 {
	return o.queues[stream].Dropped() + o.unreadable[stream]
}

// Ready receives when something has been added. It serves one reader.
func (o *Outbox) Ready() <-chan struct{} { return o.ready }

// Peek returns the oldest n updates whose Seq is above after, ready to send.
func (o *Outbox) Peek(stream wan.Stream, after uint64, n int) []wan.Update {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.reportDrops(reportOnline)
	var updates []wan.Update
	for len(updates) == 0 {
		items := o.queues[stream].Peek(after, n)
		if len(items) == 0 {
			break
		}
		for _, item := range items {
			var r record
			if err := json.Unmarshal(item.Value, &r); err != nil {
				o.opts.Log.Error("a stored record is unreadable", "topic", stream, "seq", item.Seq, "error", err)
				o.unreadable[stream]++
				o.queues[stream].Remove(item.Seq)
				continue
			}
			updates = append(updates, o.update(item, r))
		}
	}
	return updates
}

// Remove forgets an update that the broker has acknowledged.
func (o *Outbox) Remove(stream wan.Stream, seq uint64) {
	o.queues[stream].Remove(seq)
	if stream == wan.Events {
		// A crash before the next batch repeats it. That is harmless for a
		// reading, but an alarm may page someone.
		o.store.FlushWithin(2 * time.Second)
	}
}

// Backlog returns the number of updates that wait, and of those dropped since the start.
func (o *Outbox) Backlog(stream wan.Stream) (waiting int, dropped uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.queues[stream].Len(), o.dropped(stream)
}
