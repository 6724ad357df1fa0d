package fieldproto

import (
	"io"
	"math/rand/v2"
	"time"
)

// fifoLen is how many bytes a UART may gather before its driver hands them over.
// On a slow line that silence is longer than the standard's time-outs.
const fifoLen = 16

// A station is one end of the protocol, above its link.
type station interface {
	// receive is given each new frame. The payload is valid until it returns.
	receive(now time.Time, f frame)
	// delivered says whether the peer has the frame last given to send.
	delivered(now time.Time, ok bool)
}

// A link is section 5.1 for either end: framing, ACKs, repeats and duplicates.
// One goroutine owns it, which calls feed for each chunk from the port and tick
// when the alarm rings.
type link struct {
	*port
	Config
	station station
	alarm   *time.Timer
	limit   int // the longest frame accepted

	seq      uint8
	pending  *transmission // unacknowledged; nothing but ACKs may follow it
	lineFree time.Time     // when all that was written will have left the wire

	partial      []byte    // the start of a frame
	partialSince time.Time // when it began to arrive
	lastByte     time.Time
	lastSeq      uint8 // of the last frame other than an ACK
	lastSeqAt    time.Time
}

// A transmission is a frame on its way to the peer.
type transmission struct {
	frame
	probe bool // each try guesses another CRC
	tries int
	first time.Time // when the first try had left the wire
	left  time.Time // when the latest had
	heard time.Time // the last byte of a frame that may be holding up the ACK
}

func newLink(conn io.ReadWriteCloser, cfg Config, s station) *link {
	cfg.Timing = cfg.Timing.withDefaults()
	if cfg.Counters == nil {
		cfg.Counters = new(Counters)
	}
	if cfg.Trace == nil {
		cfg.Trace = func(Direction, []byte) {}
	}
	return &link{
		port:    openPort(conn, cfg.Timing.SessionTimeout+cfg.wire(maxFrame)),
		Config:  cfg,
		station: s,
		alarm:   time.NewTimer(0),
		limit:   maxFrame,
		// After a quick restart the peer would take a reused SEQ for a duplicate.
		seq: uint8(rand.Uint32()),
	}
}

// ready reports whether send may be called.
func (l *link) ready() bool { return l.pending == nil }

func (l *link) send(now time.Time, command Command, payload []byte) {
	l.seq++
	l.pending = &transmission{
		frame: frame{seq: l.seq, command: command, payload: payload, crc: l.CRC},
		probe: l.CRC == CRCAuto,
	}
	l.try(now)
}

func (l *link) try(now time.Time) {
	t := l.pending
	if t.probe {
		t.crc = guesses[t.tries%len(guesses)]
	}
	l.emit(now, t.frame)
	t.left = l.lineFree
	if t.tries++; t.tries == 1 {
		t.first = t.left
	}
	if l.Stream == Reliable && (!t.probe || t.tries == len(guesses)) {
		l.settle(now)
	}
}

// settle ends the pending transmission as delivered.
func (l *link) settle(now time.Time) {
	l.pending = nil
	// At most an ACK can have followed it. Without this correction the estimate
	// would run away on a pty, which is faster than its baud rate says.
	l.lineFree = earlier(l.lineFree, now.Add(l.wire(overhead)))
	l.station.delivered(now, true)
}

// repeat sends the pending frame again, or gives it up.
func (l *link) repeat(now time.Time) {
	t := l.pending
	rounds := t.tries
	if t.probe {
		rounds /= len(guesses)
	}
	// The module would execute a repeat that is too late to count as a duplicate.
	arrives := later(now, l.lineFree).Add(l.wire(overhead + len(t.payload)))
	risky := t.command == CmdMapWrite && arrives.Sub(t.first) >= l.Timing.DuplicateTimeout
	if rounds > l.Timing.SenderRetry || risky {
		l.pending = nil
		l.Counters.NoAcks.Add(1)
		l.station.delivered(now, false)
		return
	}
	if rounds > 0 {
		l.Counters.Retries.Add(1)
	}
	l.try(now)
}

func (l *link) emit(now time.Time, f frame) {
	raw := f.encode()
	backlog := earlier(later(now, l.lineFree), now.Add(l.wire(maxFrame)))
	l.lineFree = backlog.Add(l.wire(len(raw)))
	select {
	case l.out <- raw:
		l.Counters.FramesSent.Add(1)
		l.Counters.BytesSent.Add(uint64(len(raw)))
		l.Trace(Sent, raw)
	default:
		l.Counters.Overflows.Add(1)
	}
}

// feed takes bytes from the stream.
func (l *link) feed(now time.Time, chunk []byte) {
	l.Counters.BytesReceived.Add(uint64(len(chunk)))
	if len(l.partial) == 0 {
		l.partialSince = now
	}
	since, t := l.partialSince, l.pending
	l.partial, l.lastByte = append(l.partial, chunk...), now
	arriving := l.parse(now, false) || len(l.partial) > 0
	// The peer finishes its own frame before it acknowledges ours (5.1.1.1).
	// Frames that begin after the ACK was due are no excuse, or a flood would
	// stop the timer for good.
	if t != nil && arriving && !since.After(t.left.Add(l.ackWait())) {
		t.heard = now
	}
}

// parse handles the frames in l.partial and reports whether there were any.
func (l *link) parse(now time.Time, stale bool) (found bool) {
	b, junk := l.partial, 0
	for junk < len(b) {
		v, n, crc := scan(b[junk:], l.CRC, l.limit, stale)
		if v == incomplete {
			break
		}
		l.partialSince = now
		if v == damaged {
			l.Counters.BadFrames.Add(1)
		}
		if v != sound {
			junk += n
			continue
		}
		l.discard(b[:junk])
		l.accept(now, b[junk:junk+n], crc)
		b, junk, found = b[junk+n:], 0, true
	}
	l.discard(b[:junk])
	l.partial = append(l.partial[:0], b[junk:]...)
	return found
}

func (l *link) discard(b []byte) {
	if len(b) > 0 {
		l.Counters.DiscardedBytes.Add(uint64(len(b)))
		l.Trace(Discarded, b)
	}
}

func (l *link) accept(now time.Time, raw []byte, crc CRC) {
	l.Counters.FramesReceived.Add(1)
	l.Trace(Received, raw)
	f := split(raw, crc)
	if f.command == cmdAck {
		if l.Stream == Basic && l.pending != nil && l.pending.seq == f.seq {
			l.settle(now)
		}
		return
	}
	if l.Stream == Basic {
		l.emit(now, frame{seq: f.seq, command: cmdAck, crc: crc})
		duplicate := f.seq == l.lastSeq && now.Sub(l.lastSeqAt) <= l.Timing.DuplicateTimeout
		l.lastSeq, l.lastSeqAt = f.seq, now
		if duplicate {
			l.Counters.Duplicates.Add(1)
			return
		}
	}
	l.station.receive(now, f)
}

// tick acts on the time-outs that have passed.
func (l *link) tick(now time.Time) {
	// On a busy machine the alarm can overtake bytes that came in time.
	select {
	case chunk := <-l.in:
		l.feed(now, chunk)
	default:
	}
	if passed(l.partialDeadline(), now) {
		l.parse(now, true)
	}
	if passed(l.ackDeadline(), now) {
		l.repeat(now)
	}
}

// setAlarm sets the alarm for the link's next time-out, or the station's if
// that is earlier.
func (l *link) setAlarm(now, station time.Time) {
	if at := earlier(station, earlier(l.partialDeadline(), l.ackDeadline())); at.IsZero() {
		l.alarm.Stop()
	} else {
		l.alarm.Reset(at.Sub(now))
	}
}

func (l *link) ackWait() time.Duration { return l.Timing.AckTimeout + l.wire(fifoLen) }

func (l *link) ackDeadline() time.Time {
	t := l.pending
	if t == nil {
		return never
	}
	longest := t.left.Add(max(l.Timing.SessionTimeout, l.wire(l.limit)))
	return earlier(later(t.left, t.heard), longest).Add(l.ackWait())
}

func (l *link) partialDeadline() time.Time {
	switch {
	case len(l.partial) == 0:
		return never
	case l.Stream == Reliable:
		return l.lastByte.Add(l.Timing.SessionTimeout)
	default:
		return l.lastByte.Add(max(l.Timing.InterCharTimeout, l.wire(fifoLen+overhead)))
	}
}

// never is the deadline of nothing.
var never time.Time

func passed(deadline, now time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }

func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
