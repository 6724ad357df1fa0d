package fieldproto

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"
)

// maxUnwritten bounds the frames that wait for Write. Only a peer that floods
// without reading can reach it.
const maxUnwritten = 512

var errStalled = errors.New("the stream has stopped taking bytes")

// A port turns a stream's blocking calls into channels, so that the goroutine
// that owns the link never waits for I/O.
type port struct {
	conn io.ReadWriteCloser
	in   chan []byte // a chunk is valid until the next is received
	out  chan []byte

	life    context.Context // its cause is why the stream ended
	end     context.CancelCauseFunc
	readers chan struct{} // closed when reading has stopped
}

// openPort ends the stream when one Write takes longer than patience.
func openPort(conn io.ReadWriteCloser, patience time.Duration) *port {
	p := &port{
		conn:    conn,
		in:      make(chan []byte),
		out:     make(chan []byte, maxUnwritten),
		readers: make(chan struct{}),
	}
	p.life, p.end = context.WithCancelCause(context.Background())
	go p.read()
	go p.write(patience)
	return p
}

func (p *port) fail(err error) { p.end(fmt.Errorf("%w: %w", ErrClosed, err)) }

func (p *port) read() {
	defer close(p.readers)
	filling, lent := make([]byte, 512), make([]byte, 512)
	for p.life.Err() == nil {
		n, err := p.conn.Read(filling)
		if n > 0 {
			select {
			case p.in <- filling[:n]:
				filling, lent = lent, filling
			case <-p.life.Done():
			}
		}
		if err != nil {
			p.fail(err)
		}
	}
}

func (p *port) write(patience time.Duration) {
	watchdog := time.AfterFunc(patience, func() { p.fail(errStalled) })
	for watchdog.Stop(); ; watchdog.Stop() {
		select {
		case b := <-p.out:
			watchdog.Reset(patience)
			for len(b) > 0 && p.life.Err() == nil {
				n, err := p.conn.Write(b)
				if err != nil {
					p.fail(err)
					break
				}
				b = b[n:]
			}
		case <-p.life.Done():
			return
		}
	}
}

// close does not wait for the writer, since closing a serial port need not
// unblock a Write.
func (p *port) close() error {
	p.end(ErrClosed)
	err := p.conn.Close()
	<-p.readers
	return err
}
