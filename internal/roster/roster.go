// Package roster holds the names that people give to devices and groups.
package roster

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"lampgate/tables"
)

// All is the group that every device is in.
const All = "all"

// MaxName bounds an id or a name, in bytes.
const MaxName = 128

// CheckName says why name cannot be an id, or the name of a module, device or group.
func CheckName(name string) error {
	_, notAddress := tables.ParseAddress(name)
	switch {
	case name == "" || len(name) > MaxName:
		return fmt.Errorf("expected a name of 1 to %d bytes", MaxName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) }):
		return errors.New("expected a name without control characters or invisible ones")
	case strings.TrimSpace(name) != name:
		return errors.New("expected a name without a space at either end")
	case strings.ContainsAny(name, "/+#"):
		return errors.New("expected a name without /, + or #, which MQTT topics reserve")
	case name == "group" || name == "gateway":
		return fmt.Errorf("expected a name other than %q, which the topics use", name)
	case notAddress == nil:
		return errors.New("expected a name that does not read as a device address")
	}
	return nil
}

// Groups are the members of each group but [All].
type Groups map[string][]tables.Address

// A Roster is safe for concurrent use. The zero value has no names and no groups.
type Roster struct {
	mu        sync.RWMutex
	names     map[tables.Address]string
	addresses map[string]tables.Address
	groups    Groups
}

// SetNames replaces all device names.
func (r *Roster) SetNames(names map[tables.Address]string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.names = maps.Clone(names)
	r.addresses = make(map[string]tables.Address, len(names))
	for address, name := range names {
		r.addresses[name] = address
	}
}

// SetGroups replaces all groups. The caller must not change them afterwards.
func (r *Roster) SetGroups(groups Groups) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.groups = groups
}

// Name returns a device's name, or "".
func (r *Roster) Name(device tables.Address) string {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.names[device]
}

// Resolve returns the device that a name or an address stands for.
func (r *Roster) Resolve(nameOrAddress string) (tables.Address, bool) {
	if address, err := tables.ParseAddress(nameOrAddress); err == nil {
		return address, true
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	address, ok := r.addresses[nameOrAddress]
	return address, ok && nameOrAddress != ""
}

// Groups returns the groups, which the caller must not change.
func (r *Roster) Groups() Groups {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.groups
}

// Members returns a group's devices. For [All] it calls everyone.
func (r *Roster) Members(group string, everyone func() []tables.Address) ([]tables.Address, bool) {
	if group == All {
		return everyone(), true
	}
	members, ok := r.Groups()[group]
	return slices.Clone(members), ok
}
