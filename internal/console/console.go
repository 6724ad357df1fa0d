// Package console is the gateway's web console: one embedded page, the JSON API
// behind it, /metrics and /healthz, and the guards around them.
//
// It runs nothing but a listener. The page polls while it is in view, so a
// console that nobody looks at costs nothing.
package console

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"lampgate/internal/console/api"
	"lampgate/internal/watchdog"
)

const (
	maxConnections = 64
	maxHeaderBytes = 16 << 10
)

// Config describes a Console. Gateway and Log are required.
type Config struct {
	Gateway api.Gateway
	Checks  []watchdog.Check // for /healthz
	Log     *slog.Logger

	PasswordHash string      // bcrypt; if it is empty, whoever can connect may command
	Hosts        []string    // names to answer to, in lower case, besides localhost and those of the certificate
	TLS          *tls.Config // nil for plain HTTP
}

// A Console is an [http.Handler] with all its guards.
type Console struct {
	cfg    Config
	routes http.Handler
}

// New returns a console that does nothing until it is served.
func New(cfg Config) *Console {
	lock := newLock(cfg.PasswordHash, cfg.Log)
	mux := http.NewServeMux()
	mux.Handle("/api/", lock.guard(api.New(cfg.Gateway, "console")))
	mux.Handle("GET /metrics", lock.guard(metrics{cfg.Gateway}))
	mux.Handle("GET /healthz", &health{checks: cfg.Checks})
	mux.Handle("GET /session", lock.guard(http.HandlerFunc(lock.describe)))
	mux.HandleFunc("POST /session", lock.signIn)
	mux.HandleFunc("DELETE /session", lock.signOut)
	mux.HandleFunc("/", servePage)
	return &Console{cfg, mux}
}

// Serve answers on l until ctx ends, closes it, and waits for the commands under way.
func (c *Console) Serve(ctx context.Context, l net.Listener) error {
	l = netutil.LimitListener(l, maxConnections)
	if c.cfg.TLS != nil {
		l = tls.NewListener(l, c.cfg.TLS)
	}
	// A command outlasts its connection: a blink has yet to put its lamps back.
	var serving sync.RWMutex
	defer serving.Lock()
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if serving.TryRLock() {
				defer serving.RUnlock()
				c.ServeHTTP(w, r)
			}
		}),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       30 * time.Second,
		WriteTimeout:      time.Minute, // the API extends it for commands and streams
		IdleTimeout:       30 * time.Second,
		MaxHeaderBytes:    maxHeaderBytes,
		// Each failed handshake is a line, and anyone can cause one.
		ErrorLog: slog.NewLogLogger(c.cfg.Log.Handler(), slog.LevelDebug),
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("console: %w", err)
	}
	return nil
}
