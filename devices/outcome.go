package devices

import (
	"bytes"
	"maps"

	"lampgate/tables"
)

func (mod *module) release(t *task) {
	if t.priority.forSilent() {
		mod.silentBusy--
		mod.work.Signal()
	}
	t.endpoint.busy = false
}

// putBack undoes start, for a task that has sent the device nothing.
func (mod *module) putBack(t *task) {
	mod.monitor.mu.Lock()
	defer mod.monitor.mu.Unlock()
	e := t.endpoint
	mod.release(t)
	switch {
	case t.call == nil:
	case e.gone:
		t.call.finish(State{}, mod.monitor.notListed(t.ref.Device))
	default:
		e.insert(0, t.call)
	}
	e.want(t.wanted)
	mod.work.Signal() // this buffer will not come back for more
}

// complete records what a task found, and answers its call.
func (mod *module) complete(t *task, err *Error) {
	m := mod.monitor
	m.mu.Lock()
	defer m.unlock()
	e, d := t.endpoint, t.endpoint.device
	mod.release(t)
	defer e.schedule()

	state := State{t.ref, t.cluster, m.now(), t.attrs}
	if t.ref.Endpoint == 0 && t.attrs != nil {
		t.attrs["ONLINE"] = tables.Bool(true)
	}
	if !e.gone {
		if err.unreachable() && d.detour(mod) && t.repeat() {
			return
		}
		mod.learn(t, state, err)
	}
	switch c := t.call; {
	case c == nil:
	case c.reading: // thousands wait to be recorded, and bytes take a fortieth of the memory
		c.image, state.Attrs = t.image, nil
		c.finish(state, err)
	default:
		state.Attrs = maps.Clone(state.Attrs) // the observer has the original
		c.finish(state, err)
	}
}

// repeat queues the task's call again for another module, if that is safe.
func (t *task) repeat() bool {
	c, e := t.call, t.endpoint
	if c == nil || t.once || e.gone || int(c.detours) >= len(e.device.listings)-1 || e.device.route.module.refusal() != nil {
		return false
	}
	c.detours++
	e.wanted = min(e.wanted, t.wanted)
	e.insert(0, c)
	return true
}

// learn updates the device and its endpoint from a finished task.
func (mod *module) learn(t *task, state State, err *Error) {
	e, d := t.endpoint, t.endpoint.device
	if t.endpoints == len(d.endpoints)-1 && (t.descriptors != nil || err != nil && err.Code == CodeBadTable) {
		d.descriptors = t.descriptors
	}
	switch {
	case err.unreachable():
		d.missed(t.priority.forSilent() && e.number == 0)
	case t.heard || err.fromDevice():
		mod.latency = mod.latency.seed(d.latency, t.latency)
		d.latency = t.latency
		wanted := e.wanted
		d.answered()
		if !t.sets() {
			e.wanted = wanted // this very read was the fresh one
		}
	}
	quiet := t.call != nil && t.call.sample && t.wanted == idle && e.told
	if t.attrs != nil && !quiet {
		e.told = e.told && bytes.Equal(e.image, t.image)
		e.image, e.read, e.retried, e.faulty = t.image, state.Time, false, false
		mod.monitor.updated(e, state)
	}
	switch {
	case t.sets() && e.number == 0:
		d.wantAll(fresh) // a restart
	case t.sets():
		e.want(fresh) // whatever the outcome, the state is now in doubt
	case err != nil:
		mod.readFailed(t, err)
	}
}

// readFailed sees to it that a wanted read is tried again, though not in a loop.
func (mod *module) readFailed(t *task, err *Error) {
	e := t.endpoint
	switch {
	case err.Code == CodeLinkDown:
		e.want(t.wanted) // once the link is back
	case err.unreachable() && e.number == 0: // the device's back-off decides
	case !e.retried:
		e.retried = true
		e.want(t.wanted)
	case e.number == 0 && !e.device.online():
		e.device.missed(true) // the module refuses to ask: keep probing
	}
	if err.Code == CodeBadTable || err.fromDevice() {
		mod.status.BadTables++
		if !e.faulty {
			mod.log.Warn("cannot read an endpoint", "endpoint", t.ref, "err", err)
		}
		e.faulty = true
		if e.number == 0 && !e.told {
			mod.monitor.updated(e, e.state()) // it is ONLINE all the same
		}
	}
}
