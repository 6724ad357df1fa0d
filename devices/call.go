package devices

import (
	"context"
	"errors"
	"maps"
	"strings"

	"lampgate/fieldproto"
	"lampgate/tables"
)

// A Call is a request under way. Those to one endpoint are carried out in the
// order in which they were started.
//
// A call whose context ends before its turn fails and touches nothing. After
// that a set runs to its end, so that its outcome is known.
type Call struct {
	*batch
	endpoint *endpoint
	priority priority
	set      tables.Attrs // nil for a read
	names    []string     // what a read asked for; all if none
	sample   bool
	reading  bool // for the history: it gets the image, and a state without Attrs
	grouped  bool
	detours  uint8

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
	return m.submit(ref, &Call{batch: &batch{ctx: ctx}, priority: command, names: names})
}

// StartSet writes attributes to the device. It succeeds when the module says
// that the device took them, with no read-back. A write that may have happened
// is never repeated unless that is harmless. It does not block.
func (m *Monitor) StartSet(ctx context.Context, ref Ref, attrs tables.Attrs) *Call {
	c := &Call{batch: &batch{ctx: ctx}, priority: command, set: maps.Clone(attrs)}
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
	return m.submit(ref, &Call{batch: &batch{ctx: ctx}, priority: event, sample: true}).Wait()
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
