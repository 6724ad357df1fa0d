// Package mbdevice gives a Modbus device's registers their meaning. A [Profile]
// declares them, a [Device] reads and writes single values, and a [Poller] reads
// them all, over and over, in few requests.
package mbdevice

import (
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"lampgate/configs/profiles"
	"lampgate/internal/mbwire"
	"lampgate/internal/tomlfile"
)

// A Profile describes one kind of device. It does not change once it is loaded.
type Profile struct {
	Name    string // the built-in's, or the file's path
	Model   string
	Example bool          // its registers are made up
	Timing  mbwire.Timing // zero where it does not say
	Values  []*Value

	// Wiring is that of a meter, or the fullest that it may have; "" for other devices.
	Wiring     Wiring
	wiringFrom *Value

	maxRead, maxGap int
	writeMultiple   bool // the device lacks function 06
}

// A Wiring is how a meter is connected: its phases and wires.
type Wiring string

// The wirings.
const (
	ThreePhase4Wire Wiring = "3P4W"
	ThreePhase3Wire Wiring = "3P3W"
	OnePhase3Wire   Wiring = "1P3W"
	OnePhase2Wire   Wiring = "1P2W"
)

var wirings = []string{"3P4W", "3P3W", "1P3W", "1P2W"}

// A Setting is the part of a device's link that a value holds.
type Setting string

// The settings.
const (
	SetsUnit    Setting = "unit"
	SetsBaud    Setting = "baud"
	SetsFraming Setting = "framing"
)

// Clear is the name of the action that wipes a device's totals.
const Clear = "CLR"

// A Value is one named quantity or setting.
type Value struct {
	Name, Unit string
	Index      int // in Profile.Values

	Live   bool    // read at every poll
	Hidden bool    // read only by name, on site
	Local  bool    // written only on site
	Action bool    // written, never read
	Sets   Setting // implies Local
	Write  []Range // none if it is read-only
	Codes  []Code

	function mbwire.Function
	address  uint16
	kind     kind
	lowFirst bool
	scale    decimal
	noValue  []uint64
	optional bool // the device may lack it
	total    bool // it only counts up
	wirings  []Wiring

	orderFrom, signFrom *Value
	powers              []power
	// guards are the values that say how to understand this one's registers.
	guards []*Value
	// depth is above that of every value that this one needs.
	depth int
}

// A Range holds both its ends.
type Range struct{ Min, Max float64 }

// A Code is a number that stands for a word.
type Code struct {
	Label  string
	Number float64
}

// A power is a value that multiplies another by ten to its power, or divides it.
type power struct {
	*Value
	divides bool
}

func (v *Value) end() int { return int(v.address) + v.kind.words }

// needs returns the values that must be decoded before v.
func (v *Value) needs() []*Value {
	if v.signFrom == nil {
		return v.guards
	}
	return append(slices.Clip(v.guards), v.signFrom)
}

// Label returns the word that x stands for, or "".
func (v *Value) Label(x float64) string {
	if i := slices.IndexFunc(v.Codes, func(c Code) bool { return c.Number == x }); i >= 0 {
		return v.Codes[i].Label
	}
	return ""
}

// Find returns the value of that name, in any letter case.
func (p *Profile) Find(name string) (*Value, error) {
	upper := strings.ToUpper(name)
	if v := p.Value(upper); v != nil {
		return v, nil
	}
	names := make([]string, len(p.Values))
	for i, v := range p.Values {
		names[i] = v.Name
	}
	return nil, fmt.Errorf("the profile has no value %.40q%s", name, tomlfile.DidYouMean(upper, names))
}

// Value returns the value of exactly that name, or nil.
func (p *Profile) Value(name string) *Value {
	if i := slices.IndexFunc(p.Values, func(v *Value) bool { return v.Name == name }); i >= 0 {
		return p.Values[i]
	}
	return nil
}

const extension = ".toml"

// BuiltIn returns the names of the profiles that are part of the program.
func BuiltIn() []string {
	names, _ := fs.Glob(profiles.Files, "*"+extension) // fails only on a bad pattern
	for i := range names {
		names[i] = strings.TrimSuffix(names[i], extension)
	}
	slices.Sort(names)
	return names
}

// IsPath reports whether name is a file's, and not that of a built-in profile.
func IsPath(name string) bool { return strings.ContainsAny(name, `./\`) }

// Source returns the text of a built-in profile.
func Source(name string) ([]byte, error) {
	text, err := profiles.Files.ReadFile(strings.ToLower(name) + extension)
	if err != nil {
		return nil, fmt.Errorf("%.40q is not built in: expected %s, or the path of a file such as \"meter.toml\"%s",
			name, strings.Join(BuiltIn(), ", "), tomlfile.DidYouMean(name, BuiltIn()))
	}
	return text, nil
}

// Load reads a built-in profile or a file. What is wrong inside one is [tomlfile.Faults].
func Load(name string) (*Profile, error) {
	if IsPath(name) {
		file, err := tomlfile.Load(name)
		if err != nil {
			return nil, err
		}
		return read(name, file)
	}
	text, err := Source(name)
	if err != nil {
		return nil, err
	}
	return Parse(strings.ToLower(name), text)
}

// Parse is [Load] for a profile that is in memory.
func Parse(name string, text []byte) (*Profile, error) {
	file, err := tomlfile.Parse(name, text, "")
	if err != nil {
		return nil, err
	}
	return read(name, file)
}
