package tables

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strings"
)

// A NamedValue describes one value of cluster 240, which is ours: a table that
// names its own contents, for devices that the standard's clusters cannot
// describe at full precision.
//
// The table is "LGNV", the version 1 and the count (a word each), then for
// each value a record of 64 bytes: name (24), unit (8), flags (8; 1 writable,
// 2 action), and minimum, maximum and value as IEEE 754 doubles. NaN is no value.
type NamedValue struct {
	Name     string // upper case, at most 24 bytes
	Unit     string // at most 8 bytes
	Writable bool
	Action   bool    // a write wipes something, as CLR does; implies Writable
	Min, Max float64 // what may be written
}

// MaxNamedValues bounds one table of cluster 240.
const MaxNamedValues = 255

const (
	namedMagic  = "LGNV\x00\x01"
	namedHeader = 8
	namedRecord = 64

	namedWritable = 1
	namedAction   = 2
)

var namedEntry = &Table{
	Name: "named value", Section: "cluster 240",
	fields: []Field{
		{0, "NAME", 24, read, text{}},
		{24, "UNIT", 8, read, text{}},
		{32, "FLAGS", 8, layout, nil},
		{40, "MIN", 8, layout, nil},
		{48, "MAX", 8, layout, nil},
		{56, "VALUE", 8, layout, nil},
	},
}

var namedValues = &Table{
	Name: "named values", Section: "cluster 240",
	sized: true,
	open:  true,
	more:  namedFields,
}

func namedFields(image []byte) ([]Field, error) {
	if len(image) < namedHeader || !bytes.HasPrefix(image, []byte(namedMagic)) {
		return rawFields(image), nil // some vendor's own use of the number
	}
	count := int(getUint(image[len(namedMagic):namedHeader]))
	if namedHeader+count*namedRecord > len(image) {
		return nil, malformed("%d named values do not fit in %d bytes", count, len(image))
	}
	fields := make([]Field, count)
	seen := make(map[string]bool, count)
	for i := range fields {
		end := namedHeader + (i+1)*namedRecord
		v := parseNamedValue(image[end-namedRecord : end])
		if v.Name == "" || seen[v.Name] {
			return nil, malformed("named value %d has no name, or that of another", i+1)
		}
		seen[v.Name] = true
		fields[i] = Field{end - 8, v.Name, 8, v.access(), named(v)}
	}
	return fields, nil
}

func parseNamedValue(record []byte) NamedValue {
	flags := namedEntry.get(record, "FLAGS")
	return NamedValue{
		Name:     strings.ToUpper(namedEntry.text(record, "NAME")),
		Unit:     namedEntry.text(record, "UNIT"),
		Writable: flags&namedWritable != 0,
		Action:   flags&namedAction != 0,
		Min:      math.Float64frombits(namedEntry.get(record, "MIN")),
		Max:      math.Float64frombits(namedEntry.get(record, "MAX")),
	}
}

func (v NamedValue) access() access {
	switch {
	case v.Action:
		return action
	case v.Writable:
		return readWrite
	}
	return read
}

// BlankNamed returns the image of a cluster 240 table that has no values yet.
func BlankNamed(values []NamedValue) ([]byte, error) {
	if len(values) > MaxNamedValues {
		return nil, malformed("%d named values, but at most %d fit", len(values), MaxNamedValues)
	}
	image := append([]byte(namedMagic), 0, byte(len(values)))
	for _, v := range values {
		record := namedEntry.Blank()
		if err := namedEntry.Store(record, Attrs{"NAME": Text(v.Name), "UNIT": Text(v.Unit)}); err != nil {
			return nil, err
		}
		flags := map[access]uint64{readWrite: namedWritable, action: namedWritable | namedAction}
		namedEntry.put(record, "FLAGS", flags[v.access()])
		namedEntry.put(record, "MIN", math.Float64bits(v.Min))
		namedEntry.put(record, "MAX", math.Float64bits(v.Max))
		namedEntry.put(record, "VALUE", math.Float64bits(math.NaN()))
		image = append(image, record...)
	}
	_, err := namedFields(image)
	return image, err
}

// named is the form of a named value.
type named NamedValue

func (named) decode(b []byte) Value { return Number(math.Float64frombits(getUint(b))) }

func (n named) encode(b []byte, v Value) error {
	if inRange := n.Min <= v.number && v.number <= n.Max; !inRange || v.kind != kindNumber && v.kind != kindBool {
		return fmt.Errorf("expected a number from %v to %v", n.Min, n.Max)
	}
	putUint(b, math.Float64bits(v.number))
	return nil
}

func (named) store(b []byte, v Value) error {
	switch v.kind {
	case kindNumber, kindBool:
		putUint(b, math.Float64bits(v.number))
	case kindNull:
		putUint(b, math.Float64bits(math.NaN()))
	default:
		return errors.New("expected a number or null")
	}
	return nil
}
