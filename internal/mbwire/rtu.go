package mbwire

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/sigurn/crc16"

	"lampgate/fieldproto"
)

const (
	rtuOverhead = 3 // the unit and the CRC

	// Modbus asks for 3.5 characters between frames, and 1.75 ms at least.
	// The S6-300 asks for 4.
	gapChars = 4
	minGap   = 2 * time.Millisecond

	// settleTime is the silence that must follow a failed exchange.
	settleTime = 50 * time.Millisecond

	// A reply is expected for this long after its time-out, or for
	// lateTimeouts of them if that is longer.
	lateWindow   = 3 * time.Second
	lateTimeouts = 5

	// maxNoise bounds what is searched for one reply: room for an echo, another
	// unit's late reply, and the reply itself.
	maxNoise = 3 * maxFrame
)

var crcTable = crc16.MakeTable(crc16.CRC16_MODBUS)

// AppendCRC completes an RTU frame.
func AppendCRC(frame []byte) []byte {
	return binary.LittleEndian.AppendUint16(frame, crc16.Checksum(frame, crcTable))
}

// GoodCRC reports whether an RTU frame ends in its CRC.
func GoodCRC(frame []byte) bool {
	return len(frame) > rtuOverhead && crc16.Checksum(frame, crcTable) == 0
}

// NewRTU returns a client that speaks Modbus RTU on conn, and owns it. One
// character takes charTime on the serial line, which may be beyond a network.
func NewRTU(conn io.ReadWriteCloser, charTime time.Duration) *Client {
	c := &rtu{link: newLink(conn), charTime: charTime, owed: make(map[uint8][]debt)}
	c.heard = time.Now() // the line may be in the middle of a frame
	return &Client{link: c.link, exchange: c.exchange}
}

// Whether the adapter hands back what is sent.
type echo uint8

const (
	echoUnknown echo = iota
	echoAbsent
	echoPresent
)

// missed is what follows from a reply that came with no echo. Where there has
// been one, noise may have damaged it, so it takes a second.
func (e echo) missed() echo {
	if e == echoPresent {
		return echoUnknown
	}
	return echoAbsent
}

// A debt is a request that went unanswered and may yet be answered. An RTU reply
// does not say which registers it holds, so only its shape tells whose it is.
type debt struct {
	Request
	until time.Time
}

type rtu struct {
	*link
	charTime time.Duration
	echo     echo
	failed   bool // the last exchange did
	owed     map[uint8][]debt
}

func (c *rtu) exchange(ctx context.Context, req Request, t Timing) ([]uint16, error) {
	if req.Function == WriteSingle && c.echo == echoUnknown {
		// The reply to this write is a copy of it, so an echo would pass for one.
		// Whatever comes of a read shows whether there is an echo.
		_, err := c.exchange(ctx, Request{Unit: req.Unit, Function: ReadHolding, Address: req.Address, Count: 1}, t)
		if c.echo == echoUnknown {
			return nil, err
		}
	}
	if c.confusable(req) {
		if err := c.settle(ctx, req, t); err != nil {
			return nil, err
		}
	}
	return c.ask(ctx, req, t)
}

// debts returns what the unit of req owes, and the index of the debt that has its shape, or -1.
func (c *rtu) debts(req Request) (debts []debt, alike int) {
	debts = slices.DeleteFunc(c.owed[req.Unit], func(d debt) bool { return time.Now().After(d.until) })
	c.owed[req.Unit] = debts
	return debts, slices.IndexFunc(debts, func(d debt) bool { return d.Function == req.Function && d.Count == req.Count })
}

// confusable reports whether a late reply with other registers would pass for the reply to req.
func (c *rtu) confusable(req Request) bool {
	debts, alike := c.debts(req)
	return alike >= 0 && req.Function.reads() && debts[alike].Address != req.Address
}

// settle asks for a reply of another length. A unit answers in order, so once
// that has come, nothing older will.
func (c *rtu) settle(ctx context.Context, req Request, t Timing) error {
	other := req
	if other.Count -= 2; other.Count < 1 { // some units give registers only in pairs
		other.Count = 3 - req.Count
	}
	if other.check() == nil && !c.confusable(other) {
		if _, err := c.ask(ctx, other, t); err != nil && !Refused(err) {
			return err
		}
	}
	if c.confusable(req) {
		return ErrUnsettled
	}
	return nil
}

// ask sends req, and keeps account of what the unit then owes.
func (c *rtu) ask(ctx context.Context, req Request, t Timing) ([]uint16, error) {
	debts, alike := c.debts(req)
	if err := c.awaitSilence(ctx, t); err != nil {
		return nil, err
	}
	frame := AppendCRC(append([]byte{req.Unit}, req.pdu()...))
	if err := c.write(frame); err != nil {
		return nil, err
	}
	pdu, rest, err := c.awaitReply(ctx, req, frame, t)
	var values []uint16
	if c.failed = err != nil; c.failed {
		c.heard = time.Now()
		c.trace(fieldproto.Discarded, rest)
	} else {
		values, err = req.decode(pdu)
	}

	damaged := c.failed && bytes.HasPrefix(rest, frame[:2])
	switch {
	case err == nil && alike < 0:
		delete(c.owed, req.Unit) // a unit answers in order, so nothing older will come
	case err == nil:
	case len(debts) == 0 && (damaged || !c.failed): // it was answered, though not with data
	case alike >= 0:
		debts[alike].until = lateUntil(t)
	default:
		c.owed[req.Unit] = append(debts, debt{req, lateUntil(t)})
	}
	return values, err
}

func lateUntil(t Timing) time.Time {
	return time.Now().Add(max(lateWindow, lateTimeouts*t.Timeout))
}

// awaitSilence discards input until the line has been quiet for long enough.
func (c *rtu) awaitSilence(ctx context.Context, t Timing) error {
	quiet := max(gapChars*c.charTime, minGap, t.Pause)
	if c.failed {
		quiet = max(quiet, settleTime)
	}
	for limit := time.Now().Add(t.Timeout + maxFrame*c.charTime); ; {
		b, err := c.read(ctx, c.heard.Add(quiet))
		if b == nil {
			return err
		}
		c.trace(fieldproto.Discarded, b)
		if time.Now().After(limit) {
			return fmt.Errorf("%w: the line is never silent, so look for a second master or missing bias resistors", ErrBadReply)
		}
		quiet = max(quiet, settleTime) // adapters deliver a frame in bursts
	}
}

// awaitReply returns the PDU that answers req, or else what came instead.
// It goes by content, since USB and TCP do not keep the gaps between frames.
func (c *rtu) awaitReply(ctx context.Context, req Request, sent []byte, t Timing) (pdu, rest []byte, err error) {
	_, size := req.replyShape()
	deadline := time.Now().Add(t.Timeout + time.Duration(len(sent)+size+rtuOverhead)*c.charTime)
	limit := deadline.Add(t.Timeout + maxFrame*c.charTime)
	mayEcho := c.echo == echoPresent || req.Function.reads()
	echoed := false

	for len(rest) < maxNoise {
		b, err := c.read(ctx, deadline)
		if err != nil {
			return nil, rest, err
		}
		rest = append(rest, b...)
		if _, after, found := bytes.Cut(rest, sent); found && mayEcho {
			c.trace(fieldproto.Discarded, rest[:len(rest)-len(after)])
			rest, mayEcho, echoed, c.echo = after, false, true, echoPresent
		}
		// The first bytes of an echo can happen to be a sound reply.
		midEcho := mayEcho && bytes.HasPrefix(sent, rest) && (c.echo == echoPresent || c.echo == echoUnknown && b != nil)
		if start, end := findReply(rest, req); end > 0 && !midEcho {
			if !echoed && req.Function.reads() {
				c.echo = c.echo.missed()
			}
			c.trace(fieldproto.Discarded, rest[:start])
			c.trace(fieldproto.Received, rest[start:end])
			c.trace(fieldproto.Discarded, rest[end:])
			return rest[start+1 : end-2], nil, nil
		}
		if b == nil {
			break
		}
		if more := c.heard.Add(settleTime + gapChars*c.charTime); more.After(deadline) && more.Before(limit) {
			deadline = more // a frame is still arriving
		}
	}
	return nil, rest, diagnose(rest, req)
}

// findReply searches b for a sound frame that answers req. Before it there may
// be a glitch from a driver turning on, or a late reply to something else.
func findReply(b []byte, req Request) (start, end int) {
	head, size := req.replyShape()
	for ; len(b) > rtuOverhead; b, start = b[1:], start+1 {
		n := size + rtuOverhead
		switch {
		case b[0] != req.Unit:
			continue
		case b[1] == byte(req.Function)|exceptionBit:
			n = 2 + rtuOverhead
		case !bytes.HasPrefix(b[1:], head):
			continue
		}
		if len(b) >= n && GoodCRC(b[:n]) {
			return start, start + n
		}
	}
	return 0, 0
}

// diagnose says why b is not the reply to req.
func diagnose(b []byte, req Request) error {
	_, size := req.replyShape()
	switch {
	case len(b) == 0:
		return ErrTimeout
	case GoodCRC(b) && b[0] != req.Unit:
		return fmt.Errorf("%w: it is from unit %d", ErrBadReply, b[0])
	case GoodCRC(b):
		if _, err := req.decode(b[1 : len(b)-2]); errors.Is(err, ErrBadReply) {
			return err
		}
	case len(b) == size+rtuOverhead:
		return fmt.Errorf("%w: wrong CRC", ErrBadReply)
	}
	return fmt.Errorf("%w: length %d, expected %d", ErrBadReply, len(b), size+rtuOverhead)
}
