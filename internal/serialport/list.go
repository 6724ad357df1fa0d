package serialport

import (
	"fmt"
	"path/filepath"
	"slices"

	"go.bug.st/serial"
)

// Info describes a port that the system has.
type Info struct {
	Path string

	// Stable is a name for the same port that survives replugging and names
	// the adapter, if the system makes one. It is the one for a wiring file.
	Stable string
}

// List returns the system's serial ports, in order of their paths.
func List() ([]Info, error) {
	paths, err := serial.GetPortsList()
	if err != nil {
		return nil, fmt.Errorf("listing serial ports: %w", err)
	}
	return describe(paths, "/dev/serial"), nil
}

func describe(paths []string, linkDir string) []Info {
	stable := make(map[string]string)
	for _, kind := range []string{"by-path", "by-id"} { // the later wins
		links, _ := filepath.Glob(filepath.Join(linkDir, kind, "*"))
		for _, link := range links {
			stable[Canonical(link)] = link
		}
	}
	var ports []Info
	for _, path := range slices.Sorted(slices.Values(paths)) {
		ports = append(ports, Info{Path: path, Stable: stable[Canonical(path)]})
	}
	return ports
}

// Canonical returns one name for all the names of a port, as far as it can be
// told without opening it.
func Canonical(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	return filepath.Clean(path)
}
