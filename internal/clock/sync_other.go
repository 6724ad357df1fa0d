//go:build !linux

package clock

// kernelSynced has nobody to ask here, and such systems are desktops with a battery.
func kernelSynced() bool { return true }
