package sim

import (
	"context"
	"io"
	"net"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/sim/line"
	"lampgate/tables"
)

// Dial returns the gateway's end of a new connection in memory. It fails while
// the line is unplugged.
func (m *Module) Dial(context.Context) (io.ReadWriteCloser, error) {
	near, far, err := m.Line.Pipe()
	if err != nil {
		return nil, err
	}
	if err := m.admit(); err != nil {
		near.Close()
		return nil, err
	}
	go m.serve(m.cab.life, far) //nolint:errcheck // the gateway sees the connection end
	return near, nil
}

// Serve answers a gateway on a real port until that or ctx ends, and closes it.
func (m *Module) Serve(ctx context.Context, port io.ReadWriteCloser) error {
	conn, err := m.Line.Wrap(port)
	if err != nil {
		return err
	}
	if err := m.admit(); err != nil {
		conn.Close()
		return err
	}
	return m.serve(ctx, conn)
}

// Connect is a module on TCP: it dials the gateway, and again a second after
// each failure, until ctx ends or the cabinet is closed. Set Link.Stream to Reliable.
func (m *Module) Connect(ctx context.Context, dial func(context.Context) (net.Conn, error)) {
	ctx, cancel := within(ctx, m.cab.life)
	defer cancel()
	for ctx.Err() == nil {
		if conn, err := dial(ctx); err == nil {
			_ = m.Serve(ctx, conn) // whatever ended it, dial again
		}
		pause(ctx, time.Second)
	}
}

// within returns a context that ends with either.
func within(ctx, other context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(other, cancel)
	return ctx, func() { stop(); cancel() }
}

// admit has Close wait for one call of serve.
func (m *Module) admit() error {
	defer m.cab.enter().Unlock()
	if m.cab.life.Err() != nil {
		return line.ErrUnplugged
	}
	m.cab.serving.Add(1)
	return nil
}

func (m *Module) serve(ctx context.Context, conn net.Conn) error {
	defer m.cab.serving.Done()
	defer conn.Close()
	h := m.core.Handler(m.cab.life)
	if m.cfg.Wrap != nil {
		h = m.cfg.Wrap(h)
	}
	for {
		m.cab.mu.Lock()
		running := m.running
		m.cab.mu.Unlock()
		boot, cancel := within(ctx, running)
		err := fieldproto.Serve(boot, lent{conn}, m.cfg.Link, m.core.Limits(), handler{h, m})
		cancel()
		if rebooted := running.Err() != nil && m.cab.life.Err() == nil; !rebooted || ctx.Err() != nil {
			return err
		}
		_ = conn.SetReadDeadline(time.Time{}) // a line's cannot fail
	}
}

// lent is a connection that outlasts a reboot: Close only ends its Read.
type lent struct{ net.Conn }

func (l lent) Close() error { return l.SetReadDeadline(time.Now()) }

type handler struct {
	fieldproto.Handler
	m *Module
}

func (h handler) ReadTable(id, offset, size uint16) ([]byte, fieldproto.Code) {
	if id == tables.EventListID {
		h.m.cab.enter().Unlock() // raises the events that have fallen due
	}
	return h.Handler.ReadTable(id, offset, size)
}

func (h handler) ConfirmDelay(c fieldproto.Command) time.Duration {
	if d, ok := h.Handler.(fieldproto.Delayer); ok {
		return d.ConfirmDelay(c)
	}
	m := h.m
	m.cab.mu.Lock()
	defer m.cab.mu.Unlock()
	if m.lateBy <= 0 || m.dice.Float64() >= m.lateShare {
		return 0
	}
	return time.Duration(m.dice.Int64N(int64(m.lateBy)))
}
