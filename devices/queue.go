package devices

import (
	"context"
	"slices"

	"lampgate/fieldproto"
)

// Bounds on the calls that wait. One more is refused with [fieldproto.CodeTryAgain].
const (
	maxPerEndpoint = 256
	maxWaiting     = 65536
)

// A batch is the calls that were started together. They share one watch on
// their context, which costs as much memory as a call.
type batch struct {
	ctx     context.Context
	queued  []*Call
	pending int         // of those, not yet finished
	stop    func() bool // ends the watch
}

func (m *Monitor) watch(c *Call) {
	b := c.batch
	b.queued = append(b.queued, c)
	if b.pending++; b.pending > 1 {
		return
	}
	b.stop = context.AfterFunc(b.ctx, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		why := expired(b.ctx)
		for _, c := range b.queued {
			if c.endpoint.withdraw(c) || c.set == nil {
				c.finish(State{}, why)
			}
		}
	})
}

func (m *Monitor) enqueue(e *endpoint, c *Call) *Call {
	d := e.device
	switch refusal := d.route.module.refusal(); {
	case refusal != nil:
		return c.refuse(refusal)
	case c.ctx.Err() != nil:
		return c.refuse(expired(c.ctx))
	case len(e.calls) >= maxPerEndpoint || m.waiting >= maxWaiting:
		return c.refuse(errorf(fieldproto.CodeTryAgain, "too many requests are waiting; try again shortly"))
	case c.priority != command && d.presence == offline:
		if c.sample && d.backoff > sampledBackoff {
			d.probeAfter(sampledBackoff)
		}
		return c.refuse(codeError(fieldproto.CodeDeviceTimeout))
	}
	c.endpoint, c.done = e, make(chan struct{})
	m.watch(c)
	e.insert(len(e.calls), c)
	return c
}

func (e *endpoint) insert(at int, c *Call) {
	e.calls = slices.Insert(e.calls, at, c)
	e.device.route.module.monitor.waiting++
	e.schedule()
}

// withdraw takes a call out of the endpoint's queue, if it is still there.
func (e *endpoint) withdraw(c *Call) bool {
	i := slices.Index(e.calls, c)
	if i < 0 {
		return false
	}
	if e.calls = slices.Delete(e.calls, i, i+1); len(e.calls) == 0 {
		e.calls = nil
	}
	e.device.route.module.monitor.waiting--
	e.schedule()
	return true
}

func (e *endpoint) failCalls(why *Error) {
	for len(e.calls) > 0 {
		c := e.calls[0]
		e.withdraw(c)
		c.finish(State{}, why)
	}
	e.schedule()
}

// refuse ends a call that was never queued.
func (c *Call) refuse(why *Error) *Call {
	c.done, c.err = make(chan struct{}), why
	close(c.done)
	return c
}

// finish ends a queued call, unless it has ended.
func (c *Call) finish(state State, err *Error) {
	select {
	case <-c.done:
		return
	default:
	}
	if err == nil && len(c.names) > 0 {
		state.Attrs, err = pick(state, c.names)
	}
	c.state, c.err = state, err
	if c.pending--; c.pending == 0 {
		c.stop()
	}
	close(c.done)
}
