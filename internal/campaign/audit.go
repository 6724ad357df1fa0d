package campaign

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"lampgate/tables"
)

// A Report is what a ledger found.
type Report struct {
	// What is due and not got has an excuse, or else a violation.
	Alarms, Readings, Snapshots, Replies, Lamps Count

	Toggles      int // and clears, that ran
	Values       int // compared with what the devices held
	Repeats      int // records that came again under the same number
	Marked       int // records of unsure time
	LinkFailures int // that the gateway reported

	Violations []string
}

// A Count is how much of what was due came.
type Count struct{ Got, Due int }

func (c Count) String() string { return fmt.Sprintf("%d/%d", c.Got, c.Due) }

const maxViolations = 20

func (r *Report) violate(format string, args ...any) {
	if len(r.Violations) < maxViolations {
		r.Violations = append(r.Violations, fmt.Sprintf(format, args...))
	}
}

// Err returns the violations, or nil if there are none.
func (r Report) Err() error {
	if len(r.Violations) == 0 {
		return nil
	}
	return errors.New(strings.Join(r.Violations, "\n"))
}

func (r Report) String() string {
	return fmt.Sprintf("alarms %v, readings %v, snapshots %v, replies %v, lamps on program %v; "+
		"%d toggles and clears, %d values, %d repeats, %d marked, %d link failures; %d violations",
		r.Alarms, r.Readings, r.Snapshots, r.Replies, r.Lamps,
		r.Toggles, r.Values, r.Repeats, r.Marked, r.LinkFailures, len(r.Violations))
}

// A series is something that is due at every boundary of its period.
type series struct {
	period time.Duration
	grace  time.Duration // how long after its boundary one can still be lost to a fault
	from   time.Time
	times  []time.Time // of those that came
}

// expectReadings makes an endpoint's readings due from now on.
func (l *Ledger) expectReadings(at endpoint, period time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.series[at] = &series{period: period, grace: lag, from: l.now()}
}

// audit adds to the findings so far whatever was due before until and has not
// come. final is what some endpoints hold now, and their state topics must too.
func (l *Ledger) audit(until time.Time, final map[endpoint]tables.Attrs) Report {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := l.report
	r.Violations = slices.Clone(r.Violations)
	defer func(own []*period) { l.excuses = own }(l.excuses)
	outages := l.reportedOutages()
	l.excuses, r.LinkFailures = slices.Concat(l.excuses, outages), len(outages)

	l.auditAlarms(&r)
	for _, id := range slices.Sorted(maps.Keys(l.requests)) {
		l.auditRequest(l.requests[id], &r)
	}
	for at, s := range l.series {
		l.auditSeries("the reading of "+at.String(), s, until, &r.Readings, &r)
	}
	if l.snapshots.period > 0 {
		l.auditSeries("the snapshot", &l.snapshots, until, &r.Snapshots, &r)
	}
	for _, s := range l.lamps {
		if r.Lamps.Due++; s.got == s.want {
			r.Lamps.Got++
		} else if !l.excused(blind|timeless, s.at.Add(-lag), s.at) {
			r.violate("lamp %v is at %v at %s, and its program says %v", s.lamp, s.got, s.at.Format(time.RFC3339), s.want)
		}
	}
	for at, attrs := range final {
		for name, v := range attrs {
			if got := l.latest[at][name]; !got.Equal(v) {
				r.violate("the state of %v is stale: %s is %v, not %v", at, name, got, v)
			}
		}
	}
	return r
}

// reportedOutages returns the times for which the gateway has said that a module was out of reach.
func (l *Ledger) reportedOutages() (outages []*period) {
	open := map[string]*period{}
	for _, u := range l.news {
		switch evt, _ := u.Attrs["EVT"].Number(); {
		case u.Unsure:
		case evt == 404:
			open[u.Module] = &period{excuse: blind, from: u.Time}
			outages = append(outages, open[u.Module])
		case evt == 200 && open[u.Module] != nil:
			open[u.Module].to = u.Time
		}
	}
	// One that never ends is no excuse, or a gateway that gave up would pass.
	return slices.DeleteFunc(outages, func(p *period) bool { return p.to.IsZero() })
}

func (l *Ledger) auditAlarms(r *Report) {
	var missing []string
	for device, alarms := range l.alarms {
		for _, a := range alarms {
			if r.Alarms.Due++; a.received > 0 {
				r.Alarms.Got++
			} else if !l.excused(forgetful|damaged, a.raised, a.raised.Add(lag)) {
				missing = append(missing, fmt.Sprintf("%v of %v at %s", a.count, device, a.raised.Format(time.RFC3339)))
			}
		}
	}
	admitted := 0
	for _, u := range l.news {
		if n, _ := u.Attrs["LOST"].Number(); l.everExcused(overflow) {
			admitted += int(n)
		}
	}
	if len(missing) != admitted {
		r.violate("%d alarms were lost and %d reported as lost: %.300s", len(missing), admitted, strings.Join(missing, ", "))
	}
}

func (l *Ledger) auditSeries(what string, s *series, until time.Time, count *Count, r *Report) {
	got := map[int64]bool{}
	for _, t := range s.times {
		got[t.Truncate(s.period).Unix()] = true
	}
	for due := s.from.Truncate(s.period).Add(s.period); due.Before(until); due = due.Add(s.period) {
		if count.Due++; got[due.Unix()] {
			count.Got++
		} else if !l.excused(blind|damaged|timeless, due.Add(-skew), due.Add(s.grace)) {
			r.violate("%s for %s is missing", what, due.Format(time.RFC3339))
		}
	}
}
