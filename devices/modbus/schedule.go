package modbus

import (
	"context"
	"slices"
	"sync"
	"time"

	"lampgate/internal/mbwire"
)

// Of all that is due, what has been due longest goes first, as if it had come
// due this much later. So some go ahead of others, and none waits for ever.
const (
	meterHandicap   = -3 * time.Second // for a meter that someone has just read, as DREAMS does each second
	writeHandicap   = -2 * time.Second
	watchedHandicap = 0 // for any other device that has just been read
	silentHandicap  = 2 * time.Second
	idleHandicap    = time.Minute // the next read will make it a watched one
)

// A job is one request that is no part of a poll.
type job struct {
	place time.Time
	run   func()
}

// An errand is the bus as a write sees it: each request waits for the worker.
type errand struct {
	*Bus
	device *device
}

// Do implements mbdevice.Bus.
func (e errand) Do(ctx context.Context, req mbwire.Request, t mbwire.Timing) ([]uint16, error) {
	type outcome struct {
		words []uint16
		err   error
	}
	done := make(chan outcome, 1)
	j := &job{time.Now().Add(writeHandicap), func() {
		words, err := e.line.Do(ctx, req, t)
		done <- outcome{words, err}
	}}
	e.mu.Lock()
	if e.device.failure != nil {
		j.place = time.Now().Add(silentHandicap)
	}
	e.jobs = append(e.jobs, j)
	e.mu.Unlock()
	e.stir()

	select {
	case o := <-done:
		return o.words, o.err
	case <-ctx.Done():
		e.mu.Lock()
		defer e.mu.Unlock()
		e.dropJob(j)
		return nil, ctx.Err()
	}
}

func (b *Bus) dropJob(j *job) {
	b.jobs = slices.DeleteFunc(b.jobs, func(other *job) bool { return other == j })
}

func (b *Bus) stir() {
	select {
	case b.wake <- struct{}{}:
	default:
	}
}

// work is the one goroutine that uses the line.
func (b *Bus) work(ctx context.Context) {
	defer b.line.close()
	greeted := sync.OnceFunc(func() { close(b.greeted) })
	b.mu.Lock()
	for _, d := range b.devices {
		d.due = time.Now()
	}
	b.mu.Unlock()
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	for ctx.Err() == nil {
		b.mu.Lock()
		if !slices.ContainsFunc(b.devices, func(d *device) bool { return !d.asked && d.Profile.IsMeter() }) {
			greeted()
		}
		j, d, wait := b.next(time.Now())
		b.mu.Unlock()
		switch {
		case j != nil:
			j.run()
		case d != nil:
			b.turn(ctx, d)
		default:
			alarm.Reset(wait)
			select {
			case <-alarm.C:
			case <-b.wake:
			case <-ctx.Done():
			}
		}
	}
}

// next takes the job or the device whose turn it is, or else says how long there is none.
func (b *Bus) next(now time.Time) (j *job, d *device, wait time.Duration) {
	wait = time.Hour
	var first time.Time
	for _, candidate := range b.devices {
		due := candidate.due
		if candidate.failure != nil && due.Before(b.nextProbe) {
			due = b.nextProbe
		}
		if place := candidate.place(now); due.After(now) {
			wait = min(wait, due.Sub(now))
		} else if d == nil || place.Before(first) {
			d, first = candidate, place
		}
	}
	if len(b.jobs) > 0 {
		j = slices.MinFunc(b.jobs, func(a, b *job) int { return a.place.Compare(b.place) })
		if d == nil || !first.Before(j.place) {
			b.dropJob(j)
			return j, nil, 0
		}
	}
	return nil, d, wait
}

// place orders a device among those that are due.
func (d *device) place(now time.Time) time.Time {
	watched := d.there && now.Sub(d.wanted) < 2*d.Poll
	switch {
	case d.Profile.IsMeter() && (watched || !d.asked): // at first, the device list waits for its wiring
		return d.due.Add(meterHandicap)
	case watched:
		return d.due.Add(watchedHandicap)
	case !d.there:
		return d.due.Add(silentHandicap)
	}
	return d.due.Add(idleHandicap)
}
