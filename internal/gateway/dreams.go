package gateway

import (
	"cmp"
	"context"
	"crypto/tls"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/dreamstore"
	"lampgate/internal/trace"
	"lampgate/tables"
	"lampgate/wan/dreams"
)

func (g *Gateway) addDreams() error {
	cfg := g.cfg.Dreams
	if cfg == nil {
		return nil
	}
	show := g.tracer("dreams", trace.DNP3)
	bridge, err := dreams.New(cfg.Config, dreams.Options{
		Field: g.monitor, Store: dreamstore.New(g.store), Clock: g.clock, Log: g.log,
		Name:   func(device tables.Address) string { return cmp.Or(g.roster.Name(device), device.String()) },
		Report: func(r dreams.Report) { g.report(commandEvent(r)) },
		Trace: func(sent bool, frames []byte) {
			if sent {
				show(fieldproto.Sent, frames)
			} else {
				show(fieldproto.Received, frames)
			}
		},
	})
	if err != nil {
		return err
	}
	l, err := g.listen("dreams", cfg.Listen)
	if err != nil {
		return err
	}
	l = cfg.Allow.Listener(l, g.log)
	if secure := cfg.TLS(); secure != nil {
		secure.Time = g.clock.Now
		l = tls.NewListener(l, secure)
	}
	g.dreams = bridge
	g.watch("dreams", func(context.Context) error { return bridge.Alive() })
	g.run(func(ctx context.Context) {
		if err := bridge.Run(ctx, l); err != nil {
			g.log.Error("DREAMS has stopped", "err", err) // and the watchdog will notice
		}
	})
	return nil
}

// Dreams returns the bridge, or nil if the wiring has none.
func (g *Gateway) Dreams() *dreams.Bridge { return g.dreams }

// commandEvent is how the central server learns of a command from DREAMS.
func commandEvent(r dreams.Report) tables.Attrs {
	attrs := tables.Attrs{
		"DREAMS": tables.Text(string(r.Result)),
		"SITE":   tables.Number(float64(r.Site)),
		"POINT":  tables.Text(r.Point.String()),
		"VALUE":  tables.Number(r.Value),
	}
	if r.Duration != nil {
		attrs["MINUTES"] = tables.Number(r.Duration.Minutes())
	}
	if r.Reason != "" {
		attrs["DETAIL"] = tables.Text(r.Reason)
	}
	if len(r.OK)+len(r.Failed) > 0 {
		attrs["OK"], attrs["FAILED"] = refList(r.OK), refList(r.Failed)
	}
	return attrs
}

func refList(refs []devices.Ref) tables.Value {
	items := make([]tables.Value, len(refs))
	for i, ref := range refs {
		items[i] = tables.Text(ref.String())
	}
	return tables.List(items...)
}
