package devices

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"time"

	"lampgate/internal/clock"
)

// calls are the connections of a module that dials the gateway. Each ends the
// one before: a module that redials has given that one up, though a half-open
// connection looks sound from here.
type calls struct {
	listener net.Listener
	patience time.Duration
	latest   chan net.Conn // holds one, until next takes it
	cancel   context.CancelFunc
	done     chan struct{}
}

func answer(listener net.Listener, patience time.Duration, log *slog.Logger) *calls {
	ctx, cancel := context.WithCancel(context.Background())
	c := &calls{listener, patience, make(chan net.Conn, 1), cancel, make(chan struct{})}
	go c.accept(ctx, log)
	return c
}

func (c *calls) accept(ctx context.Context, log *slog.Logger) {
	defer close(c.done)
	var previous net.Conn
	hangUp := func() {
		if previous != nil {
			previous.Close()
		}
	}
	defer hangUp()
	for {
		conn, err := c.listener.Accept()
		if err != nil {
			if ctx.Err() != nil || errors.Is(err, net.ErrClosed) {
				return
			}
			log.Warn("cannot take the module's call", "err", err)
			clock.Sleep(ctx, lastRedial)
			continue
		}
		select {
		case <-c.latest:
		default:
		}
		c.latest <- conn // before the hang-up, so that the link's end is seen to be a redial
		hangUp()
		previous = conn
	}
}

func (c *calls) waiting() bool { return len(c.latest) > 0 }

func (c *calls) next(ctx context.Context) (io.ReadWriteCloser, error) {
	select {
	case conn := <-c.latest:
		return conn, nil
	case <-time.After(c.patience):
		return nil, fmt.Errorf("the module has not dialled %v; check its power, its network and its server address", c.listener.Addr())
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (c *calls) close() {
	c.cancel()
	c.listener.Close()
	<-c.done
}
