package mbwire

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"time"

	"lampgate/fieldproto"
)

// maxFrame is the longest frame in either framing.
const maxFrame = 260

// Timing is what one unit needs of the client.
type Timing struct {
	// Timeout is how long the unit may think. The time that the request and
	// the reply spend on a serial line is added to it.
	Timeout time.Duration

	// Pause is the silence that the unit needs after another unit has spoken.
	Pause time.Duration
}

// A Client asks the units on one link, one request at a time.
// Only Close may be called concurrently with its other methods.
type Client struct {
	link     *link
	exchange func(context.Context, Request, Timing) ([]uint16, error)
	lastUnit uint8
}

// Do sends a request once, and returns the registers that it read. It fails with
// an [ExceptionError], one of this package's errors, or the context's.
func (c *Client) Do(ctx context.Context, req Request, t Timing) ([]uint16, error) {
	if err := req.check(); err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if c.lastUnit == req.Unit {
		t.Pause = 0
	}
	c.lastUnit = req.Unit
	return c.exchange(ctx, req, t)
}

// Trace shows f each frame, and all bytes that are discarded. It must not block or keep the slice.
func (c *Client) Trace(f func(fieldproto.Direction, []byte)) { c.link.tracer = f }

// Err returns why the link has failed, or nil while it has not.
func (c *Client) Err() error { return context.Cause(c.link.life) }

// Close closes the link.
func (c *Client) Close() error {
	c.link.fail(io.ErrClosedPipe)
	return c.link.conn.Close()
}

// A link adds time to a stream: reads that end at a deadline or with a context,
// and the moment at which a byte was last heard.
type link struct {
	conn   io.ReadWriteCloser
	input  chan []byte
	heard  time.Time
	tracer func(fieldproto.Direction, []byte)

	life context.Context // its cause is why the link failed
	stop context.CancelCauseFunc
}

func newLink(conn io.ReadWriteCloser) *link {
	l := &link{conn: conn, input: make(chan []byte, 64)}
	l.life, l.stop = context.WithCancelCause(context.Background())
	go l.pump()
	return l
}

func (l *link) pump() {
	buf := make([]byte, maxFrame)
	for {
		n, err := l.conn.Read(buf)
		if n > 0 {
			select {
			case l.input <- bytes.Clone(buf[:n]):
			case <-l.life.Done():
				return
			}
		}
		if err != nil {
			l.fail(err)
			return
		}
	}
}

func (l *link) trace(d fieldproto.Direction, b []byte) {
	if l.tracer != nil && len(b) > 0 {
		l.tracer(d, b)
	}
}

func (l *link) fail(err error) { l.stop(fmt.Errorf("%w: %w", ErrLink, err)) }

// read returns the next bytes, or none once the deadline has passed.
func (l *link) read(ctx context.Context, deadline time.Time) ([]byte, error) {
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	var b []byte
	select {
	case b = <-l.input:
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-timer.C:
	case <-l.life.Done():
	}
	if b == nil {
		select {
		case b = <-l.input: // what has arrived comes before a time-out or a hang-up
		default:
			return nil, context.Cause(l.life)
		}
	}
	l.heard = time.Now()
	return b, nil
}

// writeLimit ends a write to a peer that has stopped reading.
const writeLimit = 5 * time.Second

func (l *link) write(frame []byte) error {
	watchdog := time.AfterFunc(writeLimit, func() { l.conn.Close() })
	defer watchdog.Stop()
	l.trace(fieldproto.Sent, frame)
	if _, err := l.conn.Write(frame); err != nil {
		l.fail(err)
		return context.Cause(l.life)
	}
	return nil
}
