package dreams

import (
	"context"
	"fmt"
	"slices"
	"time"

	"lampgate/tables"
)

const (
	// interimAfter is when the outcome so far is shown, if some inverter has yet
	// to answer. The master waits for 10 s.
	interimAfter = 5 * time.Second
	// writeTimeout is how long a write may wait for its turn on the line.
	writeTimeout = 30 * time.Second
)

// A job is an order that has been acknowledged, or the end of one.
type job struct {
	order
	release bool // hand the plant back, rather than write the value
	expired bool // the gateway's own doing, of which the master awaits no outcome
}

// work carries out jobs one at a time, so that inverters get them in order.
func (s *station) work(ctx context.Context) {
	for {
		select {
		case <-s.ordered:
			s.drain(ctx)
		case <-ctx.Done():
			return
		}
	}
}

// drain does the jobs that wait. Once ctx has ended, each fails at once and is reported.
func (s *station) drain(ctx context.Context) {
	for j, ok := s.begin(); ok; j, ok = s.begin() {
		s.commit() // its time limit, before anything is written
		s.finish(j, s.perform(ctx, j))
		s.commit()
	}
}

func (s *station) begin() (job, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.jobs) == 0 {
		return job{}, false
	}
	j := s.jobs[0]
	if j.duration != nil && !j.expired {
		// A write that fails may have happened, so it must expire all the same.
		s.shortenLimit(j.point, *j.duration)
	}
	return j, true
}

// A tally is the outcome of writes so far, by the endpoints' places in AI 18.
type tally struct {
	left   map[int]int // writes that have not succeeded
	reason string      // of the first failure
}

// took returns who has taken all their writes. Those who got none are left out
// of a verdict, and keep their places among bits.
func (t tally) took(places int, keepPlaces bool) []bool {
	var took []bool
	for i := range places {
		if left, asked := t.left[i]; asked || keepPlaces {
			took = append(took, asked && left == 0)
		}
	}
	return took
}

func (t tally) anyTook() bool {
	for _, left := range t.left {
		if left == 0 {
			return true
		}
	}
	return false
}

// fail marks all as failed.
func (t *tally) fail(reason string) {
	for i := range t.left {
		t.left[i]++
	}
	t.reason = reason
}

func (s *station) perform(ctx context.Context, j job) tally {
	c := s.control(j.output)
	t := tally{left: map[int]int{}}
	for _, a := range c.To {
		t.left[s.place(a)]++
	}
	if j.output.gridOnly && !j.release && s.leftTheGrid() {
		t.reason = reasonIslanded
		return t
	}

	var interim func()
	if !j.expired && len(c.Hold) == 0 {
		interim = func() { s.showInterim(j, t) }
	}
	switch {
	case !j.release:
		t.reason = s.write(ctx, c.To, j.value, func(a Attribute) { t.left[s.place(a)]-- }, interim)
	case c.Release != nil:
		t.reason = s.write(ctx, c.To, *c.Release, func(a Attribute) { t.left[s.place(a)]-- }, interim)
	default:
		for i := range t.left {
			t.left[i] = 0 // the hold is all there is to write
		}
	}
	if j.release || t.anyTook() {
		if reason := s.write(ctx, c.Hold, bit(!j.release), func(Attribute) {}, nil); reason != "" {
			t.fail(reason)
		}
	}
	return t
}

func (s *station) place(a Attribute) int { return slices.Index(s.inverters, a.Ref) }

// leftTheGrid reports whether the plant has been islanded while a job waited.
func (s *station) leftTheGrid() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.offGrid() || s.mode() == 0
}

// write sets all attributes at once, and returns the first failure, or "".
// It calls ok for each success, and slow, unless it is nil, if they take long.
func (s *station) write(ctx context.Context, to []Attribute, n float64, ok func(Attribute), slow func()) (reason string) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	type result struct {
		to  Attribute
		err error
	}
	results := make(chan result)
	for _, a := range to {
		go func() {
			results <- result{a, s.opts.Field.Set(ctx, a.Ref, tables.Attrs{a.Name: tables.Number(a.convert(n))})}
		}()
	}
	late := time.After(interimAfter)
	for left := len(to); left > 0; {
		select {
		case r := <-results:
			if left--; r.err == nil {
				ok(r.to)
			} else if reason == "" {
				reason = fmt.Sprintf("%s: %v", s.opts.Name(r.to.Device), r.err)
			}
		case <-late:
			if slow != nil {
				slow()
			}
		}
	}
	return reason
}

func (s *station) showInterim(j job, t tally) {
	defer signal(s.changed)
	s.mu.Lock()
	defer s.mu.Unlock()
	if t.anyTook() {
		s.show(j, t)
	}
}

// show makes one event of a job's outcome and, if it was obeyed, its setting.
func (s *station) show(j job, t tally) {
	shown := s.setOutcome(t.took(len(s.inverters), s.table.outcomeBits))
	if t.anyTook() && !j.release {
		s.Commanded[j.point], s.unsaved.settings = j.value, true
		shown = append(shown, s.readBacks(j.point)...)
	}
	s.raise(shown...)
}

func (s *station) finish(j job, t tally) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.jobs = slices.Delete(s.jobs, 0, 1)

	r := Report{Result: Done, Reason: t.reason}
	for i, ref := range s.inverters {
		if left, asked := t.left[i]; asked && left == 0 {
			r.OK = append(r.OK, ref)
		} else if asked {
			r.Failed = append(r.Failed, ref)
		}
	}
	switch {
	case len(r.OK) == 0:
		r.Result = Failed
	case len(r.Failed) > 0:
		r.Result = Partial
	case j.release:
		r.Result = Released
	}

	if !j.expired {
		s.show(j, t)
		if slices.ContainsFunc(s.jobs, func(next job) bool { return !next.expired }) {
			s.raise(s.setOutcome(nil)...)
		}
	}
	if s.settleLimit(j, r.Result) {
		s.report(&j.order, r)
	}
}
