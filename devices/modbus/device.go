package modbus

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"lampgate/internal/mbdevice"
	"lampgate/internal/mbwire"
)

const (
	defaultPoll     = time.Second
	defaultSlowPoll = 30 * time.Second

	// maxAge holds however long the poll period is, since a value is stamped with the time at which it is served.
	maxAge = 10 * time.Second

	firstBackoff = time.Second
	lastBackoff  = 10 * time.Second
)

// A device is the bus's record of a Device.
type device struct {
	Device
	medium string
	log    *slog.Logger
	named  namedTable

	// Only the worker uses these.
	remote   mbdevice.Device
	poller   *mbdevice.Poller
	refusals map[string]bool // those that have been logged
	misfit   bool            // one has been logged, and lasts

	// The bus's mu guards these.
	wiring  mbdevice.Wiring
	asked   bool  // it has had a turn
	there   bool  // it answered at the last
	failure error // of the last turn
	backoff time.Duration
	due     time.Time
	wanted  time.Time // when it was last read
	doubted bool      // the last poll must be confirmed, and not at once
	cleared bool      // its totals have been wiped since

	// edition rises whenever all that has been read so far must be read again.
	edition, tried uint64
	latest         *snapshot     // nil after a failure
	turned         chan struct{} // closed and replaced at the end of each turn
}

// A snapshot is a finished poll. It does not change.
type snapshot struct {
	mbdevice.Reading
	edition uint64
	ended   time.Time
}

func (b *Bus) newDevice(c Device, medium string) (*device, error) {
	switch {
	case c.Profile == nil || c.Profile.p == nil:
		return nil, errors.New("it has no profile")
	case c.Unit == 0:
		return nil, errors.New("its unit is not from 1 to 255")
	case b.device(c.Address) != nil:
		return nil, errors.New("it is on the bus twice")
	case min(c.Poll, c.SlowPoll, c.Timeout, c.Pause) < 0:
		return nil, errors.New("a duration is negative")
	}
	p := c.Profile.p
	c.Poll, c.SlowPoll = cmp.Or(c.Poll, defaultPoll), cmp.Or(c.SlowPoll, defaultSlowPoll)
	d := &device{
		Device: c, medium: medium, log: b.log.With("device", c.Address, "unit", c.Unit),
		remote: mbdevice.Device{Profile: p, Bus: b.line, Unit: c.Unit, Timing: b.line.endpoint.Timing(
			mbwire.Timing{Timeout: c.Timeout, Pause: c.Pause}, p.Timing)},
		refusals: make(map[string]bool), wiring: p.Wiring, turned: make(chan struct{}),
	}
	// What is omitted may still be needed for the meter cluster, or as a sign of life.
	polled := slices.DeleteFunc(slices.Clone(p.Values), func(v *mbdevice.Value) bool {
		return v.Hidden || slices.Contains(c.Omit, v.Name) && !v.Live && !inMeterCluster(v.Name)
	})
	d.poller = mbdevice.NewPoller(d.remote, polled, c.SlowPoll)
	var err error
	d.named, err = newNamedTable(c.shown())
	return d, err
}

// shown returns the values of cluster 240.
func (d Device) shown() []*mbdevice.Value {
	return slices.DeleteFunc(slices.Clone(d.Profile.p.Values), func(v *mbdevice.Value) bool {
		return v.Hidden || slices.Contains(d.Omit, v.Name)
	})
}

// fresh reports whether s may stand for the device now. The next poll may be a
// little late, but one that is missed leaves nothing to serve.
func (d *device) fresh(s *snapshot) bool {
	return time.Since(s.ended) <= min(d.Poll+d.Poll/4, maxAge) && time.Since(s.Oldest) <= 2*max(d.SlowPoll, d.Poll)
}

// turn probes the device or polls it.
func (b *Bus) turn(ctx context.Context, d *device) {
	b.mu.Lock()
	there, edition, cleared := d.there, d.edition, d.cleared
	all := d.latest == nil || d.latest.edition != edition
	d.cleared = false
	b.mu.Unlock()

	if cleared {
		d.poller.Cleared()
	}
	began := time.Now()
	var reading mbdevice.Reading
	var err error
	if there {
		reading, err = d.poller.Poll(ctx, all)
		if err == nil {
			b.noteGaps(d, reading)
		}
	} else {
		reading.Wiring, err = d.remote.Probe(ctx)
	}
	if ctx.Err() != nil {
		return
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case err != nil:
		d.tried = edition
		b.failed(d, err, time.Since(began))
	case there:
		d.polled(&snapshot{reading, edition, time.Now()})
	default:
		d.there, d.failure, d.due = true, nil, time.Now()
	}
	b.rewire(d, reading.Wiring)
	d.asked = true
	close(d.turned)
	d.turned = make(chan struct{})
}

func (d *device) polled(s *snapshot) {
	if d.backoff > 0 {
		d.log.Info("the device answers")
	}
	d.backoff, d.doubted = 0, s.Doubted
	if s.Doubted {
		d.due = s.ended.Add(min(d.Poll, defaultPoll))
		return
	}
	d.latest = s
	if d.due = d.due.Add(d.Poll); d.due.Before(s.ended.Add(-d.Poll / 2)) { // in step, unless far behind
		d.due = s.ended
	}
}

// failed backs off from a device, whose turn took cost.
func (b *Bus) failed(d *device, err error, cost time.Duration) {
	if news := d.backoff == 0 || errors.Is(d.failure, mbwire.ErrLink); news && !errors.Is(err, mbwire.ErrLink) { // the line logs its own
		d.log.Warn("the device cannot be read", "err", err)
	}
	d.there, d.failure, d.latest, d.doubted = false, err, nil, false
	d.backoff = min(max(2*d.backoff, firstBackoff), lastBackoff)
	d.due = time.Now().Add(d.backoff)
	// However many are dead, they get a quarter of the line's time between them.
	if slices.ContainsFunc(b.devices, func(other *device) bool { return other.there }) {
		b.nextProbe = time.Now().Add(3 * cost)
	}
}

// rewire lists a meter under the cluster of its wiring.
func (b *Bus) rewire(d *device, wiring mbdevice.Wiring) {
	if wiring == "" || wiring == d.wiring {
		return
	}
	d.wiring = wiring
	if err := b.list(); err != nil {
		d.log.Error("cannot list the device", "err", err)
	}
}

// noteGaps logs once why values are missing from a reading.
func (b *Bus) noteGaps(d *device, r mbdevice.Reading) {
	if r.Misfit != nil && !d.misfit {
		d.log.Warn("the device does not fit its profile, so values are null", "err", r.Misfit)
	}
	d.misfit = r.Misfit != nil
	for _, err := range r.Refusals {
		b.line.count(func(s *Status) { s.Exceptions++ })
		if text := err.Error(); !d.refusals[text] {
			d.refusals[text] = true
			d.log.Warn("the device refuses some registers, whose values are null; check its profile", "err", err)
		}
	}
}
