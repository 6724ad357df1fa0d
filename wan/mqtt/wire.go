package mqtt

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"lampgate/wan"
)

const (
	// maxPacket is what a wire lets through: the longest topic with its length,
	// a packet id, and enough of a payload to show that it is too large.
	maxPacket = 2 + 0xFFFF + 2 + wan.MaxRequest + 1
	// maxUnwritten is far more than the windows let out. Only a broker that
	// keeps sending while it reads nothing gets there.
	maxUnwritten = 8 << 20
	// closeLinger is for the last bytes to leave.
	closeLinger = time.Second
)

var errHungUp = errors.New("the broker closed the connection")

// A wire is the connection as paho sees it.
//
// Writes never block, so neither does Publish; the session's watchdog stands in
// for write time-outs. An oversized message arrives cut short, where paho
// would either buffer all of it or drop the connection.
type wire struct {
	net.Conn // beneath TLS and WebSocket, where Close cannot block
	stream   io.ReadWriter

	ended context.Context // its cause says why
	end   context.CancelCauseFunc

	in         *bufio.Reader
	header     []byte // the rest of the current packet's fixed header
	pass, skip int    // its bytes yet to hand on, and then to discard
	message    bool   // it is a PUBLISH
	born       time.Time
	heardAt    atomic.Int64 // since born: any byte
	messageAt  atomic.Int64 // a byte of a PUBLISH

	mu      sync.Mutex
	out     []byte
	closing bool
	wake    signal
}

func newWire(stream io.ReadWriter, raw net.Conn) *wire {
	w := &wire{Conn: raw, stream: stream, in: bufio.NewReader(stream), born: time.Now(), wake: newSignal()}
	w.ended, w.end = context.WithCancelCause(context.Background())
	return w
}

// abort ends the connection at once. The first reason given stands.
func (w *wire) abort(reason error) {
	w.end(reason)
	_ = w.Conn.Close()
}

// Close ends the connection once what was written has left.
func (w *wire) Close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closing = true
	w.wake.raise()
	return w.Conn.SetWriteDeadline(time.Now().Add(closeLinger))
}

func (*wire) SetDeadline(time.Time) error      { return nil }
func (*wire) SetWriteDeadline(time.Time) error { return nil }

func (w *wire) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.out) > maxUnwritten {
		w.abort(errors.New("the broker reads nothing"))
	}
	if err := context.Cause(w.ended); err != nil {
		return 0, err
	}
	w.out = append(w.out, p...)
	w.wake.raise()
	return len(p), nil
}

// drain does the writing, until the connection ends.
func (w *wire) drain() {
	for w.ended.Err() == nil {
		w.mu.Lock()
		out, closing := w.out, w.closing
		w.out = nil
		w.mu.Unlock()
		switch {
		case len(out) > 0:
			if _, err := w.stream.Write(out); err != nil {
				w.abort(err)
			}
		case closing:
			w.abort(errors.New("the broker's answer is not MQTT 3.1.1"))
		default:
			select {
			case <-w.wake:
			case <-w.ended.Done():
			}
		}
	}
}

func (w *wire) Read(p []byte) (int, error) {
	n, err := w.read(p)
	if err == nil {
		return n, nil
	}
	if errors.Is(err, io.EOF) {
		err = errHungUp
	}
	w.abort(err)
	return n, errHungUp // paho would overlook net.ErrClosed, and go on waiting
}

func (w *wire) read(p []byte) (n int, err error) {
	for len(w.header) == 0 && w.pass == 0 && err == nil {
		if w.skip > 0 {
			n, err = w.in.Discard(min(w.skip, w.in.Size()))
			w.skip -= n
		} else {
			err = w.nextPacket()
		}
		w.heard()
	}
	switch {
	case err != nil:
		return 0, err
	case len(w.header) > 0:
		n = copy(p, w.header)
		w.header = w.header[n:]
		return n, nil
	}
	n, err = w.in.Read(p[:min(len(p), w.pass)])
	w.pass -= n
	w.heard()
	return n, err
}

// nextPacket reads a fixed header, and decides how much of the packet to keep.
func (w *wire) nextPacket() error {
	first, err := w.in.ReadByte()
	if err != nil {
		return err
	}
	size, err := binary.ReadUvarint(w.in) // MQTT's remaining length is the same encoding
	if err != nil {
		return err
	}
	w.message = first>>4 == packets.Publish
	if size >= 1<<28 || !w.message && size > maxPacket {
		return fmt.Errorf("the broker announced a packet of %d bytes", size)
	}
	w.pass = int(size)
	if w.message && size > wan.MaxRequest {
		topic, err := w.in.Peek(2)
		if err != nil {
			return err
		}
		w.pass = min(w.pass, 2+int(binary.BigEndian.Uint16(topic))+2+wan.MaxRequest+1)
	}
	w.skip = int(size) - w.pass
	w.header = binary.AppendUvarint([]byte{first}, uint64(w.pass))
	return nil
}

func (w *wire) heard() {
	now := int64(time.Since(w.born))
	w.heardAt.Store(now)
	if w.message {
		w.messageAt.Store(now)
	}
}

func (w *wire) lastHeard() time.Time   { return w.born.Add(time.Duration(w.heardAt.Load())) }
func (w *wire) lastMessage() time.Time { return w.born.Add(time.Duration(w.messageAt.Load())) }

// A signal wakes one goroutine. Raising it never blocks.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
