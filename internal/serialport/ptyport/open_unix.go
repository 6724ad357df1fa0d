//go:build unix

package ptyport

import (
	"fmt"
	"os"

	"github.com/creack/pty"
	"go.bug.st/serial"
	"golang.org/x/sys/unix"
)

// Open makes a pseudo-terminal that passes bytes unchanged.
func Open() (*Pty, error) {
	master, port, err := pty.Open()
	if err != nil {
		return nil, fmt.Errorf("making a pseudo-terminal: %w", err)
	}
	defer master.Close()
	file, err := prepare(master, port.Name())
	if err != nil {
		port.Close()
		return nil, fmt.Errorf("setting up %s: %w", port.Name(), err)
	}
	return &Pty{File: file, Path: port.Name(), port: port}, nil
}

// prepare turns the terminal's echo and line editing off, and returns a
// non-blocking copy of master, for which Close and deadlines end a read.
func prepare(master *os.File, path string) (*os.File, error) {
	raw, err := serial.Open(path, &serial.Mode{})
	if err != nil {
		return nil, err
	}
	raw.Close() // the settings stay
	fd, err := unix.FcntlInt(master.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err := unix.SetNonblock(fd, true); err != nil {
		unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), master.Name()), nil
}
