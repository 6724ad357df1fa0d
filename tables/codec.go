package tables

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Decode returns every attribute in image.
func (t *Table) Decode(image []byte) (Attrs, error) {
	fields, err := t.layOut(image)
	if err != nil {
		return nil, err
	}
	return decode(fields, image), nil
}

func decode(fields []Field, image []byte) Attrs {
	attrs := make(Attrs, len(fields))
	for _, f := range fields {
		if f.access == layout {
			continue
		}
		v := f.form.decode(f.in(image))
		if earlier, ok := attrs[f.Name]; ok { // a sensor may give one quantity in two blocks
			v = List(slices.Concat(earlier.list, v.list)...)
		}
		attrs[f.Name] = v
	}
	return attrs
}

// A Write is bytes for one place in a table.
type Write struct {
	Offset int
	Data   []byte
	Once   bool // doing it twice differs from doing it once, as with a toggle
}

// Encode checks a request and returns the writes that carry it out, in the
// table's order. They hold the bytes of attrs and no others, so that a
// neighbour such as CLR is never touched. Names may be in any letter case.
//
// The image is any earlier reading of the table, or nil. If the request needs
// one, the error is [ErrNeedImage].
func (t *Table) Encode(image []byte, attrs Attrs) ([]Write, error) {
	fields, err := t.Fields(image)
	if err != nil {
		return nil, err
	}
	if len(attrs) == 0 {
		return nil, fmt.Errorf("%w: no attribute to set", ErrValue)
	}
	var writes []Write
	for _, name := range slices.Sorted(maps.Keys(attrs)) {
		upper := strings.ToUpper(name)
		f, ok := find(fields, upper)
		switch {
		case !ok && image == nil && (t.open || slices.Contains(t.optional, upper)):
			return nil, ErrNeedImage
		case !ok:
			return nil, fmt.Errorf("%w: the %s table has no %.40q to set", ErrUnknown, t.Name, name)
		case !f.Writable():
			return nil, fmt.Errorf("%w: %s of the %s table cannot be set", ErrReadOnly, f.Name, t.Name)
		case slices.ContainsFunc(writes, func(w Write) bool { return w.Offset == f.Offset }):
			return nil, fmt.Errorf("%w: %s is given twice", ErrValue, f.Name)
		}
		data := make([]byte, f.Size)
		if err := f.form.encode(data, attrs[name]); err != nil {
			return nil, badValue(f, attrs[name], err)
		}
		writes = append(writes, Write{f.Offset, data, f.once(data)})
	}
	return join(writes), nil
}

func (f Field) once(data []byte) bool {
	switch f.form.(type) {
	case flag:
		return data[0] > 1
	case status:
		return true
	}
	return f.Action()
}

func badValue(f Field, v Value, expected error) error {
	return fmt.Errorf("%w: %s is %.40s; %w", ErrValue, f.Name, v, expected)
}

// join makes one write of neighbours, so that a device changes them together.
func join(writes []Write) []Write {
	slices.SortFunc(writes, func(a, b Write) int { return cmp.Compare(a.Offset, b.Offset) })
	var joined []Write
	for _, w := range writes {
		if n := len(joined) - 1; n >= 0 && joined[n].Offset+len(joined[n].Data) == w.Offset {
			joined[n].Data = append(joined[n].Data, w.Data...)
			joined[n].Once = joined[n].Once || w.Once
		} else {
			joined = append(joined, w)
		}
	}
	return joined
}

// Blank returns an image of the table's least size, with its constants in
// place and every reading at no value.
func (t *Table) Blank() []byte {
	size, _ := t.Size()
	image := make([]byte, size)
	for _, f := range t.fields {
		switch form := f.form.(type) {
		case constant:
			image[f.Offset] = form.values[0]
		case number:
			if _, _, none := form.limits(f.Size); form.gaps && f.access == read {
				putUint(f.in(image), uint64(none))
			}
		}
	}
	return image
}

// Store puts a device's own values into its image, read-only ones too.
// A reading is rounded, and one that does not fit becomes no value.
// Where TYPE selects the unit of other fields, store it first, by itself.
func (t *Table) Store(image []byte, attrs Attrs) error {
	fields, err := t.layOut(image)
	if err != nil {
		return err
	}
	return t.store(fields, image, attrs)
}

func (t *Table) store(fields []Field, image []byte, attrs Attrs) error {
	for name, v := range attrs {
		f, ok := find(fields, name)
		if !ok || f.access == layout {
			return fmt.Errorf("%w: the %s table has no %.40q", ErrUnknown, t.Name, name)
		}
		fill := f.form.encode
		if s, ok := f.form.(storer); ok {
			fill = s.store
		}
		if err := fill(f.in(image), v); err != nil {
			return badValue(f, v, err)
		}
	}
	return nil
}

// CheckWrite is a device's check of a write (6.3.3.3), and returns the fields
// that it touches. The error is [ErrBounds] or [ErrReadOnly].
func (t *Table) CheckWrite(image []byte, w Write) ([]Field, error) {
	fields, err := t.layOut(image)
	if err != nil {
		return nil, err
	}
	end := w.Offset + len(w.Data)
	if w.Offset < 0 || len(w.Data) == 0 || end > len(image) {
		return nil, fmt.Errorf("%w: %d bytes at %d of %d", ErrBounds, len(w.Data), w.Offset, len(image))
	}
	var touched []Field
	writable := 0
	for _, f := range fields {
		if overlap := min(end, f.end()) - max(w.Offset, f.Offset); overlap > 0 && f.Writable() {
			touched = append(touched, f)
			writable += overlap
		}
	}
	if writable < len(w.Data) {
		return nil, fmt.Errorf("%w: among the %d bytes at %d of the %s table", ErrReadOnly, len(w.Data), w.Offset, t.Name)
	}
	return touched, nil
}

// Reports tells whether the standard gives the table an event payload.
func (t *Table) Reports() bool { return t.event != nil }

// DecodeEvent returns the attributes in the DATA of an event (7.2.4.2).
// Where the standard defines none, they are RAW.
func (t *Table) DecodeEvent(data [4]byte) Attrs { return decode(t.eventFields(data[:]), data[:]) }

// EncodeEvent returns the DATA of the event that a device with this image raises.
func (t *Table) EncodeEvent(image []byte) (data [4]byte, err error) {
	fields, err := t.layOut(image)
	if err != nil {
		return data, err
	}
	for _, f := range t.eventFields(data[:]) {
		if source, ok := find(fields, f.Name); ok {
			copy(f.in(data[:]), source.in(image))
		}
	}
	return data, nil
}

func (t *Table) eventFields(data []byte) []Field {
	if t.event == nil {
		return rawFields(data)
	}
	return t.event(data)
}

// payload declares an event payload that does not depend on its contents.
func payload(fields []Field) func([]byte) []Field {
	return func([]byte) []Field { return fields }
}
