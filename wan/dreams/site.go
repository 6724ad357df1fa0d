package dreams

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"lampgate/devices"
)

// A Site is one outstation: a profile, and the devices behind its points.
// It needs a Meter, or a point that is bound to a device.
type Site struct {
	Address, Master uint16
	Profile         Profile

	// Meter feeds all electrical points, unless it is zero. Endpoint 0 stands
	// for the device's first meter.
	Meter devices.Ref
	// LineVoltages says that V.R, V.S and V.T are measured between lines.
	LineVoltages bool
	// Reversed says that the meter counts delivery to the grid as negative.
	Reversed bool

	// Points binds inputs, in place of whatever else would feed them.
	Points map[Point]Binding
	// Plant binds the figures that formulas and dead bands use.
	Plant map[Figure]Binding
	// Scale multiplies what is sent of a point, for a master that expects
	// another unit than the document's.
	Scale map[Point]float64

	// Inverters take the renewable profile's commands as PF.SET, P.LIMIT, VPSET
	// and AUTONOMY. The first is the lowest bit of AI 18.
	Inverters []devices.Ref
	// Controls binds outputs, in place of what Inverters does. Endpoints that
	// are not among Inverters follow them in AI 18, in order of appearance.
	Controls map[Point]Control

	// CounterEvents reports counters as g22v5, where the document has g20v1.
	CounterEvents bool
}

// A Control says where the commands of one output go.
//
// A microgrid command can have a duration only if Hold or Release gives a way
// to hand the plant back to its own management system.
type Control struct {
	To      []Attribute
	Hold    []Attribute // set to 1 after each command, and to 0 when it expires
	Release *float64    // is commanded when a command expires
}

func (c Control) canExpire() bool { return len(c.Hold) > 0 || c.Release != nil }

// control returns the binding of an output. One with no To is bound to nothing.
func (s *Site) control(o *output) Control {
	c, ok := s.Controls[o.Point]
	if !ok && o.attr != "" {
		for _, ref := range s.Inverters {
			c.To = append(c.To, Attribute{Ref: ref, Name: o.attr})
		}
	}
	return c
}

// reaches reports whether an output goes to any attribute that may exist.
func (s *Site) reaches(o *output, d Directory) bool {
	return slices.ContainsFunc(s.control(o).To, func(a Attribute) bool { return !d.Lacks(a.Ref, a.Name) })
}

// inverters lists the endpoints that take commands, in the order of their bits.
func (s *Site) inverters() []devices.Ref {
	refs := slices.Clone(s.Inverters)
	for _, p := range slices.SortedFunc(maps.Keys(s.Controls), Point.compare) {
		for _, a := range s.Controls[p].To {
			if !slices.Contains(refs, a.Ref) {
				refs = append(refs, a.Ref)
			}
		}
	}
	return refs
}

func (s *Site) hasMeter() bool { return s.Meter.Device != 0 }

// origin returns what feeds an input at this site.
func (s *Site) origin(row *input) origin {
	if b, ok := s.Points[row.Point]; ok {
		return b
	}
	return row.origin
}

// counts returns how many counts of a point make one of its unit.
func (s *Site) counts(row *input) float64 {
	if scale, ok := s.Scale[row.Point]; ok {
		return row.unit.counts * scale
	}
	return row.unit.counts
}

// bound lists the attributes that bindings read.
func (s *Site) bound() []Attribute {
	var all []Attribute
	for _, b := range slices.AppendSeq(slices.Collect(maps.Values(s.Points)), maps.Values(s.Plant)) {
		all = append(all, b.Sum...)
	}
	return all
}

// measured lists their endpoints, each once.
func (s *Site) measured() []devices.Ref {
	var refs []devices.Ref
	for _, a := range s.bound() {
		if !slices.Contains(refs, a.Ref) {
			refs = append(refs, a.Ref)
		}
	}
	return refs
}

// A Fault is one thing that is wrong with a [Site].
type Fault struct {
	Key    string // as in the wiring file, such as "points.AI31"
	Reason string
}

// Faults returns everything that is wrong with the site, apart from its addresses.
func (s *Site) Faults() []Fault {
	var faults []Fault
	fault := func(key, format string, args ...any) {
		faults = append(faults, Fault{key, fmt.Sprintf(format, args...)})
	}
	t := profiles[s.Profile]
	if t == nil {
		fault("profile", "expected %q, %q or %q", Renewable, Storage, Microgrid)
		return faults
	}
	if !s.hasMeter() && len(s.measured()) == 0 {
		fault("meter", "required, unless points are bound to devices")
	}
	for _, p := range slices.SortedFunc(maps.Keys(s.Points), Point.compare) {
		if why := s.whyNotBind(t, p); why != "" {
			fault("points."+p.String(), "%s", why)
		}
	}
	for _, p := range slices.SortedFunc(maps.Keys(s.Scale), Point.compare) {
		if why := s.whyNotScale(t, p); why != "" {
			fault("scale."+p.String(), "%s", why)
		}
	}
	for _, f := range slices.Sorted(maps.Keys(s.Plant)) {
		switch b := s.Plant[f]; {
		case !slices.Contains(t.figures, f):
			fault("plant."+string(f), "the %s profile has no use for it", s.Profile)
		case b.sleeps():
			fault("plant."+string(f), reasonSleeps)
		case len(b.Sum) == 0 && f == GeneratorsOK:
			fault("plant."+string(f), "expected an attribute of each generator")
		case len(b.Sum) == 0 && !(b.Constant > 0):
			fault("plant."+string(f), "expected a number above 0, or an attribute")
		}
	}
	for _, p := range slices.SortedFunc(maps.Keys(s.Controls), Point.compare) {
		if why := s.whyNotControl(t, p); why != "" {
			fault("controls."+p.String(), "%s", why)
		}
	}
	for i, ref := range s.Inverters {
		if slices.Index(s.Inverters, ref) < i {
			fault("inverters", "%v is listed twice", ref)
		}
	}
	if n := len(s.inverters()); n > MaxInverters {
		fault("inverters", "commands go to %d inverters, and a site can have %d", n, MaxInverters)
	}
	if len(s.Inverters) > 0 && t.outcome == nil {
		fault("inverters", "the %s profile has no commands for inverters", s.Profile)
	}
	if s.CounterEvents && t.input(co(0)) == nil {
		fault("counter_events", "the %s profile has no counters", s.Profile)
	}
	return faults
}

const reasonSleeps = "sleeps is for a point that is a power, an irradiance or a total; nothing else is known of a silent device"

func (s *Site) whyNotBind(t *table, p Point) string {
	row := t.input(p)
	switch {
	case t.output(p) != nil:
		return fmt.Sprintf("%v is an output; bind it under controls", p)
	case row == nil:
		return s.noSuch(p)
	case s.Points[p].sleeps() && !row.isTotal() && !row.isPower():
		return reasonSleeps
	}
	switch row.origin.(type) {
	case timestamp, bandSetting:
		return fmt.Sprintf("%v is the %s, which only the gateway knows", p, row.name)
	}
	return ""
}

func (s *Site) whyNotScale(t *table, p Point) string {
	row := t.input(p)
	switch scale := s.Scale[p]; {
	case row == nil && t.output(p) == nil:
		return s.noSuch(p)
	case row == nil, p.Kind == DI, s.origin(row).own(), row.isTimestamp():
		return fmt.Sprintf("%v is not a measured number", p)
	case scale == 0, math.IsNaN(scale), math.IsInf(scale, 0):
		return "expected a number other than 0"
	}
	return ""
}

func (s *Site) whyNotControl(t *table, p Point) string {
	o, c := t.output(p), s.Controls[p]
	switch {
	case t.input(p) != nil:
		return fmt.Sprintf("%v is an input; bind it under points", p)
	case o == nil:
		return s.noSuch(p)
	case o.role == setsBand:
		return fmt.Sprintf("%v is the %s, which the gateway keeps itself", p, o.name)
	case o.role == limitsTime:
		return fmt.Sprintf("%v is the %s; give that a hold or a release instead", p, o.name)
	case slices.ContainsFunc(slices.Concat(c.To, c.Hold), func(a Attribute) bool { return a.Name == "CLR" }):
		return "any write to CLR would wipe a meter's totals"
	case c.canExpire() && o.duration == nil:
		return fmt.Sprintf("%v has no duration, so hold and release would never be used", p)
	case c.canExpire() && len(c.To) == 0:
		return "hold and release need an attribute that takes the command"
	}
	return ""
}

func (s *Site) noSuch(p Point) string { return fmt.Sprintf("the %s profile has no %v", s.Profile, p) }
