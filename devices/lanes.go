package devices

import (
	"context"
	"slices"
	"time"
)

// A priority says which lane an endpoint waits in for a buffer. Lower goes first.
type priority uint8

const (
	command       priority = iota
	event                  // what an event touched, and samples
	silentCommand          // commands for devices that missed their last question
	probe                  // any other question to such a device
	fresh                  // what is new or has just been set, and readings
	routine                // the sweep
	idle                   // nothing to do
)

// patience is how long a lane goes unserved before it gets one turn out of order.
func (p priority) patience() time.Duration {
	if p == event {
		return time.Second
	}
	return 10 * time.Second
}

func (p priority) forSilent() bool { return p == silentCommand || p == probe }

// A lane holds endpoints, each once at most, so the device list bounds it. They
// are linked through their own fields, so that waiting takes no memory.
type lane struct {
	head, tail *endpoint
	length     int
	since      time.Time // when it was last served, or ceased to be empty
}

func (l *lane) push(e *endpoint) {
	if e.lane, e.ahead = l, l.tail; l.tail == nil {
		l.head, l.since = e, time.Now()
	} else {
		l.tail.behind = e
	}
	l.tail = e
	l.length++
}

func (l *lane) remove(e *endpoint) {
	if e.ahead == nil {
		l.head = e.behind
	} else {
		e.ahead.behind = e.behind
	}
	if e.behind == nil {
		l.tail = e.ahead
	} else {
		e.behind.ahead = e.ahead
	}
	e.lane, e.ahead, e.behind = nil, nil, nil
	l.length--
}

// want asks for a read of the endpoint, unless one is wanted more urgently.
func (e *endpoint) want(p priority) {
	e.wanted = min(e.wanted, p)
	e.schedule()
}

func (d *device) wantAll(p priority) {
	for e := range d.enabled {
		e.want(p)
	}
}

func (d *device) schedule() {
	for _, e := range d.endpoints {
		if e != nil {
			e.schedule()
		}
	}
}

func (e *endpoint) priority() priority {
	if e.busy || e.gone {
		return idle
	}
	p := idle
	if e.number == 0 || e.device.presence == online && !e.disabled() {
		p = e.wanted // the others wait until the device is known to answer
	}
	for _, c := range e.calls {
		p = min(p, c.priority)
	}
	switch {
	case p == idle || !e.device.silent():
		return p
	case p == command:
		return silentCommand
	}
	return probe
}

// schedule moves the endpoint to the lane that its state calls for.
// It follows every change of that state.
func (e *endpoint) schedule() {
	mod := e.device.route.module
	var to *lane
	if p := e.priority(); p != idle {
		to = &mod.lanes[p]
	}
	if to == e.lane {
		return
	}
	if e.lane != nil {
		e.lane.remove(e)
	}
	if to != nil {
		to.push(e)
		mod.work.Signal()
	}
}

// next waits for the module's next task, or returns nil when ctx ends.
// Its caller sees to it that mod.work is then woken.
func (mod *module) next(ctx context.Context) *task {
	mod.monitor.mu.Lock()
	defer mod.monitor.mu.Unlock()
	for ctx.Err() == nil {
		p := mod.choose()
		if p == idle {
			mod.work.Wait()
			continue
		}
		mod.lanes[p].since = time.Now()
		if t := mod.start(mod.first(p), p); t != nil {
			return t
		}
	}
	return nil
}

// first returns the endpoint whose turn it is in a lane, or nil. The sweep asks a
// device one thing at a time, so that one that has died holds only one buffer.
func (mod *module) first(p priority) *endpoint {
	e := mod.lanes[p].head
	for e != nil && p == routine && e.device.busy() {
		e = e.behind
	}
	return e
}

func (d *device) busy() bool {
	return slices.ContainsFunc(d.endpoints, func(e *endpoint) bool { return e != nil && e.busy })
}

// choose returns the lane to serve: one that has run out of patience, or else
// the most urgent. Silent devices, which hold a buffer for the whole of the
// field's time-out, get half of the buffers at most.
func (mod *module) choose() priority {
	chosen := idle
	for p := range idle {
		switch l := &mod.lanes[p]; {
		case mod.first(p) == nil, p.forSilent() && mod.silentBusy >= max(1, int(mod.status.Protocol.MapCap)/2):
		case chosen == idle:
			chosen = p
		case time.Since(l.since) >= p.patience():
			return p
		}
	}
	return chosen
}
