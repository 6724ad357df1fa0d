package dreams

import (
	"context"
	"time"

	"lampgate/devices"
	"lampgate/tables"
)

const (
	// silentAfter is how long a reading outlives failed attempts at the next,
	// so that one lost frame is not an outage.
	silentAfter = 3 * time.Second
	// readTimeout ends a read. It is long because power lines are slow.
	readTimeout = 30 * time.Second
	// settingsEvery is the period for endpoints that only take commands.
	settingsEvery = 30 * time.Second
)

// A feed is an endpoint that a station reads, with its latest reading. Each is
// read by itself, so that a dead device delays no other.
type feed struct {
	ref      devices.Ref
	measured bool // its values go into records, so it is read each second
	wakeful  bool // and its silence is a fault

	busy   bool
	asked  time.Time
	state  devices.State
	at     time.Time // when state was read, by the monotonic clock
	err    error     // of the latest attempt
	usable bool      // fresh, as of the latest sample
	warned bool      // of its silence
}

// An answer is the outcome of one read of a feed.
type answer struct {
	feed  *feed
	state devices.State
	err   error
}

func (f *feed) fresh(now time.Time) bool {
	age := now.Sub(f.at)
	return !f.at.IsZero() && (age <= silentAfter || f.err == nil && age <= readTimeout+silentAfter)
}

// addFeeds makes a feed of the meter, and of each endpoint that the site binds.
func (s *station) addFeeds() {
	s.feedOf = map[devices.Ref]*feed{}
	if s.hasMeter() {
		s.meter = &feed{ref: s.Meter, measured: true, wakeful: true}
		s.feeds = append(s.feeds, s.meter)
	}
	add := func(refs []devices.Ref, measured bool) {
		for _, ref := range refs {
			if s.feedOf[ref] == nil {
				s.feedOf[ref] = &feed{ref: ref, measured: measured}
				s.feeds = append(s.feeds, s.feedOf[ref])
			}
		}
	}
	add(s.measured(), true)
	add(s.inverters, false)
	for _, a := range s.bound() {
		if !a.Sleeps {
			s.feedOf[a.Ref].wakeful = true
		}
	}
}

// dueFeeds returns those to be read now, and marks them busy.
func (s *station) dueFeeds(now time.Time) []*feed {
	var due []*feed
	for _, f := range s.feeds {
		starting := f.at.IsZero() && now.Sub(s.started) < settingsEvery
		if !f.busy && (f.measured || starting || now.Sub(f.asked) >= settingsEvery) {
			f.busy, f.asked = true, now
			due = append(due, f)
		}
	}
	return due
}

// awaited reports whether a measurement is under way.
func (s *station) awaited() bool {
	for _, f := range s.feeds {
		if f.busy && f.measured {
			return true
		}
	}
	return false
}

func (s *station) ask(ctx context.Context, f *feed) answer {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	a := answer{feed: f}
	if f == s.meter {
		a.state, a.err = readMeter(ctx, s.opts.Field, f.ref)
	} else {
		a.state, a.err = s.opts.Field.Sample(ctx, f.ref)
	}
	return a
}

// hear takes in an answer, and samples once the last measurement is in.
func (s *station) hear(a answer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := a.feed
	if f.busy, f.err = false, a.err; a.err == nil {
		f.state, f.at = a.state, time.Now()
		s.learnSettings(f)
	}
	if f.measured && !s.awaited() {
		s.sample()
	}
}

// judgeFeeds decides which readings the coming sample may use.
func (s *station) judgeFeeds(now time.Time) {
	for _, f := range s.feeds {
		f.usable = f.fresh(now)
		switch silent := f.measured && !f.usable && now.Sub(s.started) > silentAfter; {
		case silent && !f.warned && f.err != nil:
			f.warned = true
			s.log.Warn("a DREAMS source is silent", "device", s.opts.Name(f.ref.Device), "error", f.err)
		case f.usable && f.warned:
			f.warned = false
			s.log.Info("a DREAMS source answers again", "device", s.opts.Name(f.ref.Device))
		}
	}
}

// attribute returns a's value in this sample, converted.
func (s *station) attribute(a Attribute) value {
	if f := s.feedOf[a.Ref]; f.usable {
		if v := a.in(f.state.Attrs); v.present() {
			return known(a.convert(v.n))
		}
	}
	return value{}
}

// asleep returns what an attribute with no value adds to an input, if its device sleeps.
func (s *station) asleep(a Attribute, row *input) value {
	f := s.feedOf[a.Ref]
	switch last := a.in(f.state.Attrs); {
	case row.isTotal() && last.present():
		return known(a.convert(last.n))
	case row.isTotal(), s.Lacks(a.Ref, a.Name):
		return value{}
	case !s.settled(), f.at.IsZero() && f.err == nil:
		return value{} // it may be awake, and about to answer
	}
	return known(0)
}

// measuredAt returns the time of the reading that dates a sample: the meter's
// or, at a site without one, the newest. It is zero if the site is silent.
func (s *station) measuredAt() (at time.Time) {
	for _, f := range s.feeds {
		if f.measured && f.usable && (s.meter == nil || f == s.meter) && f.at.After(at) {
			at = f.at
		}
	}
	return at
}

// Name implements [Directory].
func (s *station) Name(device tables.Address) string { return s.opts.Name(device) }

// Lacks implements [Directory] from the last reading, however old.
func (s *station) Lacks(ref devices.Ref, attribute string) bool {
	f := s.feedOf[ref]
	if s.meter != nil && ref == s.Meter {
		f = s.meter
	}
	_, has := f.state.Attrs[attribute]
	return !has && !f.at.IsZero()
}
