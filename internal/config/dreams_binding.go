package config

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"lampgate/devices"
	"lampgate/internal/tomlfile"
	"lampgate/wan/dreams"
)

// mostFactor bounds scales, offsets and constants, so that no product of them overflows.
const mostFactor = 1e15

func factor(v tomlfile.Value, def float64) float64 {
	if n, ok := v.Float(-mostFactor, mostFactor); ok {
		return n
	}
	return def
}

// byPoint reads a table of a site whose keys are points. It returns nil if there is none.
func byPoint[T any](r siteReader, site *tomlfile.Table, section string, read func(tomlfile.Value) T) map[dreams.Point]T {
	t := site.Table(section)
	var items map[dreams.Point]T
	for _, key := range t.Keys() {
		v := t.Value(key)
		item := read(v)
		p, err := dreams.ParsePoint(key)
		if err != nil {
			v.Faultf("%v", err)
			continue
		}
		if first, twice := r.values[section+"."+p.String()]; twice {
			v.Faultf("%v is already on line %d", p, first.Line())
			continue
		}
		if items == nil {
			items = map[dreams.Point]T{}
		}
		items[p], r.values[section+"."+p.String()] = item, v
	}
	return items
}

func (r siteReader) plant(t *tomlfile.Table, profile dreams.Profile) map[dreams.Figure]dreams.Binding {
	if profile == "" {
		t.Skip()
	}
	var figures map[dreams.Figure]dreams.Binding
	for _, f := range profile.Figures() {
		if v := t.Value(string(f)); v.Exists() {
			if figures == nil {
				figures = map[dreams.Figure]dreams.Binding{}
			}
			figures[f], r.values["plant."+string(f)] = r.binding(v), v
		}
	}
	return figures
}

// endpoint reads "device" or "device/endpoint".
func (r siteReader) endpoint(v tomlfile.Value, def uint8) (devices.Ref, bool) {
	return tomlfile.As(v, func(text string) (devices.Ref, error) {
		device, number, numbered := strings.Cut(text, "/")
		if !numbered {
			number = strconv.Itoa(int(def))
		}
		return r.parseRef(device, number)
	})
}

func (r siteReader) parseRef(device, endpoint string) (devices.Ref, error) {
	address, err := r.resolve(device)
	if err != nil {
		return devices.Ref{}, err
	}
	number, err := strconv.ParseUint(endpoint, 10, 8)
	if err != nil {
		return devices.Ref{}, fmt.Errorf("%.20q is not an endpoint; expected a number from 0 to 255", endpoint)
	}
	return devices.Ref{Device: address, Endpoint: uint8(number)}, nil
}

// attributeName may end in the number of a sensor's probe, from 1.
var attributeName = regexp.MustCompile(`^([^\s\[\]]+)(?:\[([1-9]\d{0,2})\])?$`)

// parseAttributes reads "device/endpoint/NAME". A name alone stands for that
// attribute of each of the inverters, if there are any.
func (r siteReader) parseAttributes(text string, inverters []devices.Ref) ([]dreams.Attribute, error) {
	parts, refs := strings.SplitN(text, "/", 3), inverters
	name := attributeName.FindStringSubmatch(parts[len(parts)-1])
	if name == nil || len(parts) == 2 || len(parts) == 1 && len(inverters) == 0 {
		return nil, errors.New(`expected a device, an endpoint and an attribute, such as "sun/1/IRRADIANCE"`)
	}
	if len(parts) == 3 {
		ref, err := r.parseRef(parts[0], parts[1])
		if err != nil {
			return nil, err
		}
		refs = []devices.Ref{ref}
	}
	probe, _ := strconv.Atoi(cmp.Or(name[2], "1"))
	attributes := make([]dreams.Attribute, len(refs))
	for i, ref := range refs {
		attributes[i] = dreams.Attribute{Ref: ref, Name: strings.ToUpper(name[1]), Probe: probe - 1}
	}
	return attributes, nil
}

// attributes reads an attribute, a list of them, or a table that has them under
// key with a scale and an offset. These nest.
func (r siteReader) attributes(v tomlfile.Value, key string, inverters []devices.Ref) (all []dreams.Attribute) {
	switch v.Kind() {
	case tomlfile.KindList:
		for _, item := range v.List() {
			all = append(all, r.attributes(item, key, inverters)...)
		}
	case tomlfile.KindTable:
		t := v.Table()
		t.Require(key)
		scale, offset := factor(t.Value("scale"), 1), factor(t.Value("offset"), 0)
		if scale == 0 {
			t.Faultf("scale", "expected a number other than 0")
		}
		sleeps := key == "from" && t.Bool("sleeps", false)
		all = r.attributes(t.Value(key), key, inverters)
		for i := range all {
			a := &all[i]
			a.Sleeps = a.Sleeps || sleeps
			a.Scale, a.Offset = cmp.Or(a.Scale, 1)*scale, a.Offset*scale
			if i == 0 || key == "to" { // a sum takes its offset once
				a.Offset += offset
			}
		}
	default:
		all, _ = tomlfile.As(v, func(text string) ([]dreams.Attribute, error) { return r.parseAttributes(text, inverters) })
		for _, a := range all {
			if err := r.profiled.check(a, key == "to"); err != nil {
				v.Faultf("%v", err)
				break
			}
		}
	}
	return all
}

func (r siteReader) binding(v tomlfile.Value) dreams.Binding {
	if v.Kind() == tomlfile.KindInt || v.Kind() == tomlfile.KindFloat {
		return dreams.Binding{Constant: factor(v, 1)}
	}
	if sum := r.attributes(v, "from", nil); len(sum) > 0 {
		return dreams.Binding{Sum: sum}
	}
	if isEmpty(v) {
		v.Faultf("expected at least one attribute, or a number")
	}
	// The fault is recorded. This keeps the site from looking as if it had no source.
	return dreams.Binding{Sum: make([]dreams.Attribute, 1)}
}

// isEmpty reports whether v, which gave no attributes, named none.
func isEmpty(v tomlfile.Value) bool {
	switch v.Kind() {
	case tomlfile.KindTable:
		return isEmpty(v.Table().Value("from"))
	case tomlfile.KindList:
		items := v.List()
		return len(items) == 0 || isEmpty(items[0])
	}
	return false
}

func (r siteReader) control(v tomlfile.Value, inverters []devices.Ref) dreams.Control {
	c := dreams.Control{To: r.attributes(v, "to", inverters)}
	if v.Kind() != tomlfile.KindTable {
		return c
	}
	t := v.Table()
	c.Hold = r.attributes(t.Value("hold"), "to", inverters)
	if t.Has("release") {
		c.Release = new(factor(t.Value("release"), 0))
	}
	return c
}
