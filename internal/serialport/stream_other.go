//go:build !linux

package serialport

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"go.bug.st/serial"
)

// The library closes its descriptor under a read in progress, which could then
// read from whatever reuses the number. So reads return this often, and the
// descriptor is closed between two of them.
const readSlice = 100 * time.Millisecond

// A pumped stream makes the library's blocking calls in goroutines of their own.
type pumped struct {
	net.Conn // what pump has read; a pipe, for its deadlines
	raw      serial.Port
	lock     io.Closer
	life     context.Context
	end      context.CancelFunc
	writing  chan struct{} // holds a token while the driver has a write
	done     chan struct{} // closed when pump has returned
}

func newStream(raw serial.Port, lock io.Closer) (stream, error) {
	if err := raw.SetReadTimeout(readSlice); err != nil {
		return nil, err
	}
	in, out := net.Pipe()
	p := &pumped{Conn: in, raw: raw, lock: lock, writing: make(chan struct{}, 1), done: make(chan struct{})}
	p.life, p.end = context.WithCancel(context.Background())
	context.AfterFunc(p.life, func() { out.Close() })
	go p.pump(out)
	return p, nil
}

func (p *pumped) pump(out io.Writer) {
	defer close(p.done)
	buf := make([]byte, 512)
	for p.life.Err() == nil {
		n, err := p.raw.Read(buf)
		if n > 0 {
			_, _ = out.Write(buf[:n]) // fails only once the port has stopped
		}
		if err != nil {
			p.end()
		}
	}
}

func (p *pumped) Write(b []byte) (int, error) {
	select {
	case p.writing <- struct{}{}:
	case <-p.life.Done():
		return 0, os.ErrClosed
	}
	written := make(chan struct{})
	go func(rest []byte) { // on a copy, since it may outlive this call
		defer func() { <-p.writing }()
		for len(rest) > 0 && p.life.Err() == nil {
			n, err := p.raw.Write(rest)
			if err != nil && !errors.Is(err, syscall.EINTR) {
				p.end()
			}
			rest = rest[n:]
		}
		if len(rest) == 0 {
			close(written)
		}
	}(bytes.Clone(b))

	select {
	case <-written:
		return len(b), nil
	case <-p.life.Done():
		return 0, os.ErrClosed
	}
}

func (p *pumped) interrupt() { p.end() }

func (p *pumped) Close() error {
	<-p.done
	select {
	case p.writing <- struct{}{}:
	default:
		_ = p.raw.ResetOutputBuffer() // makes room, so that the blocked write returns
	}
	return errors.Join(p.raw.Close(), p.lock.Close())
}
