package line

import (
	"io"
	"net"
	"os"
	"sync"
	"time"
)

const (
	fifoSize   = 16   // a UART hands over this many bytes at once
	driverSize = 4096 // Write blocks while this many are unread

	// A real timer rings up to this much late. An answer is dated back by that
	// error, which would otherwise add up over a protocol that waits for each ACK.
	timerError = 2 * time.Millisecond
)

// A wire is one direction of a connection.
type wire struct {
	baud int

	mu                          sync.Mutex
	changed                     sync.Cond
	chunks                      []chunk
	unread                      int
	free                        time.Time // when the last byte written will have arrived
	readDeadline, writeDeadline time.Time
	woke                        time.Time     // when a read last ended its wait
	overslept                   time.Duration // by how much
	err                         error         // read once the chunks are gone
}

type chunk struct {
	data    []byte
	arrives time.Time
}

func newWire(baud int) *wire {
	w := &wire{baud: baud}
	w.changed.L = &w.mu
	return w
}

func (w *wire) duration(n int) time.Duration {
	if w.baud <= 0 {
		return 0
	}
	return time.Duration(n) * 10 * time.Second / time.Duration(w.baud)
}

// change runs f under the lock, and has whoever waits look again.
func (w *wire) change(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
	w.changed.Broadcast()
}

// wait returns at the next change, or at until if that is not zero.
func (w *wire) wait(until time.Time) {
	if !until.IsZero() {
		defer time.AfterFunc(time.Until(until), func() { w.change(func() {}) }).Stop()
	}
	w.changed.Wait()
}

func passed(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }

// write sends data in place of a frame of size bytes. A lost frame takes its time too.
func (w *wire) write(data []byte, size int, back time.Duration) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.err == nil && w.unread >= driverSize {
		if passed(w.writeDeadline) {
			return os.ErrDeadlineExceeded
		}
		w.wait(w.writeDeadline)
	}
	if w.err != nil {
		return io.ErrClosedPipe
	}
	start := time.Now().Add(-back)
	if w.free.After(start) {
		start = w.free
	}
	step := len(data)
	if w.baud > 0 {
		step = fifoSize
	}
	for at := 0; at < len(data); at += step {
		end := min(at+step, len(data))
		w.chunks = append(w.chunks, chunk{data[at:end], start.Add(w.duration(end))})
	}
	w.unread += len(data)
	w.free = start.Add(w.duration(max(size, len(data))))
	w.changed.Broadcast()
	return nil
}

func (w *wire) read(b []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	waited := false
	for ; len(w.chunks) == 0 || !passed(w.chunks[0].arrives); waited = true {
		until := w.readDeadline
		switch {
		case passed(until):
			return 0, os.ErrDeadlineExceeded
		case len(w.chunks) == 0 && w.err != nil:
			return 0, w.err
		case len(w.chunks) > 0 && (until.IsZero() || w.chunks[0].arrives.Before(until)):
			until = w.chunks[0].arrives
		}
		w.wait(until)
	}
	first := &w.chunks[0]
	if waited && w.baud > 0 {
		w.woke, w.overslept = time.Now(), min(time.Since(first.arrives), timerError)
	}
	n := copy(b, first.data)
	if first.data = first.data[n:]; len(first.data) == 0 {
		w.chunks = w.chunks[1:]
	}
	w.unread -= n
	w.changed.Broadcast()
	return n, nil
}

// lateness returns the timer's error in a read that has just ended.
func (w *wire) lateness() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.woke) > timerError {
		return 0
	}
	return w.overslept
}

// cut ends the wire, and loses what is on it.
func (w *wire) cut(err error) { w.change(func() { w.err, w.chunks = err, nil }) }

// A conn is one end of a connection.
type conn struct {
	line   *Line
	key    *conn // the end by which the line knows the connection
	side   int
	tx, rx *wire
}

func (c *conn) Read(b []byte) (int, error) { return c.rx.read(b) }

func (c *conn) Write(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	if err := c.tx.write(c.line.spoil(c.side, b), len(b), c.rx.lateness()); err != nil {
		return 0, err
	}
	return len(b), nil
}

// Close lets the far end read what has been written.
func (c *conn) Close() error {
	c.rx.cut(net.ErrClosed)
	c.tx.change(func() {
		if c.tx.err == nil {
			c.tx.err = io.EOF
		}
	})
	c.line.mu.Lock()
	defer c.line.mu.Unlock()
	delete(c.line.conns, c.key)
	return nil
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.rx.change(func() { c.rx.readDeadline = t })
	return nil
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	c.tx.change(func() { c.tx.writeDeadline = t })
	return nil
}

func (c *conn) SetDeadline(t time.Time) error {
	_ = c.SetReadDeadline(t) // cannot fail
	return c.SetWriteDeadline(t)
}

// loopback lets a connection pass a listener's check of addresses.
var loopback = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}

func (*conn) LocalAddr() net.Addr  { return loopback }
func (*conn) RemoteAddr() net.Addr { return loopback }
