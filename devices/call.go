package devices

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"lampgate/fieldproto"
	"lampgate/tables"
)

// Bounds on the calls that wait. One more is refused with [fieldproto.CodeTryAgain].
const (
	maxPerEndpoint = 256
	maxWaiting     = 65536
)

// A Call is a request under way. Those to one endpoint are carried out in the
// order in which they were started.
//
// A call whose context ends before its turn fails and touches nothing. After
// that a set runs to its end, so that its outcome is known.
type Call struct {
	ctx      context.Context
	priority priority
	set      tables.Attrs // nil for a read
	names    []string     // what a read asked for; all if none
	sample   bool
	reading  bool // for the history: it gets the image, and a state without Attrs
	grouped  bool
	detours  int

	stop  func() bool // ends the watch on ctx
	done  chan struct{}
	state State
	image []byte
	err   *Error
}

// Wait returns the call's outcome. The State is that of a read; the error is an [*Error].
func (c *Call) Wait() (State, error) {
	<-c.done
	if c.err != nil {
		return State{}, c.err
	}
	return c.state, nil
}

// StartGet reads attributes from the device, or all of them if none are named.
// Names may be in any letter case. It does not block.
func (m *Monitor) StartGet(ctx context.Context, ref Ref, names ...string) *Call {
	return m.submit(ref, &Call{ctx: ctx, priority: command, names: names})
}

// StartSet writes attributes to the device. It succeeds when the module says
// that the device took them, with no read-back. A write that may have happened
// is never repeated unless that is harmless. It does not block.
func (m *Monitor) StartSet(ctx context.Context, ref Ref, attrs tables.Attrs) *Call {
	c := &Call{ctx: ctx, priority: command, set: maps.Clone(attrs)}
	if len(attrs) == 0 {
		return c.refuse(errNothingToSet)
	}
	return m.submit(ref, c)
}

var errNothingToSet = errorf(fieldproto.CodeBadValue, "there are no attributes to set")

// Get is [Monitor.StartGet], and waits.
func (m *Monitor) Get(ctx context.Context, ref Ref, names ...string) (State, error) {
	return m.StartGet(ctx, ref, names...).Wait()
}

// Set is [Monitor.StartSet], and waits.
func (m *Monitor) Set(ctx context.Context, ref Ref, attrs tables.Attrs) error {
	_, err := m.StartSet(ctx, ref, attrs).Wait()
	return err
}

// Sample is Get for those who read every second. It yields to commands, fails
// at once for a device that is offline, and does not reach the [Observer].
func (m *Monitor) Sample(ctx context.Context, ref Ref) (State, error) {
	return m.submit(ref, &Call{ctx: ctx, priority: event, sample: true}).Wait()
}

func (m *Monitor) submit(ref Ref, c *Call) *Call {
	m.mu.Lock()
	defer m.mu.Unlock()
	e, missing := m.find(ref)
	if missing != nil {
		return c.refuse(missing)
	}
	if err := e.checkSet(c.set); err != nil {
		return c.refuse(asError(err))
	}
	return m.enqueue(e, c)
}

// checkSet finds what can be found wrong with attrs without asking the device.
func (e *endpoint) checkSet(attrs tables.Attrs) error {
	if len(attrs) == 0 {
		return nil
	}
	if _, err := e.table().Encode(e.image, attrs); !errors.Is(err, tables.ErrNeedImage) {
		return err
	}
	return nil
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
	c.done = make(chan struct{})
	c.stop = context.AfterFunc(c.ctx, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if e.withdraw(c) || c.set == nil {
			c.finish(State{}, expired(c.ctx))
		}
	})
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
	c.stop()
	close(c.done)
}

func pick(state State, names []string) (tables.Attrs, *Error) {
	picked := make(tables.Attrs, len(names))
	for _, name := range names {
		upper := strings.ToUpper(name)
		value, ok := state.Attrs[upper]
		if !ok {
			return nil, errorf(fieldproto.CodeBadValue, "%w: the %s table has no %.40q",
				tables.ErrUnknown, tables.ForCluster(state.Cluster).Name, name)
		}
		picked[upper] = value
	}
	return picked, nil
}
