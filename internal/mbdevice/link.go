package mbdevice

import (
	"slices"
	"strings"

	"lampgate/internal/tomlfile"
	"lampgate/tables"
)

// link reads the keys that refer to other values, and checks the profile as a whole.
func (r *reader) link() {
	r.readWiring()
	lowFirst, orderFrom := r.readOrder(r.root.Value("word_order"), r.root.Value("word_order_from"))
	for i, v := range r.Values {
		e := r.entries[i]
		v.lowFirst, v.orderFrom = lowFirst, orderFrom
		if order, ok := e.key("word_order").Enum("high", "low"); ok {
			v.lowFirst, v.orderFrom = order == "low", nil
		}
		r.linkValue(v, e)
	}
	for _, v := range r.Values {
		r.measureDepth(v, nil)
	}
	r.spreadLive()
	if len(r.Values) == 0 {
		r.root.Faultf("", "expected at least one [[registers]] section with a value")
	} else if !slices.ContainsFunc(r.Values, (*Value).showsLife) {
		r.root.Faultf("", "expected at least one value with live = true that is not optional, to tell that the device is there")
	}
}

func (r *reader) readWiring() {
	r.root.AtMostOneOf("wiring", "wiring_from")
	fixed, _ := r.root.Value("wiring").Enum(wirings...)
	r.Wiring = Wiring(fixed)
	if r.wiringFrom = r.coded(r.root.Value("wiring_from"), wirings...); r.wiringFrom != nil {
		r.Wiring = Wiring(slices.MinFunc(r.wiringFrom.Codes, func(a, b Code) int {
			return slices.Index(wirings, a.Label) - slices.Index(wirings, b.Label)
		}).Label)
	}
}

func (r *reader) readOrder(fixed, from tomlfile.Value) (lowFirst bool, source *Value) {
	r.root.AtMostOneOf("word_order", "word_order_from")
	order, _ := fixed.Enum("high", "low")
	return order == "low", r.coded(from, "high", "low")
}

func (r *reader) linkValue(v *Value, e entry) {
	if v.kind.words == 1 {
		v.orderFrom = nil
	}
	if v.orderFrom != nil {
		v.guards = append(v.guards, v.orderFrom)
	}
	for _, item := range e.key("scale_from").List() {
		text, _ := item.Text()
		name, divides := strings.CutPrefix(text, "-")
		if source := r.refer(item, name); source != nil {
			v.powers, v.guards = append(v.powers, power{source, divides}), append(v.guards, source)
		}
	}
	if name, ok := e.key("sign_from").Text(); ok {
		v.signFrom = r.refer(e.key("sign_from"), name)
	}
	if len(v.powers) == 0 {
		checkEnds(v, e.key("write"))
	}
	isMeter := r.root.Has("wiring") || r.root.Has("wiring_from")
	switch {
	case len(v.wirings) == 0:
	case !isMeter:
		e.key("wirings").Faultf("can only be used in a meter's profile, which has wiring or wiring_from")
	case r.wiringFrom != nil:
		v.guards = append(v.guards, r.wiringFrom)
	}
	if unit, standard := standardUnit(v.Name); isMeter && standard && !strings.EqualFold(unit, v.Unit) {
		e.own.Faultf("unit", "a meter's %s is in %s: write unit = %q, and a scale that gives it", v.Name, unit, unit)
	}
}

// checkEnds refuses a write range that reaches beyond the registers.
func checkEnds(v *Value, key tomlfile.Value) {
	for _, r := range v.Write {
		for _, x := range []float64{r.Min, r.Max} {
			if _, ok := v.kind.exactly(x, v.scale); !ok {
				key.Faultf("the register cannot hold %v: check type and scale", x)
				return
			}
		}
	}
}

// standardUnit returns the unit in which the meter clusters and DREAMS expect a value.
func standardUnit(name string) (string, bool) {
	switch name {
	case "V.RS", "V.ST", "V.TR", "V.LL":
		return "V", true
	case "A.N":
		return "A", true
	case "WH", "WH.EXPORT":
		return "Wh", true
	}
	fields, _ := tables.ForCluster(tables.ThreePhaseMeter).Fields(nil) // fails only on an image
	for _, f := range fields {
		if f.Name == name && !f.Writable() {
			return f.Unit(), true
		}
	}
	return "", false
}

// refer returns the readable value that key names, or nil.
func (r *reader) refer(key tomlfile.Value, name string) *Value {
	v, err := r.Find(name)
	switch {
	case err != nil:
		key.Faultf("%v", err)
	case v.Action:
		key.Faultf("%s is an action, which cannot be read", v.Name)
	default:
		return v
	}
	return nil
}

// coded returns the value that key names, if each of its codes is one of labels.
func (r *reader) coded(key tomlfile.Value, labels ...string) *Value {
	name, ok := key.Text()
	if !ok {
		return nil
	}
	v := r.refer(key, name)
	if v == nil {
		return nil
	}
	sound := len(v.Codes) > 0
	for i, code := range v.Codes {
		if known := slices.IndexFunc(labels, func(l string) bool { return strings.EqualFold(l, code.Label) }); known >= 0 {
			v.Codes[i].Label = labels[known]
		} else {
			sound = false
		}
	}
	if !sound {
		key.Faultf("%s needs codes for no other words than %s, such as { %s = 0 }", v.Name, strings.Join(labels, ", "), labels[0])
		return nil
	}
	return v
}

// measureDepth sets the depth of v, which the values of path need.
func (r *reader) measureDepth(v *Value, path []*Value) {
	if slices.Contains(path, v) {
		r.entries[v.Index].own.Faultf("name", "%s cannot be understood without itself: check scale_from, sign_from, wirings and the word order", v.Name)
		return
	}
	if v.depth > 0 {
		return
	}
	v.depth = 1
	for _, needed := range v.needs() {
		r.measureDepth(needed, append(path, v))
		v.depth = max(v.depth, needed.depth+1)
	}
}

// spreadLive has every guard read at each poll, since a change in one makes
// other registers mean something else, and with it what a live value needs.
func (r *reader) spreadLive() {
	if r.wiringFrom != nil {
		r.wiringFrom.Live = true
	}
	for _, v := range slices.Backward(byDepth(r.Values)) {
		for _, needed := range v.needs() {
			needed.Live = needed.Live || v.Live || slices.Contains(v.guards, needed)
		}
	}
}

// byDepth returns values in an order in which they can be decoded.
func byDepth(values []*Value) []*Value {
	return slices.SortedStableFunc(slices.Values(values), func(a, b *Value) int { return a.depth - b.depth })
}
