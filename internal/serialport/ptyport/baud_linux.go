package ptyport

import "golang.org/x/sys/unix"

var bauds = map[uint32]int{
	unix.B1200: 1200, unix.B2400: 2400, unix.B4800: 4800, unix.B9600: 9600,
	unix.B19200: 19200, unix.B38400: 38400, unix.B57600: 57600, unix.B115200: 115200,
}

// Baud returns the rate that the other end has set, or 0 if it is not known.
// A pseudo-terminal ignores it, but a simulator can play deaf at a wrong one.
func (p *Pty) Baud() (baud int) {
	conn, err := p.SyscallConn()
	if err != nil {
		return 0
	}
	_ = conn.Control(func(fd uintptr) { // fails only after Close
		if t, err := unix.IoctlGetTermios(int(fd), unix.TCGETS); err == nil {
			baud = bauds[t.Cflag&unix.CBAUD]
		}
	})
	return baud
}
