package lighting

import (
	"context"
	"time"

	"lampgate/devices"
	"lampgate/tables"
	"lampgate/wan"
)

const (
	// perLine bounds the lamps that are being written behind one module. It
	// fills the module's buffers, yet lets a person's command in within seconds.
	perLine = 32

	// A write that did not help is repeated after firstRest, and then ever more
	// rarely: a dimmer that rounds its level must not be worn out.
	firstRest = 2 * time.Second
	lastRest  = 5 * time.Minute
)

// A chore keeps one side of a lamp right: its light, or its timers.
type chore struct {
	lamp         *lamp
	queued, busy bool
	tries        uint8 // since it was last right, or had news
	rest         *time.Timer
}

// A line is the chores behind one module. Each is in the queue once at most.
type line struct {
	queue []*chore
	busy  int
}

// A write is a set of one endpoint, or a get if it has no attrs.
type write struct {
	ref   devices.Ref
	attrs tables.Attrs
}

func (l *lamp) writes(p pose) []write {
	var writes []write
	for _, o := range p {
		writes = append(writes, write{l.ref(o.endpoint), o.attrs()})
	}
	return writes
}

// assume notes a write that was confirmed.
func (l *lamp) assume(w write) {
	if o := l.outputs.find(w.ref.Endpoint); o != nil {
		if whole := o.put(w.attrs) == int(o.width); whole || o.belief != unknown {
			o.belief = assumed
		}
	} else if t := l.timer(w.ref.Endpoint); t != nil {
		t.put(w.attrs)
		t.belief = min(t.belief, assumed)
	}
}

// due returns the writes that would put a chore right.
func (c *Controller) due(ch *chore) []write {
	switch l := ch.lamp; {
	case !l.online:
		return nil
	case ch == &l.timing:
		return c.timerWrites(l)
	case len(l.questions()) > 0:
		return l.questions()
	default:
		return l.writes(c.corrections(l))
	}
}

// settled reports whether the chore's writes have been read back, and held.
func (c *Controller) settled(ch *chore) bool {
	l := ch.lamp
	if ch == &l.timing && l.timerAssumed() || ch == &l.lighting && l.outputs.has(assumed) {
		return false
	}
	return !ch.busy && len(c.due(ch)) == 0
}

// consider queues a chore that has something to do, unless it is resting.
func (c *Controller) consider(ch *chore) {
	if ch.queued || ch.busy || ch.rest != nil || len(c.due(ch)) == 0 {
		return
	}
	ch.queued = true
	ch.lamp.line.queue = append(ch.lamp.line.queue, ch)
	c.work.raise()
}

// urge is consider after news that makes earlier failures beside the point.
func (c *Controller) urge(ch *chore) {
	ch.wake()
	c.consider(ch)
}

func (ch *chore) wake() {
	if ch.rest != nil {
		ch.rest.Stop()
	}
	ch.tries, ch.rest = 0, nil
}

func (c *Controller) startChores(ctx context.Context) {
	type job struct {
		*chore
		line   *line
		writes []write
	}
	var jobs []job
	c.starting.Lock()
	defer c.starting.Unlock()
	c.mu.Lock()
	for _, line := range c.lines {
		for line.busy < perLine && len(line.queue) > 0 {
			ch := line.queue[0]
			line.queue[0], line.queue, ch.queued = nil, line.queue[1:], false
			writes := c.due(ch)
			switch {
			case len(writes) == 0:
				continue
			case writes[0].attrs == nil:
				ch.lamp.asked = true
			default:
				ch.tries = min(ch.tries+1, 16)
			}
			ch.busy = true
			line.busy++
			jobs = append(jobs, job{ch, line, writes})
		}
	}
	c.mu.Unlock()
	for _, j := range jobs {
		wait := c.startWrites(ctx, j.writes, time.Time{})
		c.background.Go(func() {
			replies := wait()
			c.mu.Lock()
			defer c.mu.Unlock()
			j.line.busy--
			c.work.raise()
			if ctx.Err() == nil {
				c.finishChore(j.chore, j.writes, replies)
			}
		})
	}
}

// startWrites starts sets on the field, and returns the wait for their replies.
func (c *Controller) startWrites(ctx context.Context, writes []write, expires time.Time) func() []wan.Reply {
	waits := make([]func() wan.Reply, len(writes))
	for i, w := range writes {
		r := request(w.ref, w.attrs)
		r.Expires = expires
		waits[i] = c.cfg.Field.Start(ctx, r)
	}
	return func() []wan.Reply {
		replies := make([]wan.Reply, len(waits))
		for i, wait := range waits {
			replies[i] = wait()
		}
		return replies
	}
}

func (c *Controller) finishChore(ch *chore, writes []write, replies []wan.Reply) {
	ch.busy = false
	for i, w := range writes {
		if err := replies[i].Err(); err != nil {
			c.log.Debug("a lamp could not be reached", "endpoint", w.ref, "try", ch.tries, "err", err)
		} else if ch.lamp.online && w.attrs != nil { // a reading comes to Updated
			ch.lamp.assume(w)
		}
	}
	const patience = 5
	switch ch.tries {
	case 0: // it only asked, or was urged meanwhile
		c.consider(ch)
		return
	case patience:
		c.log.Warn("a lamp does not take or keep what is written to it", "endpoint", writes[0].ref, "err", replies[0].Err())
	}
	var rest *time.Timer
	rest = time.AfterFunc(min(firstRest<<(ch.tries-1), lastRest), func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if ch.rest == rest {
			ch.rest = nil
			c.consider(ch)
		}
	})
	ch.rest = rest
}

func (c *Controller) stopChores() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, l := range c.lamps {
		l.lighting.wake()
		l.timing.wake()
	}
}
