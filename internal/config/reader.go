package config

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"unicode"

	"lampgate/internal/roster"
	"lampgate/internal/tomlfile"
	"lampgate/tables"
)

// A reader fills in a Config, and remembers what one section must know of
// another. Like the getters of tomlfile, its methods record faults and go on.
type reader struct {
	file *tomlfile.File
	root *tomlfile.Table
	cfg  *Config

	links     map[string]int // the line of each module's and bus's name
	hasLink   bool
	ports     map[string]int // the line of each serial port, by its real path
	listeners []listener
	listing   *listing
	guesses   int // spelling suggestions made so far
}

func newReader(file *tomlfile.File) *reader {
	return &reader{
		file: file, root: file.Root(), cfg: &Config{},
		links: map[string]int{}, ports: map[string]int{}, listing: newListing(),
	}
}

func parseName(name string) (string, error) { return name, roster.CheckName(name) }

func invisible(r rune) bool { return !unicode.IsGraphic(r) }

// name reads an id or a name. It returns "" if there is none.
func (r *reader) name(v tomlfile.Value) string {
	name, _ := tomlfile.As(v, parseName)
	return name
}

// linkName reads the required name of a module or Modbus bus, which no other may have.
func (r *reader) linkName(t *tomlfile.Table) string {
	r.hasLink = true
	t.Require("name")
	name := r.name(t.Value("name"))
	if line, taken := r.links[name]; taken {
		t.Faultf("name", "%q is already the name of the module or bus on line %d", name, line)
	} else if name != "" {
		r.links[name] = t.Value("name").Line()
	}
	return name
}

func (r *reader) requireLink() {
	if !r.hasLink {
		r.root.Faultf("", "expected at least one [[module]] or [[modbus]] section")
	}
}

// address reads a device's address.
func (r *reader) address(v tomlfile.Value) (tables.Address, bool) {
	return tomlfile.As(v, tables.ParseAddress)
}

// device reads a reference to a device: a name from [[device]] or the pole list, or any address.
func (r *reader) device(v tomlfile.Value) (tables.Address, bool) {
	return tomlfile.As(v, r.resolve)
}

// resolve is [reader.device] for a reference that is only part of a value.
func (r *reader) resolve(text string) (tables.Address, error) {
	if d := r.listing.byName[text]; d != nil {
		return d.Address, nil
	}
	if address, err := tables.ParseAddress(text); err == nil || r.listing.faulty[text] {
		return address, nil
	}
	return 0, fmt.Errorf("%q is neither a device's name nor an address of 16 hex digits%s", text, r.guess(text, maps.Keys(r.listing.byName)))
}

// group reads a reference to a group: "all", or one from [[group]] or the pole list.
func (r *reader) group(v tomlfile.Value) (string, bool) {
	return tomlfile.As(v, func(name string) (string, error) {
		if name != roster.All && r.listing.groupByName[name] == nil {
			return "", fmt.Errorf("there is no group %q%s", name, r.guess(name, maps.Keys(r.listing.groupByName)))
		}
		return name, nil
	})
}

// guess suggests a spelling, but not endlessly: each guess looks at every name.
func (r *reader) guess(word string, names iter.Seq[string]) string {
	if r.guesses++; r.guesses > 100 {
		return ""
	}
	return tomlfile.DidYouMean(word, slices.Sorted(names))
}

// onlyWith refuses each of keys, which have a meaning only beside the key other.
func onlyWith(t *tomlfile.Table, other string, keys ...string) {
	for _, key := range keys {
		if t.Has(key) && !t.Has(other) {
			t.Faultf(key, "can only be used together with %s", other)
		}
	}
}

// together requires both keys or neither.
func together(t *tomlfile.Table, a, b string) {
	if t.Has(a) != t.Has(b) {
		onlyWith(t, a, b)
		onlyWith(t, b, a)
	}
}
