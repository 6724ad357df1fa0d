package gateway

import (
	"context"

	"lampgate/internal/config"
	"lampgate/internal/lighting/faults"
)

// addFaults has the detector hear the monitor after the controller, whose targets it judges by.
func (g *Gateway) addFaults() error {
	d := faults.New(faults.Config{
		Settings: g.cfg.Faults.Settings(), Poll: g.cfg.Poll.State,
		Monitor: g.monitor, Lights: g.Lighting(), Site: g.Lighting().Site(),
		Roster: &g.roster, Clock: g.clock, Store: g.store,
		Raise: g.raise, Record: g.record, Log: g.log,
	})
	g.faults = d
	g.observe(d)
	g.onReload(func(cfg *config.Config) { d.Reload(cfg.Faults.Settings()) })
	g.run(d.Run)
	g.watch("faults", func(context.Context) error { return d.Alive() })
	return nil
}

// Faults returns the detector, which exists even if every fault is ignored.
func (g *Gateway) Faults() *faults.Detector { return g.faults }
