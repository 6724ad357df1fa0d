package mbwire

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"lampgate/fieldproto"
)

// mbapSize is the header before the unit: transaction, protocol and length.
const mbapSize = 6

// NewTCP returns a client that speaks Modbus TCP on conn, and owns it.
func NewTCP(conn io.ReadWriteCloser) *Client {
	c := &tcp{link: newLink(conn)}
	return &Client{link: c.link, exchange: c.exchange}
}

type tcp struct {
	*link
	transaction uint16
	pending     []byte // received, and not yet a whole frame
}

func (c *tcp) exchange(ctx context.Context, req Request, t Timing) ([]uint16, error) {
	if wait := t.Pause - time.Since(c.heard); wait > 0 { // there may be a serial line behind the server
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	c.transaction++
	pdu := req.pdu()
	header := append(appendWords(nil, c.transaction, 0, uint16(1+len(pdu))), req.Unit)
	if err := c.write(append(header, pdu...)); err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(t.Timeout); ; {
		frame, err := c.next(ctx, deadline)
		if err != nil {
			return nil, err
		}
		if binary.BigEndian.Uint16(frame) == c.transaction {
			c.trace(fieldproto.Received, frame)
			if frame[mbapSize] != req.Unit {
				return nil, fmt.Errorf("%w: it is from unit %d", ErrBadReply, frame[mbapSize])
			}
			return req.decode(frame[mbapSize+1:])
		}
		c.trace(fieldproto.Discarded, frame) // a late reply
		if time.Now().After(deadline) {
			return nil, ErrTimeout
		}
	}
}

func (c *tcp) next(ctx context.Context, deadline time.Time) ([]byte, error) {
	for {
		if len(c.pending) >= mbapSize {
			size, ok := tcpSize(c.pending)
			if !ok { // nothing marks where the next frame starts
				c.trace(fieldproto.Discarded, c.pending)
				c.fail(fmt.Errorf("% X is no Modbus TCP header: the server may speak RTU over TCP", c.pending[:mbapSize]))
				return nil, context.Cause(c.life)
			}
			if len(c.pending) >= size {
				frame := c.pending[:size]
				c.pending = c.pending[size:]
				return frame, nil
			}
		}
		b, err := c.read(ctx, deadline)
		if err != nil {
			return nil, err
		}
		if b == nil {
			return nil, c.timedOut()
		}
		c.pending = append(c.pending, b...)
	}
}

// timedOut gives the link up if a frame is unfinished. Were its length wrong,
// the start of the next reply would complete it, and be taken for its data.
func (c *tcp) timedOut() error {
	if len(c.pending) == 0 {
		return ErrTimeout
	}
	c.trace(fieldproto.Discarded, c.pending)
	c.fail(fmt.Errorf("a reply stopped after %d bytes", len(c.pending)))
	return context.Cause(c.life)
}

// tcpSize returns the size of the frame that has this header, if it is one.
func tcpSize(header []byte) (size int, ok bool) {
	size = mbapSize + int(binary.BigEndian.Uint16(header[4:]))
	return size, binary.BigEndian.Uint16(header[2:]) == 0 && size >= mbapSize+2 && size <= maxFrame
}
