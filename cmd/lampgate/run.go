package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"lampgate/internal/cli"
	"lampgate/internal/config"
	"lampgate/internal/gateway"
)

type runCmd struct {
	wiringFlag
	LogJSON bool `name:"log-json" help:"Write the log as JSON lines."`
}

func (c *runCmd) Run(ctx context.Context, s cli.Streams) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	signal.Ignore(syscall.SIGPIPE) // the lights do not depend on who reads the log

	fitSmallBox()

	cfg, err := c.load()
	if err != nil {
		return err
	}
	var level slog.LevelVar
	level.Set(cfg.Gateway.LogLevel)
	var handler slog.Handler = slog.NewTextHandler(s.Err, &slog.HandlerOptions{Level: &level})
	if c.LogJSON {
		handler = slog.NewJSONHandler(s.Err, &slog.HandlerOptions{Level: &level})
	}
	log := slog.New(handler)

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	reloads := make(chan *config.Config)
	go c.reload(ctx, hangups, reloads, log, &level)
	return gateway.Serve(ctx, cfg, gateway.Options{Version: release(), Log: log, ControlSocket: true}, reloads)
}

// fitSmallBox tunes the runtime, unless the environment has.
func fitSmallBox() {
	// The work is nearly all waking up, and a second processor only doubles the switching.
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
	// Memory is scarcer here than time to collect it.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(30)
	}
}

// reload reads the wiring file at each signal, and passes it on unless it has a fault.
func (c *runCmd) reload(ctx context.Context, hangups <-chan os.Signal, reloads chan<- *config.Config, log *slog.Logger, level *slog.LevelVar) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
		}
		cfg, err := c.load()
		if err != nil {
			for fault := range strings.SplitSeq(err.Error(), "\n") {
				log.Error("the wiring file is refused; the running wiring stays", "fault", fault)
			}
			continue
		}
		select {
		case <-ctx.Done():
		case reloads <- cfg:
			level.Set(cfg.Gateway.LogLevel)
		}
	}
}
