package modbus

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/mbwire"
	"lampgate/internal/module"
)

const (
	// reopenPause separates tries at a link that has given nothing.
	reopenPause = time.Second
	// A connection that has died without a word looks like silent units.
	deafLimit = 30 * time.Second
)

// The STATUS of the module's interface (table 16).
const (
	statusSound  = 0x0000
	statusFailed = 0x0E01
)

// A line is a client that opens itself again, and counts. But for status and
// count, only the bus's worker uses it.
type line struct {
	endpoint mbwire.Endpoint
	trace    func(fieldproto.Direction, []byte)
	log      *slog.Logger
	module   *module.Module

	client     *mbwire.Client
	reopen     time.Time // the earliest time for that
	unanswered time.Time // since when requests have been

	mu     sync.Mutex
	counts Status
}

func (l *line) status() Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.counts
}

func (l *line) count(change func(*Status)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change(&l.counts)
}

// Do implements mbdevice.Bus.
func (l *line) Do(ctx context.Context, req mbwire.Request, t mbwire.Timing) ([]uint16, error) {
	if err := l.open(ctx); err != nil {
		return nil, err
	}
	if l.unanswered.IsZero() {
		l.unanswered = time.Now()
	}
	words, err := l.client.Do(ctx, req, t)
	_, exception := errors.AsType[mbwire.ExceptionError](err)
	answered := err == nil || exception
	l.count(func(s *Status) {
		s.Requests++
		switch {
		case err == nil, mbwire.Refused(err):
			s.Replies++
		case errors.Is(err, mbwire.ErrTimeout), exception: // a gateway's, for a silent unit
			s.Timeouts++
		case errors.Is(err, mbwire.ErrBadReply):
			s.BadReplies++
		}
	})
	switch {
	case answered:
		l.reopen, l.unanswered = time.Time{}, time.Time{}
		l.setErr(nil)
	case errors.Is(err, mbwire.ErrLink):
		l.close()
		l.setErr(err)
	case l.endpoint.Transport != mbwire.Serial && time.Since(l.unanswered) > deafLimit:
		l.close()
	case errors.Is(err, mbwire.ErrTimeout), errors.Is(err, mbwire.ErrBadReply):
		l.setErr(nil) // the link has held
	}
	return words, err
}

// open sees to it that there is a client.
func (l *line) open(ctx context.Context) (err error) {
	if l.client != nil && l.client.Err() != nil && l.reopen.IsZero() {
		l.close() // many servers drop a connection that has been idle
	}
	if l.client != nil {
		return nil
	}
	if err := l.status().Err; err != nil && time.Now().Before(l.reopen) {
		return err
	}
	l.client, err = l.endpoint.Open(ctx)
	l.reopen, l.unanswered = time.Now().Add(reopenPause), time.Time{}
	if err == nil {
		l.client.Trace(l.trace)
	} else if ctx.Err() == nil {
		l.setErr(err)
	}
	return err
}

func (l *line) close() {
	if l.client != nil {
		l.client.Close()
		l.client = nil
	}
}

// setErr records whether the link works, and logs a change. Opening is not
// proof enough, since a busy server accepts a connection and hangs up.
func (l *line) setErr(err error) {
	was := l.status().Err
	l.count(func(s *Status) {
		if s.Err = err; err != nil && was == nil {
			s.LinkFailures++
		}
	})
	switch {
	case err != nil && was == nil:
		l.module.SetStatus(statusFailed)
		l.log.Warn("the bus cannot be reached", "bus", l.endpoint, "err", err)
	case err == nil && was != nil:
		l.module.SetStatus(statusSound)
		l.log.Info("the bus is open again", "bus", l.endpoint)
	}
}
