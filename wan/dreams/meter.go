package dreams

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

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
}

func (metered) own() bool { return false }

func (q metered) read(s *station, _ Point) value {
	switch {
	case s.meter == nil:
		return noSource
	case !s.meter.usable:
		return value{}
	}
	return q.from(meter{s.meter.state, &s.Site}).times(cmp.Or(q.factor, 1))
}

func (q metered) describe(site *Site, name namer) (string, bool) {
	if !site.hasMeter() {
		return noSourceText, false
	}
	return fmt.Sprintf("meter %s: %s", name(site.Meter.Device), q.text(site)), true
}

func kilo(q metered) metered {
	q.factor = 0.001
	return q
}

func fixed(text string) func(*Site) string { return func(*Site) string { return text } }

const ifAny = ", or 0 if it has none"

var (
	currentA = current("A", "A.A", "A.R")
	currentB = current("", "A.B", "A.S")
	currentC = current("", "", "A.T")
	currentN = metered{text: fixed("A.N" + ifAny), from: func(m meter) value {
		if v := m.get("A.N"); v.present() {
			return value{math.Abs(v.n), v.quality}
		}
		return noSource // a circuit with no neutral
	}}

	voltageAB = voltage("R", "S")
	voltageBC = voltage("S", "T")
	voltageAC = voltage("T", "R")

	activePower   = directed("W")
	reactivePower = directed("VAR")
	frequency     = metered{text: fixed("HZ"), from: func(m meter) value { return m.get("HZ") }}
	powerFactor   = metered{text: directed("PF").text, from: func(m meter) value {
		v := directed("PF").from(m)
		if math.Round(v.n) == -100 {
			v.n = -v.n // unity neither leads nor lags, and must not swing by 200
		}
		return v
	}}

	delivered, received                 = energies("WH", "KWH")
	reactiveDelivered, reactiveReceived = energies("VARH", "KVARH")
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
		switch threePhase := m.Cluster == tables.ThreePhaseMeter; {
		case !threePhase && a != "R":
			return noSource
		case !threePhase && own.quality != good:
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

// energies returns the totals in both directions. The standard's clusters have
// only the first, and in thousands.
func energies(exact, thousands string) (delivered, received metered) {
	export := exact + ".EXPORT"
	total := func(delivery bool) metered {
		text := func(s *Site) string {
			if delivery == s.Reversed {
				return export + ifAny
			}
			return exact + ", or else " + thousands
		}
		return metered{text: text, from: func(m meter) value {
			if delivery == m.site.Reversed {
				return m.get(export)
			}
			if v := m.get(exact); v.quality != sourceless {
				return v
			}
			return m.get(thousands).times(1000)
		}}
	}
	return total(true), total(false)
}
