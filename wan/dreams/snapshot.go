package dreams

import (
	"slices"
	"time"
)

const (
	quarter = 15 * time.Minute
	// stepSlack is the longest step of the clock over a boundary that still
	// gives that boundary its snapshot. After a longer one nothing was measured then.
	stepSlack = 10 * time.Second
	// maxHeld bounds the snapshots that wait for the clock to be set: 31 days of them.
	maxHeld = 31 * 96
)

// schedule is what a station knows of its snapshots.
type schedule struct {
	announced   bool      // one has been made since the start, or since the site's return
	boundary    time.Time // the last that has had its turn
	held        []heldSnapshot
	heldDropped uint64
}

// A heldSnapshot was made while the clock was not set. It stays in memory,
// since its time could not be found after a restart.
type heldSnapshot struct {
	values record
	at     time.Time // by the monotonic clock
}

// boundaryBefore returns the last time for a snapshot that is not after t.
// Every quarter of an hour is one, whatever the period.
func boundaryBefore(t time.Time, period time.Duration) time.Time {
	start := t.Truncate(quarter)
	return start.Add(t.Sub(start).Truncate(period))
}

// snapshotIfDue follows each new sample. The one before was taken at previous.
func (s *station) snapshotIfDue(previous time.Time) {
	now := s.timeOfDay(s.keptAt)
	boundary := boundaryBefore(now, s.cfg.ReportEvery)
	switch {
	case !s.announced && (s.kept.complete() || s.settled()):
		s.announced = true
		s.snapshot(now)
	case s.announced && !boundary.Equal(s.boundary) && now.Sub(boundary) <= s.keptAt.Sub(previous)+stepSlack:
		s.snapshot(boundary)
		s.unsaved.urgent = s.unsaved.urgent || boundary.Equal(boundary.Truncate(quarter))
	default:
		return
	}
	s.boundary = boundary
}

func (s *station) snapshot(stamp time.Time) {
	s.logGaps(s.kept)
	s.unsaved.kept = true
	if s.opts.Clock.Good() {
		s.unsaved.snapshots = append(s.unsaved.snapshots, s.encode(s.kept, stamp, true))
		return
	}
	if len(s.held) == 0 {
		s.log.Warn("DREAMS snapshots are held back until the clock is set")
	}
	if len(s.held) == maxHeld {
		s.held = slices.Delete(s.held, 0, 1)
		s.heldDropped++
	}
	s.held = append(s.held, heldSnapshot{s.kept, s.keptAt})
}

// releaseHeld gives the held snapshots their true times.
func (s *station) releaseHeld() {
	if len(s.held) == 0 {
		return
	}
	var stamp time.Time
	for _, h := range s.held {
		stamp = s.timeOfDay(h.at)
		s.unsaved.snapshots = append(s.unsaved.snapshots, s.encode(h.values, stamp, true))
	}
	s.held, s.unsaved.urgent = nil, true
	s.boundary = boundaryBefore(stamp, s.cfg.ReportEvery) // so that stamps keep rising
}
