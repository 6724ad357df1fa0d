package serialport

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"go.bug.st/serial"
)

// Info describes a port that the system has.
type Info struct {
	Path    string
	Console bool // the kernel and a login prompt use it
}

// List returns the system's serial ports, in order of their paths.
func List() ([]Info, error) {
	if runtime.GOOS == "linux" {
		return listSysfs("/sys/class/tty")
	}
	paths, err := serial.GetPortsList()
	if err != nil {
		return nil, fmt.Errorf("listing serial ports: %w", err)
	}
	var ports []Info
	for _, path := range slices.Sorted(slices.Values(paths)) {
		ports = append(ports, Info{Path: path})
	}
	return ports, nil
}

// listSysfs opens no port. The library's list opens each UART on the board and
// leaves it at 9600 baud, under a console or a running gateway.
func listSysfs(dir string) ([]Info, error) {
	ttys, err := os.ReadDir(dir)
	if err != nil {
		return nil, fmt.Errorf("listing serial ports: %w", err)
	}
	words := func(tty, file string) []string {
		text, _ := os.ReadFile(filepath.Join(dir, tty, file)) // most ttys have neither file
		return strings.Fields(string(text))
	}
	consoles := words("console", "active")
	var ports []Info
	for _, tty := range ttys {
		_, virtual := os.Stat(filepath.Join(dir, tty.Name(), "device"))
		if placeholder := slices.Contains(words(tty.Name(), "type"), "0"); virtual == nil && !placeholder {
			ports = append(ports, Info{Path: "/dev/" + tty.Name(), Console: slices.Contains(consoles, tty.Name())})
		}
	}
	return ports, nil
}

// Stable returns the name of a port that is best for a wiring file: one that
// names the adapter and survives replugging, if the system makes one. It does
// not depend on the working folder.
func Stable(path string) string { return stable(path, "/dev/serial") }

func stable(path, linkDir string) string {
	for _, kind := range []string{"by-id", "by-path"} {
		links, _ := filepath.Glob(filepath.Join(linkDir, kind, "*")) // fails only on a bad pattern
		for _, link := range links {
			if Canonical(link) == Canonical(path) {
				return link
			}
		}
	}
	if abs, err := filepath.Abs(path); err == nil && runtime.GOOS != "windows" { // COM3 is no file
		return abs
	}
	return path
}

// Canonical returns one name for all the names of a port, as far as it can be
// told without opening it.
func Canonical(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	return filepath.Clean(path)
}
