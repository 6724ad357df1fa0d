package dreams

import (
	"slices"
	"time"
)

// releaseRetry is the pause before the plant is handed back again, after a failure.
const releaseRetry = 10 * time.Second

// A limit is when a microgrid command ends.
type limit struct {
	Length time.Duration `json:"length"`
	Until  time.Time     `json:"until,omitzero"` // zero if the clock has not been set since the command

	deadline time.Time // by the monotonic clock, so that a step does not move it
	restored bool      // the deadline is a whole Length from the start, until the clock can say better
	failed   bool      // a failure to release has been reported
}

func (s *station) setLimit(p Point, d time.Duration) {
	l := &limit{Length: d, deadline: time.Now().Add(d)}
	s.Limits[p], s.unsaved.settings = l, true
	s.date(l)
}

func (s *station) shortenLimit(p Point, d time.Duration) {
	if l := s.Limits[p]; l == nil || time.Until(l.deadline) > d {
		s.setLimit(p, d)
	}
}

// date keeps a limit's time of day in step with its deadline, for a restart to find.
func (s *station) date(l *limit) {
	if l.failed || !s.opts.Clock.Good() { // the time of a retry is not worth a commit
		return
	}
	until := s.timeOfDay(l.deadline)
	switch {
	case l.restored && !l.Until.IsZero() && l.Until.Before(until):
		l.deadline = l.deadline.Add(l.Until.Sub(until))
	case until.Sub(l.Until).Abs() > time.Second && time.Until(l.deadline) >= 0, l.Until.IsZero():
		l.Until, s.unsaved.settings = until, true
	}
	l.restored = false
}

// expire orders the end of each command whose time has run out, unless a newer
// one is about to replace it.
func (s *station) expire() {
	for p, l := range s.Limits {
		s.date(l)
		if time.Until(l.deadline) <= 0 && !slices.ContainsFunc(s.jobs, func(j job) bool { return j.point == p }) {
			ended := order{point: p, output: s.table.output(p), value: s.setting(p).n, duration: new(l.Length)}
			s.jobs = append(s.jobs, job{order: ended, release: true, expired: true})
			signal(s.ordered)
		}
	}
}

// settleLimit follows a job, and reports whether its result is news.
func (s *station) settleLimit(j job, result Result) (news bool) {
	switch l := s.Limits[j.point]; {
	case result == Released:
		delete(s.Commanded, j.point)
		delete(s.Own, j.point) // it may be the command, read back
		delete(s.Limits, j.point)
		s.unsaved.settings = true
	case j.release:
		news = !l.failed || !j.expired
		l.deadline, l.failed = time.Now().Add(releaseRetry), true
		return news
	case result != Failed && j.duration != nil:
		s.setLimit(j.point, *j.duration)
	case result == Done && l != nil:
		delete(s.Limits, j.point)
		s.unsaved.settings = true
	}
	return true
}
