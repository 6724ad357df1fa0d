package dreams

import (
	"fmt"
	"strings"
	"time"

	"lampgate/devices"
	"lampgate/tables"
	"lampgate/wan/dnp3"
)

// Status is the state of a bridge.
type Status struct {
	Link  dnp3.Status
	Sites []SiteStatus
}

// SiteStatus is the state of one site.
type SiteStatus struct {
	Address, Master uint16
	Profile         Profile

	Live    bool      // its meter answers
	Err     error     // why it does not, if that is known
	Sampled time.Time // the time of its last good values; zero if unknown

	Snapshots, Events Backlog // classes 1 and 2
	Held              int     // further snapshots, which wait for the clock to be set

	Points []Row
}

// A Backlog counts records of one class.
type Backlog struct {
	Waiting int    // not yet confirmed by the master
	Dropped uint64 // for want of room, since the start
}

// A Row is one point of a site, for people to read.
type Row struct {
	Point Point
	Name  string
	Unit  string
	// Step is what one count on the wire is worth, in Unit.
	Step float64
	// Trigger is the change that makes an input's event, or "" if none does.
	// For an output it is the range of commands.
	Trigger string
	// Source says what feeds an input, or where an output goes.
	Source string
	// Unbound marks an input that is sent as 0, and an output that is refused.
	Unbound bool

	// Value is what a poll gets, in Unit. It is null if the point is left out,
	// and always in [Site.Table].
	Value tables.Value
	// Stale marks the last good value of a site that is silent.
	Stale bool
}

// WireUnit returns what one count is worth, such as "0.1 A".
func (r Row) WireUnit() string {
	if r.Step == 1 {
		return r.Unit
	}
	return strings.TrimSpace(decimal(tidy(r.Step)) + " " + r.Unit)
}

// A Directory tells what is known of devices.
type Directory interface {
	// Name returns what people call a device.
	Name(tables.Address) string
	// Lacks reports whether an endpoint is known not to have an attribute.
	// It may be given a [Site.Meter] as it stands.
	Lacks(ref devices.Ref, attribute string) bool
}

// Table returns the site's points, inputs first, or nil if it has no valid profile.
func (s *Site) Table(d Directory) []Row {
	t := profiles[s.Profile]
	if t == nil {
		return nil
	}
	return s.rows(t, d, func(p Point) float64 { return t.output(p).initial })
}

func (s *Site) rows(t *table, d Directory, setting func(Point) float64) []Row {
	rows := make([]Row, 0, len(t.inputs)+len(t.outputs))
	for i := range t.inputs {
		row := &t.inputs[i]
		source, bound := s.origin(row).describe(s, d)
		rows = append(rows, Row{
			Point: row.Point, Name: row.name, Unit: row.unit.name, Step: 1 / s.counts(row),
			Trigger: row.trigger.describe(s, row, setting), Source: source, Unbound: !bound,
		})
	}
	for i := range t.outputs {
		o := &t.outputs[i]
		target, bound := s.describeTarget(t, o, d)
		rows = append(rows, Row{
			Point: o.Point, Name: o.name, Unit: o.unit, Step: 1, Trigger: o.describeRange(), Source: target, Unbound: !bound,
		})
	}
	return rows
}

func (o *output) describeRange() string {
	spans := make([]string, len(o.accepts))
	for i, s := range o.accepts {
		spans[i] = decimal(s.low) + " to " + decimal(s.high)
	}
	return strings.Join(spans, " or ")
}

func (s *Site) describeTarget(t *table, o *output, d Directory) (string, bool) {
	switch o.role {
	case setsBand:
		return "the gateway", true
	case limitsTime:
		var ends []string
		c := s.control(t.limited(o.Point))
		if c.Release != nil {
			ends = append(ends, "commands "+decimal(*c.Release))
		}
		if len(c.Hold) > 0 {
			ends = append(ends, "clears "+describeAll(c.Hold, d, ", "))
		}
		if len(ends) > 0 {
			return fmt.Sprintf("its end %s", strings.Join(ends, " and ")), true
		}
	case actuates:
		if s.reaches(o, d) {
			return describeAll(s.control(o).To, d, ", "), true
		}
	}
	return "not bound", false
}

// Status returns the state of the connection and of each site. It waits for no I/O.
func (b *Bridge) Status() Status {
	status := Status{Link: b.server.Status()}
	for _, s := range b.stations {
		status.Sites = append(status.Sites, s.status())
	}
	return status
}

func (s *station) status() SiteStatus {
	status := SiteStatus{
		Address: s.Address, Master: s.Master, Profile: s.Profile,
		Snapshots: Backlog{s.snapshots.Len(), s.snapshots.Dropped()},
		Events:    Backlog{s.events.Len(), s.events.Dropped()},
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	status.Live, status.Sampled = !s.liveSince.IsZero(), s.keptStamp
	if !status.Live {
		status.Err = s.feeds[0].err
	}
	status.Held = len(s.held)
	status.Snapshots.Dropped += s.heldDropped

	status.Points = s.rows(s.table, s, func(p Point) float64 { return s.setting(p).n })
	for i := range status.Points {
		row := &status.Points[i]
		if i >= len(s.table.inputs) {
			if v := s.setting(row.Point); v.quality == good {
				row.Value = tables.Number(v.n)
			}
		} else if v, current := s.static(i); v.present() {
			row.Value, row.Stale = tables.Number(v.n/s.counts(&s.table.inputs[i])), !current
			// Only a reading tells what a meter lacks.
			row.Unbound = row.Unbound || v == noSource && !s.origin(&s.table.inputs[i]).own()
		}
	}
	return status
}
