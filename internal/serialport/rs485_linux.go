package serialport

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// serialRS485 is struct serial_rs485 of <linux/serial.h>.
type serialRS485 struct {
	flags uint32
	_     [7]uint32 // the delays around a transmission, and padding
}

const (
	rs485Enabled      = 1 << 0
	rs485RTSOnSend    = 1 << 1
	rs485RTSAfterSend = 1 << 2
)

// enableRS485 keeps the polarity and delays that the board's device tree set.
func enableRS485(fd int) error {
	var mode serialRS485
	ioctl := func(request uintptr) unix.Errno {
		_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(&mode)))
		return errno
	}
	errno := ioctl(unix.TIOCGRS485)
	if errno == 0 {
		mode.flags |= rs485Enabled
		if mode.flags&rs485RTSAfterSend == 0 {
			mode.flags |= rs485RTSOnSend
		}
		errno = ioctl(unix.TIOCSRS485)
	}
	if errno != 0 {
		return fmt.Errorf("its driver has no RS-485 mode (%w): turn rs485 off, USB adapters do not need it", errno)
	}
	return nil
}
