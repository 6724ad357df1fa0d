// Package serialport opens a serial port as a stream that behaves like a
// network connection: reads block and have deadlines, writes are whole, and a
// pulled cable is told apart from Close.
package serialport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"syscall"
	"time"

	"go.bug.st/serial"
)

// Why a port cannot be opened. The texts tell a technician what to do.
var (
	ErrAbsent     = errors.New("no such port: check the name and that the adapter is plugged in")
	ErrPermission = errors.New("permission denied: add this user to the port's group, which is usually dialout")
	ErrBusy       = errors.New("the port is in use: stop the gateway or other program that has it open")
)

// Why a port stopped working. It stays so: open it again by its path.
// After Close the error is [os.ErrClosed] instead.
var (
	ErrHangUp = errors.New("the port hung up: the adapter was unplugged or reset")
	ErrStuck  = errors.New("the port takes no more data")
)

const (
	closeWait    = time.Second // a wedged driver can block close(2) for 30 s
	driverBuffer = 4096        // bytes that may be queued ahead of a write
)

// Config says which port to open, and how.
type Config struct {
	Path    string
	Baud    int
	Framing Framing

	// RS485 has the kernel raise RTS while it sends (Linux only). It is for
	// UARTs on the board; USB adapters switch direction by themselves.
	RS485 bool

	// WriteTimeout bounds one Write. Zero allows two seconds more than the
	// data, and a full buffer ahead of it, need on the wire.
	WriteTimeout time.Duration
}

// A Port is an open serial port. It is safe for concurrent use.
type Port struct {
	cfg     Config
	stream  stream
	writing sync.Mutex

	life   context.Context // its cause is why the port stopped
	stop   context.CancelCauseFunc
	closed func() error
}

// A stream moves a port's bytes. Its Write is whole or fails.
type stream interface {
	io.ReadWriter
	SetReadDeadline(time.Time) error
	// interrupt ends the reads and writes that wait, and all later ones.
	interrupt()
	// Close follows interrupt, and closes the library's port and our claim.
	Close() error
}

// Open opens a port for this process alone, and discards what was waiting in it.
// It leaves the modem lines as they are.
func Open(cfg Config) (*Port, error) {
	p, err := open(cfg)
	if err != nil {
		return nil, fmt.Errorf("serial port %s: %w", cfg.Path, explain(err))
	}
	return p, nil
}

func open(cfg Config) (*Port, error) {
	if cfg.Baud < MinBaud || cfg.Baud > MaxBaud {
		return nil, fmt.Errorf("%d baud is not between %d and %d", cfg.Baud, MinBaud, MaxBaud)
	}
	lock, err := claim(cfg)
	if err != nil {
		return nil, err
	}
	framing := framings[cfg.Framing]
	raw, err := serial.Open(cfg.Path, &serial.Mode{BaudRate: cfg.Baud, DataBits: 8, Parity: framing.parity, StopBits: framing.stop})
	if err != nil {
		lock.Close()
		return nil, err
	}
	p := &Port{cfg: cfg}
	if err = raw.ResetInputBuffer(); err == nil {
		p.stream, err = newStream(raw, lock)
	}
	if err != nil {
		raw.Close()
		lock.Close()
		return nil, err
	}
	p.life, p.stop = context.WithCancelCause(context.Background())
	p.closed = sync.OnceValue(p.close)
	context.AfterFunc(p.life, p.stream.interrupt)
	return p, nil
}

func explain(err error) error {
	code := serial.PortErrorCode(-1)
	if pe, ok := errors.AsType[*serial.PortError](err); ok {
		code = pe.Code()
	}
	switch {
	case code == serial.PortNotFound, errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENXIO), errors.Is(err, syscall.ENODEV):
		return ErrAbsent
	case code == serial.PermissionDenied, errors.Is(err, fs.ErrPermission):
		return ErrPermission
	case code == serial.PortBusy, errors.Is(err, syscall.EBUSY):
		return ErrBusy
	case code == serial.InvalidSerialPort:
		return fmt.Errorf("not a serial port, or not one with these settings: %w", err)
	}
	return err
}

func (p *Port) err() error {
	return fmt.Errorf("serial port %s: %w", p.cfg.Path, context.Cause(p.life))
}

// failed stops the port, unless it has stopped, and returns why.
func (p *Port) failed() error {
	p.stop(ErrHangUp)
	return p.err()
}

// Read blocks until there is data, the port stops, or the read deadline passes.
func (p *Port) Read(b []byte) (int, error) {
	n, err := p.stream.Read(b)
	if err != nil && (p.life.Err() != nil || !errors.Is(err, os.ErrDeadlineExceeded)) {
		err = p.failed()
	}
	return n, err
}

// SetReadDeadline makes reads fail with [os.ErrDeadlineExceeded] from t on,
// including one that is waiting. The zero time removes the deadline.
func (p *Port) SetReadDeadline(t time.Time) error {
	if p.stream.SetReadDeadline(t) != nil {
		return p.failed()
	}
	return nil
}

// Write hands all of b to the driver, or stops the port. It returns before the
// bytes have left the wire.
func (p *Port) Write(b []byte) (int, error) {
	p.writing.Lock()
	defer p.writing.Unlock()
	if p.life.Err() != nil {
		return 0, p.err()
	}
	limit := p.cfg.WriteTimeout
	if limit == 0 {
		limit = 2*time.Second + time.Duration(len(b)+driverBuffer)*p.cfg.Framing.CharTime(p.cfg.Baud)
	}
	defer time.AfterFunc(limit, func() { p.stop(ErrStuck) }).Stop()
	if _, err := p.stream.Write(b); err != nil {
		return 0, p.failed()
	}
	return len(b), nil
}

// Close ends waiting reads and writes, and frees the port for the next Open.
func (p *Port) Close() error { return p.closed() }

func (p *Port) close() error {
	p.stop(os.ErrClosed)
	done := make(chan error, 1)
	go func() {
		p.stream.interrupt()
		done <- p.stream.Close()
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(closeWait):
		return fmt.Errorf("serial port %s: the driver is slow to close it", p.cfg.Path)
	}
}
