package faults

import (
	"slices"
	"time"

	"lampgate/devices"
)

// A verdict is what the latest readings say of one fault in one place.
type verdict uint8

const (
	unknown verdict = iota // they cannot tell: a lamp that is off proves nothing
	stale                  // they will tell shortly, and nothing changes until then
	good
	bad
	moot // another fault says it better
)

// A finding is a verdict with its grounds.
type finding struct {
	verdict verdict
	// read is when the oldest of the readings behind it was taken. A debounce
	// ends only once all of them have been taken again, so a level and a power
	// that belong to different moments never make a fault.
	read time.Time
	wait time.Duration // the debounce

	cause  Cause
	detail Detail
}

// A subject is a fault's name and its place: an endpoint, or else a module.
type subject struct {
	name   Name
	ref    devices.Ref
	module string
}

// A condition follows a subject that has a fault or is suspected of one.
// Healthy subjects have none, which keeps a large cabinet cheap.
type condition struct {
	subject
	fault  *Fault  // nil while it is only suspected; lamps may share one
	latest finding // that was good, bad or moot

	// A streak is an unbroken run of findings that contradict fault.
	since time.Time // zero if there is none
	noted time.Time // its latest finding
	ripe  time.Time // when it outlasted its debounce; zero until then
}

func (c *condition) inDoubt() bool { return !c.since.IsZero() }
func (c *condition) isRipe() bool  { return !c.ripe.IsZero() }
func (c *condition) breakStreak()  { c.since, c.ripe = time.Time{}, time.Time{} }

// note debounces a finding. Faults start and end only in the next pass, which
// can see what else has happened.
func (d *Detector) note(s subject, f finding, now time.Time) {
	c := d.conditions[s]
	switch {
	case f.verdict == stale:
		return
	case c != nil:
	case f.verdict != bad || slices.Contains(d.settings.Ignore, s.name):
		return
	default:
		c = &condition{subject: s}
		d.conditions[s] = c
	}
	if f.verdict != unknown {
		c.latest = f
	}
	if f.verdict == unknown || (f.verdict == bad) == (c.fault != nil) {
		d.acquit(c)
		return
	}
	if c.noted = now; !c.inDoubt() {
		c.since = now
		d.hurry(d.settings.tick())
	}
	if !c.isRipe() && (f.wait == 0 || f.read.Sub(c.since) >= f.wait) {
		c.ripe = now
		if f.wait == 0 {
			d.hurry(0)
		}
	}
}

// acquit ends a streak, and forgets a mere suspicion.
func (d *Detector) acquit(c *condition) {
	if c.breakStreak(); c.fault == nil {
		delete(d.conditions, c.subject)
	}
}

// troubled reports whether the subject has a fault or is suspected of one.
func (d *Detector) troubled(s subject) bool { return d.conditions[s] != nil }

// faultOf returns the subject's open fault, or nil.
func (d *Detector) faultOf(s subject) *Fault {
	if c := d.conditions[s]; c != nil {
		return c.fault
	}
	return nil
}

// grade judges a value by how far it is beyond its limit. An open fault ends
// only a margin inside the limit, so a value that hovers there makes one fault.
func (d *Detector) grade(s subject, beyond, margin float64) verdict {
	switch {
	case beyond > 0:
		return bad
	case beyond > -margin && d.faultOf(s) != nil:
		return unknown
	default:
		return good
	}
}
