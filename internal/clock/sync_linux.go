package clock

import "golang.org/x/sys/unix"

// kernelSynced reports whether NTP, GPS or the like has set the kernel's clock.
func kernelSynced() bool {
	state, err := unix.Adjtimex(new(unix.Timex))
	return err == nil && state != unix.TIME_ERROR
}
