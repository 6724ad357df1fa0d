package gateway

import (
	"context"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/control"
)

// addControl serves the lampgate commands. A disk that has no room for the
// socket must not keep the lights off, so that is only logged, and tried again.
func (g *Gateway) addControl() error {
	if !g.opts.ControlSocket {
		return nil
	}
	g.run(func(ctx context.Context) {
		api := g.api("socket")
		for logged := false; ; logged = true {
			if err := control.Serve(ctx, g.cfg.Gateway.DataDir, api); err != nil && !logged {
				g.log.Error("lampgate status and the other commands cannot reach this gateway", "err", err)
			}
			if !clock.Sleep(ctx, 30*time.Second) {
				return
			}
		}
	})
	return nil
}
