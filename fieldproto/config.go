package fieldproto

import (
	"cmp"
	"sync/atomic"
	"time"
)

// A Stream is one of the two kinds of link in 5.1.
type Stream uint8

const (
	// Basic is a stream that can lose bytes, such as a serial line. Each frame
	// is acknowledged, and repeated if need be.
	Basic Stream = iota
	// Reliable is a stream that does not, such as TCP.
	Reliable
)

func (s Stream) String() string {
	if s == Reliable {
		return "reliable"
	}
	return "basic"
}

// Timing holds the constants of 5.1.4. The zero Timing means [DefaultTiming].
// In any other, a zero duration takes its default, and a zero SenderRetry means
// no repeats.
type Timing struct {
	AckTimeout       time.Duration
	InterCharTimeout time.Duration
	SessionTimeout   time.Duration
	DuplicateTimeout time.Duration
	SenderRetry      int // repeats after the first transmission
}

// DefaultTiming returns the values of table 1.
func DefaultTiming() Timing {
	return Timing{
		AckTimeout:       300 * time.Millisecond,
		InterCharTimeout: 100 * time.Millisecond,
		SessionTimeout:   10 * time.Second,
		DuplicateTimeout: 5 * time.Second,
		SenderRetry:      3,
	}
}

func (t Timing) withDefaults() Timing {
	d := DefaultTiming()
	if t == (Timing{}) {
		return d
	}
	t.AckTimeout = cmp.Or(t.AckTimeout, d.AckTimeout)
	t.InterCharTimeout = cmp.Or(t.InterCharTimeout, d.InterCharTimeout)
	t.SessionTimeout = cmp.Or(t.SessionTimeout, d.SessionTimeout)
	t.DuplicateTimeout = cmp.Or(t.DuplicateTimeout, d.DuplicateTimeout)
	return t
}

// Config describes one end of a link. The zero value is a basic stream with the
// default timing.
type Config struct {
	Stream Stream
	// Baud is the line's speed at 8N1, by which the time-outs allow for bytes
	// that are still on the wire. Zero means that bytes take no time.
	Baud   int
	CRC    CRC
	Timing Timing
	// Counters, if set, is added to. Successive connections may share it.
	Counters *Counters
	// Trace, if set, sees every frame and all discarded bytes. It must not block,
	// call the Client or keep the slice.
	Trace func(Direction, []byte)
}

// wire returns the time that n bytes spend on the line.
func (c *Config) wire(n int) time.Duration {
	if c.Baud <= 0 {
		return 0
	}
	return time.Duration(n) * 10 * time.Second / time.Duration(c.Baud)
}

// A Direction says what became of traced bytes, as seen from the tracing end.
type Direction uint8

// Sent and Received bytes are one whole frame. Discarded ones are noise or
// damaged frames.
const (
	Sent Direction = iota
	Received
	Discarded
)

func (d Direction) String() string {
	switch d {
	case Sent:
		return "sent"
	case Received:
		return "received"
	default:
		return "discarded"
	}
}

// Counters tell the health of a link. They can be read at any time.
type Counters struct {
	FramesSent     atomic.Uint64 // with ACKs and repeats
	FramesReceived atomic.Uint64 // with ACKs and duplicates
	BytesSent      atomic.Uint64
	BytesReceived  atomic.Uint64
	Retries        atomic.Uint64 // frames repeated for want of an ACK
	Duplicates     atomic.Uint64 // frames that the peer repeated
	BadFrames      atomic.Uint64 // wrong CRC, impossible LEN, or cut short
	DiscardedBytes atomic.Uint64 // in no good frame
	NoAcks         atomic.Uint64 // frames given up
	Timeouts       atomic.Uint64 // commands never confirmed
	Overloads      atomic.Uint64 // confirms with code 0x02
	Strays         atomic.Uint64 // good frames that were late, unasked for or malformed inside
	Overflows      atomic.Uint64 // frames not sent because the stream was too far behind
}

// Limits are what a module says of itself in table 0x0100 (7.2.2).
type Limits struct {
	SimOp          int           // SIM.OP: commands in progress at once
	MaxLen         int           // MAX.LEN: the longest frame
	SessionTimeout time.Duration // TIMEOUT; zero keeps the configured one
}

// withMinimums raises l to what the standard demands of every module.
func (l Limits) withMinimums(t Timing) Limits {
	return Limits{
		SimOp:          max(l.SimOp, 1),
		MaxLen:         max(l.MaxLen, 32),
		SessionTimeout: cmp.Or(max(l.SessionTimeout, 0), t.SessionTimeout),
	}
}
