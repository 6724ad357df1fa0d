//go:build unix

package serialport

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// claim locks the port through a descriptor of our own, because the library's
// exclusive mode does not stop root. The lock is on the device, so it also
// catches one port under two names.
func claim(cfg Config) (io.Closer, error) {
	fd, err := unix.Open(cfg.Path, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	f := os.NewFile(uintptr(fd), cfg.Path)
	if errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		err = ErrBusy
	} else if cfg.RS485 {
		err = enableRS485(fd)
	}
	if err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}
