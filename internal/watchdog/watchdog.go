// Package watchdog tells systemd when the gateway is ready, and that it is
// still alive. Outside systemd it does nothing.
package watchdog

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// Ready says that start-up is over.
func Ready(log *slog.Logger) { notify(log, daemon.SdNotifyReady) }

// Stopping says that shutdown has begun.
func Stopping(log *slog.Logger) { notify(log, daemon.SdNotifyStopping) }

// Status sets the line that "systemctl status" shows.
func Status(log *slog.Logger, text string) {
	notify(log, "STATUS="+strings.ReplaceAll(text, "\n", "; "))
}

func notify(log *slog.Logger, state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		log.Warn("cannot notify systemd", "error", err)
	}
}

// A Check tells whether one of the gateway's loops still turns. It must not
// fail because a peer is down, which a restart would not mend.
type Check struct {
	Name string

	// Alive returns nil if the loop is alive. It may block, on a lock or a round
	// trip through the loop; not returning by the time ctx ends is a failure.
	Alive func(ctx context.Context) error
}

// Run feeds systemd's watchdog for as long as every check passes, until ctx
// ends. It returns at once if the service has no watchdog.
func Run(ctx context.Context, log *slog.Logger, checks ...Check) {
	timeout, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		log.Warn("cannot read the watchdog's settings", "error", err)
	}
	if timeout > 0 {
		// A quarter, so that one slow round does not cost a restart.
		watch(ctx, log, timeout/4, checks, func() { notify(log, daemon.SdNotifyWatchdog) })
	}
}

func watch(ctx context.Context, log *slog.Logger, period time.Duration, checks []Check, feed func()) {
	probes := make([]probe, len(checks))
	for i, c := range checks {
		probes[i].Check = c
	}
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		if allAlive(ctx, log, period, probes) {
			feed()
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func allAlive(ctx context.Context, log *slog.Logger, limit time.Duration, probes []probe) bool {
	round, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for i := range probes {
		if err := probes[i].ask(round); err != nil {
			if ctx.Err() == nil {
				log.Error("a loop is not alive; systemd will restart the gateway unless it recovers", "loop", probes[i].Name, "error", err)
			}
			return false
		}
	}
	return true
}

// A probe runs a check on the side, so that one that hangs can be named in the log.
type probe struct {
	Check
	answer chan error // non-nil while a call is under way; a hung check is not called again
}

func (p *probe) ask(ctx context.Context) error {
	if p.answer == nil {
		answer := make(chan error, 1)
		go func() { answer <- p.Alive(ctx) }()
		p.answer = answer
	}
	select {
	case err := <-p.answer:
		p.answer = nil
		return err
	case <-ctx.Done():
		return errors.New("it did not answer in time")
	}
}
