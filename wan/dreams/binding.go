package dreams

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"lampgate/devices"
	"lampgate/tables"
)

// An Attribute is one attribute of a device, and the way from its unit to a
// point's or, for a command, from the point's unit to its own: times Scale,
// plus Offset.
type Attribute struct {
	devices.Ref
	Name   string  // in upper case
	Probe  int     // which item of a sensor's list, from 0
	Scale  float64 // 1 if zero
	Offset float64
	// Sleeps says that the device stops answering when it has nothing to give, as
	// an inverter does at night. Its power is then 0, and its totals stand still.
	Sleeps bool
}

// convert drops the noise of binary fractions, with which 3 × 0.1 is more
// than a device's limit of 0.3.
func (a Attribute) convert(n float64) float64 {
	return tidy(n*cmp.Or(a.Scale, 1) + a.Offset)
}

func (a Attribute) convertBack(n float64) float64 { return (n - a.Offset) / cmp.Or(a.Scale, 1) }

func tidy(n float64) float64 {
	if math.Abs(n) > 1e6 {
		return n
	}
	return math.Round(n*1e9) / 1e9
}

// in returns the attribute as the device has it.
func (a Attribute) in(attrs tables.Attrs) value {
	v := attrs[a.Name]
	if list, ok := v.List(); ok && a.Probe >= 0 && a.Probe < len(list) {
		v = list[a.Probe]
	} else if a.Probe != 0 {
		return value{}
	}
	if on, ok := v.Bool(); ok {
		return known(bit(on))
	}
	if n, ok := v.Number(); ok {
		return known(n)
	}
	return value{}
}

func bit(on bool) float64 {
	if on {
		return 1
	}
	return 0
}

func (a Attribute) describe(d Directory) string {
	text := fmt.Sprintf("%s/%d/%s", d.Name(a.Device), a.Endpoint, a.Name)
	if a.Probe > 0 {
		text += fmt.Sprintf("[%d]", a.Probe+1)
	}
	if a.Scale != 0 && a.Scale != 1 {
		text += " × " + decimal(a.Scale)
	}
	if a.Offset != 0 {
		text += " + " + decimal(a.Offset)
	}
	if a.Sleeps {
		text += " (sleeps)"
	}
	return text
}

func describeAll(attributes []Attribute, d Directory, separator string) string {
	texts := make([]string, len(attributes))
	for i, a := range attributes {
		texts[i] = a.describe(d)
	}
	return strings.Join(texts, separator)
}

func decimal(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }

// A Binding is a value in a point's unit: the sum of some attributes or, with
// none, a constant. While one of them has no value, neither has the sum.
type Binding struct {
	Sum      []Attribute
	Constant float64
}

func (Binding) own() bool { return false }

func (b Binding) read(s *station, p Point) value {
	if len(b.Sum) == 0 {
		return known(b.Constant)
	}
	var sum float64
	for _, a := range b.Sum {
		v := s.attribute(a)
		if !v.present() && a.Sleeps {
			v = s.asleep(a, s.table.input(p))
		}
		if !v.present() {
			return value{}
		}
		sum += v.n
	}
	return known(sum)
}

func (b Binding) sleeps() bool {
	return slices.ContainsFunc(b.Sum, func(a Attribute) bool { return a.Sleeps })
}

func (b Binding) describe(_ *Site, d Directory) (string, bool) {
	if len(b.Sum) == 0 {
		return "always " + decimal(b.Constant), true
	}
	return describeAll(b.Sum, d, " + "), true
}
