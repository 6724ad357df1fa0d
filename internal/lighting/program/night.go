package program

import (
	"cmp"
	"slices"
	"time"
)

// A Schedule is the programs of some lamps, the one that prevails first.
type Schedule []*Program

// A Night is a schedule worked out from one noon to the next.
type Night struct {
	Sky
	Program *Program // nil if none applies; the lamps are then off
	Level   int      // left by the night before
	Steps   []Change // each later than the last
	Skipped []Step   // those that another step has overtaken

	final int // what the next night starts from
}

// A Change is a step with its time.
type Change struct {
	Step
	Time time.Time
	// Sun is the anchor that gave the time. That may be another step's, which this one waited for.
	Sun Anchor
}

// LevelAt returns the level at a time within the night.
func (n *Night) LevelAt(t time.Time) int {
	level := n.Level
	for _, c := range n.Steps {
		if !c.Time.After(t) {
			level = c.Level
		}
	}
	return level
}

// Switchings returns the steps that switch on or off.
func (n *Night) Switchings() (steps []Change) {
	level := n.Level
	for _, c := range n.Steps {
		if (c.Level > 0) != (level > 0) {
			steps = append(steps, c)
		}
		level = c.Level
	}
	return steps
}

// Movable returns the steps that a light sensor may move: those that switch on
// with the evening sun, or off with the morning's.
func (n *Night) Movable() []Change {
	return slices.DeleteFunc(n.Switchings(), func(c Change) bool { return c.Sun == Clock || c.Sun.Morning() == (c.Level > 0) })
}

// On returns the program for the night that begins on d, or nil.
func (s Schedule) On(d Date) *Program {
	for _, p := range s {
		if p.has(d) {
			return p
		}
	}
	return nil
}

// Night returns the night that begins on d.
func (s Schedule) Night(site *Site, d Date) Night {
	level := 0
	if before := d.Add(-1); s.On(before) != nil && s.On(d) != nil {
		level = s.On(before).night(site, before, 0).final
	}
	return s.On(d).night(site, d, level)
}

// NextStep returns the time of the first step after t, if there is one within a year.
func (s Schedule) NextStep(site *Site, t time.Time) (time.Time, bool) {
	first := site.NightOf(t)
	for i := range 367 {
		d := first.Add(i)
		if s.On(d) == nil {
			continue
		}
		n := s.Night(site, d)
		for _, c := range n.Steps {
			if c.Time.After(t) {
				return c.Time, true
			}
		}
		if next := s.Night(site, d.Add(1)); next.LevelAt(n.End) != n.LevelAt(n.End) {
			return n.End, true
		}
	}
	return time.Time{}, false
}

func (p *Program) night(site *Site, d Date, level int) Night {
	n := Night{Sky: site.Sky(d), Program: p, Level: level, final: level}
	if p == nil {
		return n
	}
	changes := n.place(site.order(p.Steps))
	for i, c := range changes {
		idle := c.Level == n.final && c.At.Anchor != Clock && n.Time(c.At.Anchor).IsZero()
		switch last := i == len(changes)-1; {
		case !last && changes[i+1].Time.Equal(c.Time):
			changes[i+1].Sun = cmp.Or(changes[i+1].Sun, c.Sun)
			n.Skipped = append(n.Skipped, c.Step)
			continue
		case idle || c.Time.Equal(n.End):
			n.Skipped = append(n.Skipped, c.Step)
		default:
			n.Steps = append(n.Steps, c)
		}
		n.final = c.Level
	}
	return n
}

// place gives the steps times that keep them in order. The sun's steps have
// the right of way: a clock step that would pass one happens together with it,
// and of steps that happen together, the last holds.
func (s Sky) place(steps []Step) []Change {
	changes := make([]Change, len(steps))
	limit := s.End
	for i, step := range slices.Backward(steps) {
		c := Change{Step: step, Time: earliest(limit, s.anchor(step.At.Anchor, step.At.Offset))}
		if step.At.Anchor != Clock {
			limit = c.Time
		}
		if !s.Time(step.At.Anchor).IsZero() {
			c.Sun = step.At.Anchor
		}
		changes[i] = c
	}
	for i := 1; i < len(changes); i++ {
		changes[i].Time = latest(changes[i].Time, changes[i-1].Time)
	}
	return changes
}

// order puts the steps in the order in which they are meant to happen, which
// is the same on every night. Sorting by each night's times would let "on at
// 06:00" follow "off at sunrise" in summer.
func (s *Site) order(written []Step) []Step {
	var byClock, bySun []Step
	for _, step := range written {
		if step.At.Anchor == Clock {
			byClock = append(byClock, step)
		} else {
			bySun = append(bySun, step)
		}
	}
	earlier := func(a, b Step) int {
		x, y := s.season(a.At), s.season(b.At)
		return cmp.Compare(x.first+x.last, y.first+y.last)
	}
	slices.SortStableFunc(byClock, earlier)
	slices.SortStableFunc(bySun, earlier)

	var ordered []Step
	for len(byClock) > 0 && len(bySun) > 0 {
		next := &bySun
		if s.clockFirst(byClock[0], bySun[0], slices.Index(written, byClock[0]) < slices.Index(written, bySun[0])) {
			next = &byClock
		}
		ordered, *next = append(ordered, (*next)[0]), (*next)[1:]
	}
	return slices.Concat(ordered, byClock, bySun)
}

func (s *Site) clockFirst(byClock, bySun Step, writtenFirst bool) bool {
	at, season := byClock.At.Offset, s.season(bySun.At)
	morningLights := bySun.At.Anchor.Morning() && bySun.Level == 0 && byClock.Level > 0
	switch {
	case at < season.first:
		return true
	case at > season.last:
		return morningLights && writtenFirst
	}
	return morningLights || writtenFirst
}
