package gateway

import (
	"context"
	"fmt"

	"lampgate/internal/config"
	"lampgate/internal/watchdog"
)

// Serve runs a gateway until ctx ends, under systemd's watchdog if there is one.
//
// It takes each wiring from reloads: in place if the links stay the same, and
// otherwise by starting the gateway anew. If the new one cannot start, as when
// its port is taken, the old wiring comes back.
func Serve(ctx context.Context, cfg *config.Config, opts Options, reloads <-chan *config.Config) error {
	g, err := New(cfg, opts)
	for err == nil {
		var next *config.Config
		if cfg, next = g.serve(ctx, reloads); next == nil {
			return nil
		}
		log := g.log
		if g, err = New(next, opts); err != nil {
			log.Error("the new wiring cannot start; going back to the old one", "err", err)
			if g, err = New(cfg, opts); err != nil {
				err = fmt.Errorf("the old wiring cannot start again: %w", err)
			}
		}
	}
	return err
}

// serve runs g until ctx ends, or a wiring comes that needs a new gateway.
// It returns the wiring that was last in force, and that one.
func (g *Gateway) serve(ctx context.Context, reloads <-chan *config.Config) (last, next *config.Config) {
	running, stop := context.WithCancel(ctx)
	loops := start(running, []func(context.Context){
		g.Run,
		func(ctx context.Context) { watchdog.Run(ctx, g.log, g.checks...) },
	})
	defer loops.Wait()
	defer stop()
	watchdog.Ready(g.log)
	for last = g.cfg; ; last = next {
		select {
		case <-ctx.Done():
			watchdog.Stopping(g.log)
			return last, nil
		case next = <-reloads:
		}
		if !g.Reload(next) {
			g.log.Info("the wiring's links have changed; starting anew")
			return last, next
		}
	}
}

// Reload takes a new wiring in place, or reports false if its links differ.
// Calls must not overlap.
func (g *Gateway) Reload(cfg *config.Config) bool {
	if !g.cfg.SameLinks(cfg) {
		return false
	}
	g.roster.SetNames(cfg.Names())
	for _, reload := range g.reloaders {
		reload(cfg)
	}
	g.log.Info("wiring reloaded")
	return true
}
