package gateway

import (
	"context"
	"fmt"
	"io"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/config"
	"lampgate/internal/serialport"
	"lampgate/internal/trace"
)

// addModules prepares a link for each [[module]].
func (g *Gateway) addModules() error {
	for _, m := range g.cfg.Modules {
		link, err := g.link(m)
		if err != nil {
			return err
		}
		g.links = append(g.links, link)
	}
	return nil
}

func (g *Gateway) link(m config.Module) (devices.Module, error) {
	link := devices.Module{Name: m.Name, Dial: g.opts.Links[m.Name], Link: fieldproto.Config{
		Baud: m.Baud, CRC: m.CRC, Timing: m.Timing,
		Counters: new(fieldproto.Counters), Trace: g.tracer(m.Name, trace.FieldControl),
	}}
	if m.Serial == "" {
		link.Link.Stream = fieldproto.Reliable
	}
	switch {
	case link.Dial != nil:
	case m.Serial != "":
		link.Dial = func(context.Context) (io.ReadWriteCloser, error) {
			return serialport.Open(serialport.Config{Path: m.Serial, Baud: m.Baud})
		}
	default:
		l, err := g.listen(fmt.Sprintf("module %q", m.Name), m.Listen)
		if err != nil {
			return link, err
		}
		link.Listener = m.Allow.Listener(l, g.log.With("module", m.Name))
	}
	return link, nil
}

// addMonitor puts the monitor on the links, and has it serve requests.
func (g *Gateway) addMonitor() (err error) {
	g.monitor, err = devices.New(devices.Config{
		Modules: g.links, Poll: devices.Poll(g.cfg.Poll),
		Journal: journal{g}, Observer: &g.observers, Now: g.clock.Now, Log: g.log,
	})
	if err != nil {
		return err
	}
	g.handler = fieldHandler{g}
	g.runField(g.monitor.Run)
	g.watch("monitor", func(context.Context) error { return g.monitor.Alive() })
	return nil
}

// now is the time of day in the gateway's zone.
func (g *Gateway) now() time.Time { return g.clock.Now().In(g.cfg.Gateway.Location) }

// state returns an endpoint's latest state, with its lamp's target if it has one.
func (g *Gateway) state(ref devices.Ref) (devices.State, bool) {
	state, ok := g.monitor.State(ref)
	if ok {
		g.lighting.Annotate(&state)
	}
	return state, ok
}
