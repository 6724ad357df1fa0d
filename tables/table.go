// Package tables gives meaning to the parameter tables of the Intelligent
// Lighting System Standard, Part III. Section, table and figure numbers refer
// to that document.
//
// Each table is declared once, as a list of fields, and one codec serves them
// all. An image is a table's bytes from offset 0. A gateway calls
// [Table.Decode] and [Table.Encode]; a device calls [Table.Blank],
// [Table.Store] and [Table.CheckWrite].
package tables

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// The errors of this package wrap one of these.
var (
	ErrMalformed = errors.New("malformed table")
	ErrUnknown   = errors.New("no such attribute")
	ErrReadOnly  = errors.New("read-only attribute")
	ErrValue     = errors.New("bad value")
	ErrBounds    = errors.New("outside the table")
	// ErrNeedImage means that the answer depends on the table's own contents.
	ErrNeedImage = errors.New("the table must be read first")
)

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

// A Table is the declaration of one parameter table.
type Table struct {
	Name    string
	Section string

	fields []Field
	// more lays out the fields that depend on the contents. It gets at least minSize bytes.
	more     func(image []byte) ([]Field, error)
	optional []string // the writable names that more may add
	open     bool     // more may add any name
	sized    bool     // only the device's descriptor knows the size
	event    func(data []byte) []Field
}

// A Field is one row of a table.
type Field struct {
	Offset int
	Name   string
	Size   int
	access access
	form   form
}

type access uint8

const (
	read access = iota
	readWrite
	action // a write does something that cannot be undone
	layout // describes the table, and is no attribute
)

// Writable reports whether a request may set the field.
func (f Field) Writable() bool { return f.access == readWrite || f.access == action }

// Action reports whether writing the field wipes something, as CLR does.
func (f Field) Action() bool { return f.access == action }

// Unit returns the field's engineering unit, if it has one.
func (f Field) Unit() string {
	switch form := f.form.(type) {
	case number:
		return form.unit
	case samples:
		return form.unit
	case named:
		return form.Unit
	}
	return ""
}

func (f Field) end() int               { return f.Offset + f.Size }
func (f Field) in(image []byte) []byte { return image[f.Offset:f.end()] }

// Size returns the table's size in bytes. If it is not exact it is the least,
// and the device's [Descriptor] has the true one.
func (t *Table) Size() (size int, exact bool) {
	if len(t.fields) > 0 {
		size = t.fields[len(t.fields)-1].end()
	}
	return size, !t.sized
}

// Fields returns the attributes that image holds, in the table's order.
// With a nil image it returns those that do not depend on the contents.
func (t *Table) Fields(image []byte) ([]Field, error) {
	fields := t.fields
	if image != nil {
		var err error
		if fields, err = t.layOut(image); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(slices.Clone(fields), func(f Field) bool { return f.access == layout }), nil
}

// layOut checks image and returns all its fields, each of which lies within it.
func (t *Table) layOut(image []byte) ([]Field, error) {
	if size, _ := t.Size(); len(image) < size {
		return nil, malformed("the %s table has %d bytes, but section %s needs %d", t.Name, len(image), t.Section, size)
	}
	for _, f := range t.fields {
		if c, ok := f.form.(constant); ok && !slices.Contains(c.values, image[f.Offset]) {
			return nil, malformed("%s is %d in the %s table, but section %s has %d", f.Name, image[f.Offset], t.Name, t.Section, c.values[0])
		}
	}
	if t.more == nil {
		return t.fields, nil
	}
	more, err := t.more(image)
	if err != nil {
		return nil, err
	}
	fields := slices.Concat(t.fields, more)
	slices.SortStableFunc(fields, func(a, b Field) int { return cmp.Compare(a.Offset, b.Offset) })
	return fields, nil
}

func find(fields []Field, name string) (Field, bool) {
	for _, f := range fields {
		if f.Name == name {
			return f, true
		}
	}
	return Field{}, false
}

// get and put reach an unsigned fixed field by a name that this package declared.
func (t *Table) get(image []byte, name string) uint64 { return getUint(t.bytes(image, name)) }

func (t *Table) put(image []byte, name string, n uint64) { putUint(t.bytes(image, name), n) }

func (t *Table) bytes(image []byte, name string) []byte {
	f, ok := find(t.fields, name)
	if !ok {
		panic("tables: " + t.Name + " has no " + name)
	}
	return f.in(image)
}

// A Span is a range of a table's bytes.
type Span struct{ Offset, Size int }

// Split cuts span into pieces of at most limit bytes, and never within a
// number, which could change between two transfers. The limit is at least 16.
func (t *Table) Split(span Span, limit int) []Span {
	fixed, _ := t.Size()
	var pieces []Span
	for start, end := span.Offset, span.Offset+span.Size; start < end; {
		cut := min(start+max(limit, 16), end)
		if cut < end && cut > fixed {
			cut &^= 7 // past the fixed fields, no number crosses a multiple of 8
		}
		for _, f := range t.fields {
			if cut < end && start < f.Offset && f.Offset < cut && cut < f.end() {
				cut = f.Offset
			}
		}
		pieces = append(pieces, Span{start, cut - start})
		start = cut
	}
	return pieces
}
