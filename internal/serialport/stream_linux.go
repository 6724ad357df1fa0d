package serialport

import (
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"go.bug.st/serial"
)

// A polled stream waits in Go's poller, on the descriptor of our claim, and
// leaves the library to set the port up. A thread that blocks in the library's
// Read costs a dozen context switches for each frame, which is most of what a
// gateway does all day.
type polled struct {
	*os.File
	conn   syscall.RawConn
	raw    serial.Port
	closed func() error
	stuck  atomic.Bool // a write was given up, so the driver holds bytes that will never leave
}

func newStream(raw serial.Port, lock io.Closer) (stream, error) {
	file, _ := lock.(*os.File)
	conn, err := file.SyscallConn()
	if err != nil {
		return nil, err
	}
	p := &polled{File: file, conn: conn, raw: raw, closed: sync.OnceValue(file.Close)}
	return p, file.SetDeadline(time.Time{}) // fails if it cannot be polled
}

// transfer reads or writes once the descriptor is ready. The call cannot block,
// so it need not tell the scheduler, which would wake a thread to watch it.
func transfer(wait func(func(fd uintptr) bool) error, call uintptr, b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	var n uintptr
	var errno syscall.Errno
	err := wait(func(fd uintptr) bool {
		for errno = syscall.EINTR; errno == syscall.EINTR; {
			n, _, errno = syscall.RawSyscall(call, fd, uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)))
		}
		return errno != syscall.EAGAIN
	})
	switch {
	case err != nil:
		return 0, err
	case errno != 0:
		return 0, errno
	case n == 0:
		return 0, io.EOF
	}
	return int(n), nil
}

func (p *polled) Read(b []byte) (int, error) { return transfer(p.conn.Read, syscall.SYS_READ, b) }

func (p *polled) Write(b []byte) (int, error) {
	p.stuck.Store(true)
	for rest := b; len(rest) > 0; {
		n, err := transfer(p.conn.Write, syscall.SYS_WRITE, rest)
		if err != nil {
			return len(b) - len(rest), err
		}
		rest = rest[n:]
	}
	p.stuck.Store(false)
	return len(b), nil
}

func (p *polled) interrupt() { _ = p.closed() } // Close tells its error

func (p *polled) Close() error {
	if p.stuck.Load() {
		_ = p.raw.ResetOutputBuffer() // or closing would wait for them
	}
	return errors.Join(p.closed(), p.raw.Close())
}
