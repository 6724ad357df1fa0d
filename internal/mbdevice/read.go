package mbdevice

import (
	"cmp"
	"errors"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"lampgate/internal/mbwire"
	"lampgate/internal/tomlfile"
	"lampgate/tables"
)

// The bounds of a device's timing, in a profile or a wiring file.
const (
	MinTimeout = 10 * time.Millisecond
	MaxTimeout = 10 * time.Second
	MaxPause   = time.Second
)

// What the device information table and cluster 240 have room for.
const (
	maxModel = 16
	maxUnit  = 8
)

// A reader fills in a Profile. Like the getters of tomlfile, it records faults and goes on.
type reader struct {
	*Profile
	root    *tomlfile.Table
	entries []entry // one for each of Values
}

// An entry is a value as the file has it.
type entry struct{ own, group *tomlfile.Table }

// key returns the value's own key, or else its group's.
func (e entry) key(name string) tomlfile.Value {
	if shared := e.group.Value(name); !e.own.Has(name) && shared.Exists() {
		return shared
	}
	return e.own.Value(name)
}

func (e entry) flag(name string) bool {
	on, _ := e.key(name).Bool()
	return on
}

func read(name string, file *tomlfile.File) (*Profile, error) {
	root := file.Root()
	root.Require("model")
	r := reader{root: root, Profile: &Profile{
		Name:    name,
		Model:   short(root.Value("model"), maxModel),
		Example: root.Bool("example", false),
		Timing: mbwire.Timing{
			Timeout: root.Duration("timeout", 0, MinTimeout, MaxTimeout),
			Pause:   root.Duration("pause", 0, time.Millisecond, MaxPause),
		},
		maxRead: root.Int("max_read", mbwire.MaxRead, 1, mbwire.MaxRead),
		maxGap:  root.Int("max_gap", 0, 0, mbwire.MaxRead),
	}}
	switch root.Int("write_function", int(mbwire.WriteSingle), 0, math.MaxUint8) {
	case int(mbwire.WriteSingle):
	case int(mbwire.WriteMultiple):
		r.writeMultiple = true
	default:
		root.Faultf("write_function", "expected 6 or 16")
	}
	for _, group := range root.Tables("registers") {
		values := group.Tables("values")
		if len(values) == 0 {
			group.Faultf("values", `expected a list of values, such as [{ name = "W", address = 0x0010 }]`)
			group.Skip()
		}
		for _, own := range values {
			r.readValue(entry{own, group})
		}
	}
	r.link()
	if err := file.Err(); err != nil {
		return nil, err
	}
	return r.Profile, nil
}

// short reads one line of text of at most limit bytes.
func short(key tomlfile.Value, limit int) string {
	text, _ := key.Text()
	if len(text) > limit || strings.ContainsFunc(text, func(r rune) bool { return r < ' ' }) {
		key.Faultf("expected one line of at most %d bytes, and this has %d; a Chinese character takes 3", limit, len(text))
	}
	return text
}

var validName = regexp.MustCompile(`^[A-Z][A-Z0-9._]{0,23}$`)

func parseName(text string) (string, error) {
	if name := strings.ToUpper(text); validName.MatchString(name) {
		return name, nil
	}
	return "", errors.New(`expected up to 24 letters, digits, "." and "_" that start with a letter, such as "V.RS"`)
}

func (r *reader) readValue(e entry) {
	if len(r.Values) == tables.MaxNamedValues {
		e.own.Faultf("", "a profile has at most %d values", tables.MaxNamedValues)
	}
	if len(r.Values) > tables.MaxNamedValues {
		e.own.Skip()
		return
	}
	e.own.Require("name", "address")
	v := &Value{
		Index: len(r.Values), Unit: short(e.key("unit"), maxUnit),
		Live: e.flag("live"), Hidden: e.flag("hidden"), Local: e.flag("local"), Action: e.flag("action"),
		optional: e.flag("optional"), total: e.flag("total"),
		function: mbwire.ReadHolding, kind: kinds["u16"], scale: decimal{digits: 1},
	}
	v.Name, _ = tomlfile.As(e.own.Value("name"), parseName)
	if other := r.Value(v.Name); other != nil && v.Name != "" {
		e.own.Faultf("name", "%s is already the name of the value on line %d", v.Name, r.entries[other.Index].own.Line())
	}
	r.readPlace(v, e)
	readMeaning(v, e)
	readAccess(v, e)
	r.Values, r.entries = append(r.Values, v), append(r.entries, e)
}

// readPlace reads where the value's registers are.
func (r *reader) readPlace(v *Value, e entry) {
	if table, _ := e.key("table").Enum("holding", "input"); table == "input" {
		v.function = mbwire.ReadInput
	}
	if name, ok := e.key("type").Enum("u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64"); ok {
		v.kind = kinds[name]
	}
	v.address = uint16(e.own.Int("address", 0, 0, 1<<16-v.kind.words))
	if v.kind.words > r.maxRead {
		e.key("type").Faultf("it takes %d registers, but max_read is %d", v.kind.words, r.maxRead)
	}
}

// readMeaning reads how registers become a number, but for what refers to other values.
func readMeaning(v *Value, e entry) {
	if scale, ok := e.key("scale").Float(-1e12, 1e12); ok && math.Abs(scale) < 1e-12 {
		e.key("scale").Faultf("expected a factor that is not 0, such as 0.1")
	} else if ok {
		v.scale = toDecimal(scale, 64)
	}
	for _, marker := range e.key("no_value").List() {
		lo, hi := int64(math.MinInt64), int64(math.MaxInt64)
		if bits := v.kind.bits(); bits < 64 {
			lo, hi = -1<<(bits-1), 1<<bits-1
		}
		if n, ok := marker.Int64(lo, hi); ok {
			v.noValue = append(v.noValue, uint64(n)&v.kind.mask())
		}
	}
	codes := e.key("codes").Table()
	for _, label := range codes.Keys() {
		v.Codes = append(v.Codes, Code{label, codes.Float(label, 0, -1e15, 1e15)})
	}
	slices.SortStableFunc(v.Codes, func(a, b Code) int { return cmp.Compare(a.Number, b.Number) })
	for _, item := range e.key("wirings").List() {
		if w, ok := item.Enum(wirings...); ok {
			v.wirings = append(v.wirings, Wiring(w))
		}
	}
}

// readAccess reads who may write what.
func readAccess(v *Value, e entry) {
	write := e.key("write")
	v.Write = readRanges(write)
	sets, _ := e.key("sets").Enum(string(SetsUnit), string(SetsBaud), string(SetsFraming))
	v.Sets, v.Local = Setting(sets), v.Local || sets != ""
	switch {
	case write.Exists() && v.function == mbwire.ReadInput:
		write.Faultf("an input register cannot be written")
	case !write.Exists() && v.Action:
		e.key("action").Faultf("an action needs write, such as [1, 1]")
	case v.Name == Clear && (!v.Action || len(v.Write) != 1 || v.Write[0].Min != v.Write[0].Max):
		e.own.Faultf("name", "%s wipes the totals, so it needs action = true and one number to write, such as [1, 1]", Clear)
	}
	if (v.Sets == SetsBaud || v.Sets == SetsFraming) && len(v.Codes) == 0 {
		e.key("sets").Faultf("needs codes, such as { 9600 = 3 } or { 8N1 = 0 }")
	}
}

// readRanges reads [min, max], or a list of those.
func readRanges(key tomlfile.Value) []Range {
	items := key.List()
	if len(items) == 0 || !slices.ContainsFunc(items, func(v tomlfile.Value) bool { return v.Kind() == tomlfile.KindList }) {
		items = []tomlfile.Value{key}
	}
	var ranges []Range
	for _, item := range items {
		ends := item.List()
		if len(ends) != 2 {
			if item.Exists() {
				item.Faultf("expected the least and the most that may be written, such as [10, 100]")
			}
			continue
		}
		lo, loOK := ends[0].Float(-1e15, 1e15)
		hi, hiOK := ends[1].Float(-1e15, 1e15)
		if loOK && hiOK && lo > hi {
			item.Faultf("expected the least first")
		}
		ranges = append(ranges, Range{lo, hi})
	}
	return ranges
}
