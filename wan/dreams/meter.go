package dreams

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"lampgate/devices"
	"lampgate/tables"
)

// readMeter reads a standard meter, and lays over it the named values of the
// endpoint after it, if there is one. It gives both or neither, so that no
// sample mixes new values with old ones.
func readMeter(ctx context.Context, field Field, ref devices.Ref) (devices.State, error) {
	device, ok := field.Device(ref.Device)
	if !ok {
		return devices.State{}, errors.New("no module lists the device")
	}
	i := slices.IndexFunc(device.Endpoints, func(e devices.Endpoint) bool {
		return e.Cluster.IsMeter() && (ref.Endpoint == 0 || ref.Endpoint == e.Number)
	})
	if i < 0 {
		return devices.State{}, errors.New("it is not a meter of cluster 101, 102 or 103")
	}
	ref.Endpoint = device.Endpoints[i].Number
	state, err := field.Sample(ctx, ref)
	if err != nil {
		return devices.State{}, err
	}
	// The standard's power factor has no sign.
	pf, hasPF := state.Attrs["PF"].Number()
	if reactive, _ := state.Attrs["VAR"].Number(); hasPF && reactive < 0 {
		state.Attrs["PF"] = tables.Number(-pf)
	}

	ref.Endpoint++
	if slices.Contains(device.Endpoints, devices.Endpoint{Number: ref.Endpoint, Cluster: tables.Named}) {
		named, err := field.Sample(ctx, ref)
		if err != nil {
			return devices.State{}, err
		}
		maps.Copy(state.Attrs, named.Attrs)
	}
	if !slices.ContainsFunc(signsOfLife, func(name string) bool { return !state.Attrs[name].IsNull() }) {
		return devices.State{}, errors.New("it answers, but has no values")
	}
	return state, nil
}

var signsOfLife = []string{"W", "V", "A", "V.R", "A.R", "V.RS"}

// A meter is one reading of a site's meter.
type meter struct {
	devices.State
	site *Site
}

// get returns an attribute, which has no source if the meter's tables lack it.
func (m meter) get(name string) value {
	v, has := m.Attrs[name]
	if n, ok := v.Number(); ok {
		return known(n)
	} else if has {
		return value{}
	}
	return noSource
}

// A metered point takes its value from the site's meter.
type metered struct {
	from   func(meter) value
	text   func(*Site) string
	factor float64 // 1 if zero
	// vital says that no meter lacks it, so that 0 never stands in for it.
	vital bool
	// optional, unless it is nil, names the attributes that feed the point
	// where the standard's clusters have none that could.
	optional func(*Site) []string
}

func (metered) own() bool { return false }

// read takes a quantity that has never had a value for one that the meter does
// not measure: the standard's tables have no other way to say so.
func (q metered) read(s *station, p Point) value {
	switch {
	case s.meter == nil:
		return noSource
	case !s.meter.usable:
		return value{}
	}
	v := q.from(meter{s.meter.state, &s.Site})
	if !v.present() && !q.vital && !s.given[p] && s.settled() {
		return noSource
	}
	return v.times(cmp.Or(q.factor, 1))
}

func (q metered) describe(site *Site, d Directory) (string, bool) {
	if !site.hasMeter() {
		return noSourceText, false
	}
	if q.optional != nil {
		names := q.optional(site)
		if len(names) > 0 && !slices.ContainsFunc(names, func(name string) bool { return !d.Lacks(site.Meter, name) }) {
			return fmt.Sprintf("%s (the meter has no %s)", noSourceText, strings.Join(names, " or ")), false
		}
	}
	return fmt.Sprintf("meter %s: %s", d.Name(site.Meter.Device), q.text(site)), true
}

func kilo(q metered) metered {
	q.factor = 0.001
	return q
}

func vital(q metered) metered {
	q.vital = true
	return q
}

func fixed(text string) func(*Site) string { return func(*Site) string { return text } }

var (
	currentA = current("A", "A.A", "A.R")
	currentB = current("", "A.B", "A.S")
	currentC = current("", "", "A.T")
	currentN = metered{text: fixed("A.N"), optional: func(*Site) []string { return []string{"A.N"} }, from: func(m meter) value {
		if v := m.get("A.N"); v.present() {
			return value{math.Abs(v.n), v.quality}
		}
		return noSource // a circuit with no neutral
	}}

	voltageAB = voltage("R", "S")
	voltageBC = voltage("S", "T")
	voltageAC = voltage("T", "R")

	activePower   = vital(directed("W"))
	reactivePower = directed("VAR")
	frequency     = metered{text: fixed("HZ"), from: func(m meter) value { return m.get("HZ") }}
	powerFactor   = metered{text: directed("PF").text, from: func(m meter) value {
		v := directed("PF").from(m)
		if !v.present() && (m.get("W") == known(0) || m.get("A") == known(0)) {
			return noSource // an idle plant has none, as on every night
		}
		if math.Round(v.n) == -100 {
			v.n = -v.n // unity neither leads nor lags, and must not swing by 200
		}
		return v
	}}

	imported, exported = []string{"WH", "KWH"}, []string{"WH.EXPORT"}
	lagging, leading   = []string{"KVARH.IND", "KVARH.IMPORT", "KVARH"}, []string{"KVARH.CAP", "KVARH.EXPORT"}

	delivered, received                 = vital(energy(imported, exported)), vital(energy(exported, imported))
	reactiveDelivered, reactiveReceived = energy(lagging, leading), energy(leading, lagging)
)

// current is a line current, by its name in clusters 101, 102 and 103.
func current(single, twoCircuit, threePhase string) metered {
	names := map[tables.Cluster]string{
		tables.SinglePhaseMeter: single, tables.TwoCircuitMeter: twoCircuit, tables.ThreePhaseMeter: threePhase,
	}
	return metered{text: fixed(threePhase), from: func(m meter) value {
		v := m.get(names[m.Cluster])
		return value{math.Abs(v.n), v.quality}
	}}
}

// voltage is that between two lines. A single-phase meter has only the first.
func voltage(a, b string) metered {
	between, phaseA, phaseB := "V."+a+b, "V."+a, "V."+b
	text := func(s *Site) string {
		if s.LineVoltages {
			return between + ", or else " + phaseA
		}
		return fmt.Sprintf("%s, or else from %s and %s", between, phaseA, phaseB)
	}
	return metered{text: text, from: func(m meter) value {
		own := m.get(between)
		switch {
		case m.Cluster != tables.ThreePhaseMeter && a != "R":
			return noSource
		case m.Cluster == tables.SinglePhaseMeter, m.Cluster == tables.TwoCircuitMeter && own.quality == sourceless:
			return m.get("V")
		case own.quality != sourceless:
			return own
		case m.site.LineVoltages:
			return m.get(phaseA)
		}
		x, y := m.get(phaseA), m.get(phaseB)
		return value{math.Sqrt(x.n*x.n + y.n*y.n + x.n*y.n), min(x.quality, y.quality)}
	}}
}

// directed is a quantity whose sign depends on the way the meter faces.
func directed(name string) metered {
	text := func(s *Site) string {
		if s.Reversed {
			return "-" + name
		}
		return name
	}
	return metered{text: text, from: func(m meter) value {
		if m.site.Reversed {
			return m.get(name).times(-1)
		}
		return m.get(name)
	}}
}

// energy is a total in one direction or, at a reversed site, the other. The
// standard's clusters count only one, which is the last of its names.
func energy(forward, backward []string) metered {
	names := func(s *Site) []string {
		if s.Reversed {
			return backward
		}
		return forward
	}
	return metered{
		text: func(s *Site) string { return strings.Join(names(s), ", or else ") },
		optional: func(s *Site) []string {
			if slices.ContainsFunc(names(s), func(name string) bool { return name == "KWH" || name == "KVARH" }) {
				return nil
			}
			return names(s)
		},
		from: func(m meter) value {
			for _, name := range names(m.site) {
				switch v := m.get(name); {
				case v.quality == sourceless:
				case strings.HasPrefix(name, "K"):
					return v.times(1000)
				default:
					return v
				}
			}
			return noSource
		},
	}
}
