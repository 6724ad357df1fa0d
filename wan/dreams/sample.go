package dreams

import (
	"math"
	"slices"
	"time"
)

// settle is how long the first snapshot waits for sources that are slower to
// answer than the meter.
const settle = 3 * time.Second

// A record is a value for each input of a table, in counts.
type record []value

// samples is what a station knows from sampling.
type samples struct {
	latest    record            // of the last sample, whatever was silent
	kept      record            // of the last sample in which the site answered
	keptAt    time.Time         // by the monotonic clock; zero if it is from an earlier run
	keptStamp time.Time         // its time of day; zero if the clock was not set
	liveSince time.Time         // zero while the site is silent
	base      map[Point]float64 // from which dead bands are measured
	given     map[Point]bool    // points to which the meter has ever given a value
	logged    map[Point]quality // of each point in the last snapshot
}

// read returns an input's value in its unit.
func (s *station) read(row *input) value { return s.origin(row).read(s, row.Point) }

// count returns an input's value as it is sent.
func (s *station) count(row *input) value {
	v := s.read(row)
	n := math.Round(tidy(v.n * s.counts(row)))
	switch {
	case row.Kind == DI:
		n = bit(v.n != 0)
	case row.Kind == CO:
		n = math.Mod(max(n, 0), 1<<32)
	case !row.unit.wide:
		n = min(max(n, math.MinInt32), math.MaxInt32)
	}
	if n == 0 {
		n = 0 // not -0
	}
	return value{n, v.quality}
}

// sample turns the latest readings into values, events and snapshots.
func (s *station) sample() {
	now := time.Now()
	s.judgeFeeds(now)
	at := s.measuredAt()
	switch live := !s.liveSince.IsZero(); {
	case live && at.IsZero():
		s.liveSince, s.announced, s.unsaved.kept = time.Time{}, false, true
	case !live && !at.IsZero():
		s.liveSince = now
	}

	s.latest = make(record, len(s.table.inputs))
	for i := range s.latest {
		row := &s.table.inputs[i]
		s.latest[i] = s.count(row)
		if _, is := s.origin(row).(metered); is && s.latest[i].quality == good {
			s.given[row.Point] = true
		}
	}
	s.raise(s.moved()...)

	previous, isNew := s.keptAt, at.After(s.keptAt)
	if isNew {
		s.kept, s.keptAt, s.keptStamp = s.latest, at, time.Time{}
	}
	if s.opts.Clock.Good() {
		if s.keptStamp.IsZero() && !s.keptAt.IsZero() {
			s.keptStamp = s.timeOfDay(s.keptAt)
		}
		s.releaseHeld()
	}
	if isNew {
		s.snapshotIfDue(previous)
	}
}

// settled reports whether every source has had its chance to answer.
func (s *station) settled() bool {
	return !s.liveSince.IsZero() && time.Since(s.liveSince) >= settle
}

func (r record) complete() bool {
	return !slices.ContainsFunc(r, func(v value) bool { return v.quality == missing || v.quality == assumed })
}

// moved returns the inputs that have left their dead bands.
func (s *station) moved() []Point {
	var moved []Point
	for i, v := range s.latest {
		row := &s.table.inputs[i]
		from, based := s.base[row.Point]
		switch {
		case !v.present(), v.quality == assumed && !s.announced:
		case !based:
			s.base[row.Point] = v.n
		case v.n != from && row.trigger.fires(s, row, from, v.n):
			moved = append(moved, row.Point)
		}
	}
	return moved
}

// raise makes one class 2 record of some inputs, which moves their bases.
func (s *station) raise(points ...Point) {
	if len(points) == 0 {
		return
	}
	changes := make(record, len(s.table.inputs))
	for i := range changes {
		if row := &s.table.inputs[i]; slices.Contains(points, row.Point) {
			changes[i] = s.count(row)
			s.base[row.Point] = changes[i].n
		}
	}
	s.unsaved.events = append(s.unsaved.events, s.encode(changes, s.opts.Clock.Now(), false))
}

// logGaps says, once for each outage, which points a snapshot has had to leave
// out. The master does not count such a record as periodic.
// It also names what the meter turns out to lack, which no wiring file can tell.
func (s *station) logGaps(r record) {
	var zeros []Point
	for i, v := range r {
		row := &s.table.inputs[i]
		if was, ok := s.logged[row.Point]; ok && was == v.quality {
			continue
		}
		s.logged[row.Point] = v.quality
		source, bound := s.origin(row).describe(&s.Site, s)
		if _, is := s.origin(row).(metered); is && bound && v.quality == sourceless {
			zeros = append(zeros, row.Point)
		} else if !v.present() {
			s.log.Warn("a DREAMS point has no value, and is left out", "point", row.Point, "source", source)
		}
	}
	if len(zeros) > 0 {
		s.log.Info("the meter gives nothing for some DREAMS points, which are sent as 0", "points", zeros)
	}
}
