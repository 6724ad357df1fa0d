package gateway

import (
	"context"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/config"
	"lampgate/internal/trace"
	"lampgate/internal/watchdog"
)

// hooks are where the parts attach themselves. They are fixed once New returns.
type hooks struct {
	loops      []func(context.Context)
	fieldLoops []func(context.Context)
	releases   []func()
	observers  observers
	reloaders  []func(*config.Config)
	checks     []watchdog.Check
}

// run has Run start a loop, which must return when its context ends.
func (h *hooks) run(loop func(context.Context)) { h.loops = append(h.loops, loop) }

// runField is run for a loop that the others depend on. It is stopped after them.
func (h *hooks) runField(loop func(context.Context)) { h.fieldLoops = append(h.fieldLoops, loop) }

// onRelease has f called once every loop has ended, or if New fails; the last added first.
func (h *hooks) onRelease(f func()) { h.releases = append(h.releases, f) }

// observe has o hear the monitor.
func (h *hooks) observe(o devices.Observer) { h.observers = append(h.observers, o) }

// onReload has f take a new wiring in place. Only the sections that
// [config.Config.SameLinks] ignores can differ; any other change is a new Gateway.
// The roster has the file's names by then. Its groups are the lighting controller's
// to set, since the central server's may prevail.
func (h *hooks) onReload(f func(*config.Config)) { h.reloaders = append(h.reloaders, f) }

// watch adds a check that the watchdog depends on.
func (h *hooks) watch(name string, alive func(context.Context) error) {
	h.checks = append(h.checks, watchdog.Check{Name: name, Alive: alive})
}

// tracer returns what shows one link's frames to those who watch.
func (g *Gateway) tracer(link string, p trace.Protocol) func(fieldproto.Direction, []byte) {
	return func(d fieldproto.Direction, frame []byte) {
		if g.traces.Watched() {
			g.traces.Send(trace.Frame{Time: g.now(), Link: link, Protocol: p, Direction: d, Bytes: frame})
		}
	}
}

// observers hear the monitor in the order in which they were added.
type observers []devices.Observer

func (all *observers) Listed(module string, list []devices.Device) {
	for _, o := range *all {
		o.Listed(module, list)
	}
}

func (all *observers) Updated(state devices.State, changed bool) {
	for _, o := range *all {
		o.Updated(state, changed)
	}
}

func (all *observers) Raised(e devices.Event) {
	for _, o := range *all {
		o.Raised(e)
	}
}
