package gateway

import (
	"context"
	"net/http"
	"sync/atomic"

	"lampgate/internal/console"
	"lampgate/internal/console/api"
)

type consolePart struct {
	history *console.History
	lampSum atomic.Pointer[lampSum]
}

// addConsole comes last, since it shows every other part.
func (g *Gateway) addConsole() error {
	g.console.history = console.NewHistory(g.store)
	c := g.cfg.Console
	if c == nil {
		return nil
	}
	l, err := g.listen("the console", c.Listen)
	if err != nil {
		return err
	}
	server := console.New(console.Config{
		Gateway: view{g}, Checks: g.checks, Log: g.log,
		PasswordHash: c.PasswordHash.Reveal(), Hosts: c.Names(), TLS: c.TLS,
	})
	g.run(view{g}.recordPower)
	g.run(func(ctx context.Context) {
		if err := server.Serve(ctx, l); err != nil {
			g.log.Error("the console has stopped", "err", err)
		}
	})
	return nil
}

// api returns the JSON API with no guards. Its commands are logged as from source.
func (g *Gateway) api(source string) http.Handler { return api.New(view{g}, source) }

// PowerHistory returns what the console's chart is drawn from.
func (g *Gateway) PowerHistory() *console.History { return g.console.history }
