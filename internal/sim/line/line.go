// Package line simulates the wire between a gateway and a device: its speed,
// and what a bad one does to frames. It starts no goroutine but in [Line.Wrap],
// and works in a synctest bubble.
package line

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"time"
)

// ErrUnplugged is the error of a line that has been unplugged.
var ErrUnplugged = errors.New("the line is unplugged")

// Config describes a line. The zero value is a perfect one that takes no time.
type Config struct {
	Baud int // at 8N1, in each direction
	Seed uint64
	Faults
}

// Faults are the chances, from 0 to 1, of what may befall each frame in either
// direction. A frame is the bytes of one Write.
type Faults struct {
	Loss    float64 // it never arrives
	Corrupt float64 // one bit is inverted
	Repeat  float64 // it arrives twice
	Noise   float64 // up to 16 stray bytes arrive before it
}

// Stats count frames in both directions.
type Stats struct {
	Frames, Bytes                    int
	Lost, Corrupted, Repeated, Noisy int
}

// A Line outlives the connections that are made over it. It is safe for concurrent use.
type Line struct {
	baud int

	mu          sync.Mutex
	faults      Faults
	dice        [2]*rand.Rand // one for each direction, so that a seed's faults do not depend on timing
	stats       Stats
	unplugged   bool
	silentUntil time.Time
	conns       map[*conn]struct{} // one end of each open connection
}

// New returns a line that is plugged in.
func New(cfg Config) *Line {
	return &Line{
		baud:   cfg.Baud,
		faults: cfg.Faults,
		dice:   [2]*rand.Rand{rand.New(rand.NewPCG(cfg.Seed, 0)), rand.New(rand.NewPCG(cfg.Seed, 1))},
		conns:  make(map[*conn]struct{}),
	}
}

// Pipe returns the two ends of a new connection. Closing either ends it.
func (l *Line) Pipe() (near, far net.Conn, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.unplugged {
		return nil, nil, ErrUnplugged
	}
	out, back := newWire(l.baud), newWire(l.baud)
	a, b := &conn{line: l, tx: out, rx: back}, &conn{line: l, side: 1, tx: back, rx: out}
	l.conns[a] = struct{}{}
	a.key, b.key = a, a
	return a, b, nil
}

// Wrap puts the line between the caller and a real port, which it then owns.
// What one Read of the port returns counts as a frame.
func (l *Line) Wrap(port io.ReadWriteCloser) (net.Conn, error) {
	near, far, err := l.Pipe()
	if err != nil {
		port.Close()
		return nil, err
	}
	relay := func(to io.Writer, from io.Reader) {
		_, _ = io.Copy(to, from) // the caller learns of the end from its own side
		far.Close()
		port.Close()
	}
	go relay(far, port)
	go relay(port, far)
	return near, nil
}

// SetFaults replaces the chances.
func (l *Line) SetFaults(f Faults) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.faults = f
}

// Silence loses every frame for d, and closes nothing.
func (l *Line) Silence(d time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.silentUntil = time.Now().Add(d)
}

// Unplug ends the open connections, and refuses new ones until [Line.Plug].
func (l *Line) Unplug() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unplugged = true
	l.hangUp()
}

// Plug undoes [Line.Unplug].
func (l *Line) Plug() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unplugged = false
}

// HangUp ends the open connections.
func (l *Line) HangUp() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hangUp()
}

func (l *Line) hangUp() {
	for c := range l.conns {
		c.tx.cut(ErrUnplugged)
		c.rx.cut(ErrUnplugged)
	}
	clear(l.conns)
}

// Stats returns the counts so far.
func (l *Line) Stats() Stats {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stats
}

// spoil returns what the far end receives of a frame.
func (l *Line) spoil(side int, frame []byte) []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	dice := l.dice[side]
	befalls := func(chance float64, count *int) bool {
		if chance <= 0 || dice.Float64() >= chance {
			return false
		}
		*count++
		return true
	}
	l.stats.Frames++
	l.stats.Bytes += len(frame)
	if time.Now().Before(l.silentUntil) {
		l.stats.Lost++
		return nil
	}
	if befalls(l.faults.Loss, &l.stats.Lost) {
		return nil
	}
	got := bytes.Clone(frame)
	if befalls(l.faults.Corrupt, &l.stats.Corrupted) {
		got[dice.IntN(len(got))] ^= 1 << dice.IntN(8)
	}
	if befalls(l.faults.Repeat, &l.stats.Repeated) {
		got = append(got, got...)
	}
	if befalls(l.faults.Noise, &l.stats.Noisy) {
		got = append(noise(dice), got...)
	}
	return got
}

// noise is rich in 0xAA, which starts a frame and so does the most harm.
func noise(dice *rand.Rand) []byte {
	b := make([]byte, 1+dice.IntN(16))
	for i := range b {
		if b[i] = byte(dice.Uint32()); dice.IntN(4) == 0 {
			b[i] = 0xAA
		}
	}
	return b
}
