package gateway

import (
	"context"

	"lampgate/internal/config"
	"lampgate/internal/lighting"
	"lampgate/tables"
)

// addLighting puts the controller in front of the field, so that a set from any source meets it.
func (g *Gateway) addLighting() error {
	c := lighting.New(lighting.Config{
		Site: g.cfg.Site(), Wiring: g.cfg.LightingWiring(),
		Field: g.handler, Roster: &g.roster, Store: g.store, Clock: g.clock,
		Changed: g.stateChanged, Displaced: g.reportDisplaced, Log: g.log,
	})
	g.lighting, g.handler = c, c
	g.observe(c)
	g.onReload(func(cfg *config.Config) { c.Reload(cfg.LightingWiring()) })
	g.run(c.Run)
	g.watch("lighting", func(context.Context) error { return c.Alive() })
	return nil
}

// Lighting returns the controller of the lamps, which exists even with no program.
func (g *Gateway) Lighting() *lighting.Controller { return g.lighting }

// reportDisplaced tells the central server that what it set no longer applies.
func (g *Gateway) reportDisplaced(sections []string) {
	names := make([]tables.Value, len(sections))
	for i, section := range sections {
		names[i] = tables.Text(section)
	}
	g.report(tables.Attrs{"REWIRED": tables.List(names...)})
}
