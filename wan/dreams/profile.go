package dreams

import (
	"fmt"
	"math"
	"slices"
)

// A Profile is one of the three point tables of appendix 1.
type Profile string

// The profiles.
const (
	Renewable Profile = "renewable"
	Storage   Profile = "storage"
	Microgrid Profile = "microgrid"
)

var profiles = map[Profile]*table{Renewable: renewable, Storage: storage, Microgrid: microgrid}

// Figures lists what the profile's formulas and dead bands can use.
func (p Profile) Figures() []Figure {
	if t := profiles[p]; t != nil {
		return slices.Clone(t.figures)
	}
	return nil
}

// A table is the declaration of a profile.
type table struct {
	inputs  []input
	outputs []output
	figures []Figure
	// bandVariation is that of g41 which the document gives for dead bands.
	bandVariation uint8
	// outcome turns the outcome of a command, inverter by inverter, into the
	// values of the points that report it.
	outcome func(took []bool) map[Point]float64
	// outcomeBits says that each inverter has a place there, even if it was not asked.
	outcomeBits bool
	// mode is the command that islands the plant, and state the input that says
	// whether it is islanded. Only gridOnly outputs look at them.
	mode, state Point
}

// An input is one row of a DI, AI or counter table.
type input struct {
	Point
	name    string
	unit    unit
	origin  origin // unless the site binds the point
	trigger trigger
}

// isTotal reports whether the input only counts up. The document's floats all do.
func (row *input) isTotal() bool { return row.Kind == CO || row.unit.wide }

func (row *input) isPower() bool {
	return slices.Contains([]string{"W", "kW", "var", "kvar", "W/m²"}, row.unit.name)
}

// A unit is an engineering unit, and how it travels.
type unit struct {
	name   string
	counts float64 // to the unit
	wide   bool    // variation 6, a 64-bit float, rather than 3
}

var (
	plain     = unit{counts: 1}
	deciAmp   = unit{name: "A", counts: 10}
	centiVolt = unit{name: "V", counts: 100}
	deciHertz = unit{name: "Hz", counts: 10}
)

func in(name string) unit   { return unit{name: name, counts: 1} }
func wide(name string) unit { return unit{name: name, counts: 1, wide: true} }

// An output is one row of a DO or AO table.
type output struct {
	Point
	name, unit string
	accepts    []span
	role       role
	initial    float64 // before any command, and with no device to ask
	attr       string  // what [Site.Inverters] binds it to
	duration   *Point  // the output that limits how long this one holds
	gridOnly   bool    // refused while islanded
}

// A role is what an output does.
type role uint8

const (
	actuates role = iota // it is written to devices
	setsBand
	limitsTime
)

// A span is a range of whole numbers, with both ends.
type span struct{ low, high float64 }

var anyInt16 = []span{{math.MinInt16, math.MaxInt16}}

func (o *output) admits(v float64) bool {
	return v == math.Trunc(v) && slices.ContainsFunc(o.accepts, func(s span) bool { return s.low <= v && v <= s.high })
}

// complete adds the rows that follow from the others: the AO that sets each
// dead band, the AI that reads it back, and the AO of each duration.
func (t table) complete() *table {
	widest := float64(math.MaxInt16)
	if t.bandVariation == 1 {
		widest = math.MaxInt32
	}
	for _, o := range t.outputs {
		if o.duration != nil {
			t.outputs = append(t.outputs, output{
				Point: *o.duration, name: fmt.Sprintf("duration of %v", o.Point), unit: "min",
				accepts: []span{{0, math.MaxUint16}}, role: limitsTime,
			})
		}
	}
	for _, row := range t.inputs {
		if b, ok := row.trigger.(band); ok {
			name, unit := "dead band of "+row.name, b.unit(row.unit)
			t.inputs = append(t.inputs, input{ai(b.readBack), name, in(unit), bandSetting(b.setBy), onChange{}})
			t.outputs = append(t.outputs, output{
				Point: ao(b.setBy), name: name, unit: unit, accepts: []span{{0, widest}}, role: setsBand, initial: b.initial,
			})
		}
	}
	slices.SortFunc(t.inputs, func(a, b input) int { return a.compare(b.Point) })
	slices.SortFunc(t.outputs, func(a, b output) int { return a.compare(b.Point) })
	return &t
}

func (t *table) input(p Point) *input {
	if i, ok := slices.BinarySearchFunc(t.inputs, p, func(row input, p Point) int { return row.compare(p) }); ok {
		return &t.inputs[i]
	}
	return nil
}

func (t *table) output(p Point) *output {
	if i, ok := slices.BinarySearchFunc(t.outputs, p, func(row output, p Point) int { return row.compare(p) }); ok {
		return &t.outputs[i]
	}
	return nil
}

// limited returns the output whose duration p is, or nil.
func (t *table) limited(p Point) *output {
	for i, o := range t.outputs {
		if o.duration != nil && *o.duration == p {
			return &t.outputs[i]
		}
	}
	return nil
}
