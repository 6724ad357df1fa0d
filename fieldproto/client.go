package fieldproto

import (
	"context"
	"fmt"
	"io"
	"time"
)

const (
	// A Client uses no more than this of a module's SIM.OP, which leaves handles
	// to rest after a time-out, and of its MAX.LEN, which keeps one frame from
	// holding a slow line for seconds.
	maxSimOp  = 64
	maxMaxLen = 1024

	// A command that gets 0x02 is sent again after a pause that doubles each
	// time: 2.5 s in all.
	overloadPause   = 20 * time.Millisecond
	overloadRetries = 7
)

// A Client is the gateway's end of a link. Its commands block until they are
// confirmed, and may be called from many goroutines at once; it keeps up to
// SIM.OP of them in progress.
//
// A command fails with an [*Error] if the module refuses it. [ErrNoAck] and
// [ErrTimeout] also fail the commands that wait behind it, as not sent. They
// leave the Client usable, so that the caller can pause and reset as 5.2.3 asks.
// A Client ends only with its stream, which includes one that takes no bytes for
// a SESSION_TIMEOUT.
type Client struct {
	s *session
}

// NewClient starts a Client that owns conn. The caller must close the Client.
func NewClient(conn io.ReadWriteCloser, cfg Config) *Client {
	s := newSession(conn, cfg)
	go s.run()
	return &Client{s}
}

type backgroundKey struct{}

// Background marks the commands sent with the returned context as able to wait.
// They leave the line and the SIM.OP slots to all others, except for one turn in
// sixteen.
func Background(ctx context.Context) context.Context {
	return context.WithValue(ctx, backgroundKey{}, true)
}

// SetLimits gives the Client the module's limits. Until then it keeps to what
// every module can do: one command at a time, in frames of 32 bytes. It uses at
// most 64 commands and 1024 bytes.
func (c *Client) SetLimits(l Limits) {
	l = l.withMinimums(c.s.configured.Timing)
	l.SimOp, l.MaxLen = min(l.SimOp, maxSimOp), min(l.MaxLen, maxMaxLen)
	c.s.limits.Store(&l)
	select {
	case c.s.retuned <- struct{}{}:
	case <-c.Done():
	}
}

// Limits returns the limits in use.
func (c *Client) Limits() Limits { return *c.s.limits.Load() }

// MaxRead returns the largest size for [Client.ReadTable].
func (c *Client) MaxRead() int { return c.Limits().MaxLen - readOverhead }

// MaxWrite returns the most data for [Client.WriteTable].
func (c *Client) MaxWrite() int { return c.Limits().MaxLen - writeOverhead }

// CRC returns the initial value in use, or CRCAuto while it is not known.
func (c *Client) CRC() CRC { return CRC(c.s.knownCRC.Load()) }

// GetVersion returns the module's protocol version (6.2.1).
//
// While the CRC is not known it tries each in turn, an ACK_TIMEOUT apart, and
// keeps that of the confirm. Any other command calls it first if need be. When
// it fails, a detected CRC is forgotten, since the module may have been replaced.
func (c *Client) GetVersion(ctx context.Context) (uint32, error) {
	m, err := c.do(ctx, message{command: CmdGetVersion})
	return m.version, err
}

// Reset has the module stop its mappings and clear its buffers (6.2.2). It goes
// ahead of waiting commands, once those in progress have ended, and nothing is
// sent after it until it is confirmed or has failed.
func (c *Client) Reset(ctx context.Context) error {
	_, err := c.do(ctx, message{command: CmdReset})
	return err
}

// ReadTable reads up to size bytes of one of the module's tables (6.2.3). It
// returns fewer where the table ends.
func (c *Client) ReadTable(ctx context.Context, id, offset, size uint16) ([]byte, error) {
	if err := checkSize(CmdReadTable, int(size), c.MaxRead()); err != nil {
		return nil, err
	}
	m, err := c.do(ctx, message{command: CmdReadTable, Mapping: Mapping{Table: id, Offset: offset, Size: size}})
	if err != nil {
		return nil, err
	}
	if len(m.data) == 0 || len(m.data) > int(size) {
		return nil, fmt.Errorf("%v: asked for %d bytes and got %d: %w", CmdReadTable, size, len(m.data), ErrBadConfirm)
	}
	return m.data, nil
}

// WriteTable writes to one of the module's tables (6.2.4).
func (c *Client) WriteTable(ctx context.Context, id, offset uint16, data []byte) error {
	if err := checkSize(CmdWriteTable, len(data), c.MaxWrite()); err != nil {
		return err
	}
	_, err := c.do(ctx, message{command: CmdWriteTable, Mapping: Mapping{Table: id, Offset: offset}, data: data})
	return err
}

// MapRead has the module start to fill a buffer from a device (6.3.2).
// [Client.MapStatus] tells the outcome.
func (c *Client) MapRead(ctx context.Context, m Mapping) error {
	_, err := c.do(ctx, message{command: CmdMapRead, Mapping: m})
	return err
}

// MapWrite has the module start to send a buffer to a device (6.3.3).
// [Client.MapStatus] tells the outcome.
func (c *Client) MapWrite(ctx context.Context, m Mapping) error {
	_, err := c.do(ctx, message{command: CmdMapWrite, Mapping: m})
	return err
}

// MapStatus returns the state of a buffer (6.3.4). A busy buffer and a failed
// mapping are states, not errors.
func (c *Client) MapStatus(ctx context.Context, buffer uint16) (MapStatus, error) {
	m, err := c.do(ctx, message{command: CmdMapStatus, Mapping: Mapping{Buffer: buffer}})
	if m.code != CodeOK {
		m.Size = 0 // undefined
	}
	return MapStatus{Code: m.code, Size: m.Size}, err
}

// Done is closed when the stream has ended.
func (c *Client) Done() <-chan struct{} { return c.s.life.Done() }

// Err is nil until Done is closed. Then it matches [ErrClosed], and wraps the
// stream's error if there was one.
func (c *Client) Err() error { return context.Cause(c.s.life) }

// Close fails the unfinished commands and closes the stream. It may be called
// more than once.
func (c *Client) Close() error {
	c.s.end(ErrClosed)
	<-c.s.stopped
	return c.s.closeErr
}

func checkSize(command Command, size, most int) error {
	if size < 1 || size > most {
		return fmt.Errorf("%v: %w: %d bytes, where one command carries 1 to %d", command, ErrNotSent, size, most)
	}
	return nil
}

// do sends a request until the module takes it on, and returns its confirm.
func (c *Client) do(ctx context.Context, request message) (message, error) {
	for retry := 0; ; retry++ {
		confirm, err := c.exchange(ctx, request)
		switch code := confirm.code; {
		case err != nil:
			return message{}, fmt.Errorf("%v: %w", request.command, err)
		case code == CodeOK, request.command == CmdMapStatus && (code == CodeBufferBusy || code.FromDevice()):
			return confirm, nil
		case code != CodeTryAgain || retry == overloadRetries:
			return message{}, &Error{Command: request.command, Code: code}
		}
		select {
		case <-time.After(overloadPause << retry):
		case <-ctx.Done(): // the next exchange says so
		case <-c.Done():
		}
	}
}

func (c *Client) exchange(ctx context.Context, request message) (message, error) {
	if request.command != CmdGetVersion && c.CRC() == CRCAuto {
		if _, err := c.GetVersion(ctx); err != nil {
			return message{}, notSent(err)
		}
	}
	k := &call{ctx: ctx, request: request, outcome: make(chan outcome, 1)}
	select {
	case c.s.submitted <- k:
	case <-c.Done():
		return message{}, notSent(c.Err())
	}
	var o outcome
	select {
	case o = <-k.outcome:
	case <-ctx.Done():
		// Only the session knows whether the request has gone out.
		select {
		case c.s.cancelled <- k:
		case <-c.Done():
		}
		o = <-k.outcome
	}
	return o.confirm, o.err
}
