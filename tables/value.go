package tables

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
)

// Attrs are attributes by the standard's names, in upper case.
type Attrs map[string]Value

// A Value is an attribute's value in engineering units.
// The zero Value is null: the device has no value to give.
type Value struct {
	kind     kind
	number   float64
	text     string
	list     []Value
	schedule []Switching
}

type kind uint8

const (
	kindNull kind = iota
	kindNumber
	kindBool
	kindText
	kindList
	kindSchedule
)

// Number returns n as a Value. NaN and the infinities are null.
func Number(n float64) Value {
	if math.IsNaN(n) || math.IsInf(n, 0) {
		return Value{}
	}
	return Value{kind: kindNumber, number: n}
}

// Bool returns b as a Value.
func Bool(b bool) Value {
	if b {
		return Value{kind: kindBool, number: 1}
	}
	return Value{kind: kindBool}
}

// Text returns s as a Value.
func Text(s string) Value { return Value{kind: kindText, text: s} }

// List returns items as one Value.
func List(items ...Value) Value { return Value{kind: kindList, list: items} }

// Schedule returns a timer's DATA.
func Schedule(entries ...Switching) Value {
	if len(entries) == 0 {
		return List() // the two are the same in JSON
	}
	return Value{kind: kindSchedule, schedule: entries}
}

// IsNull reports whether v is no value.
func (v Value) IsNull() bool { return v.kind == kindNull }

// Number returns v if it is a number.
func (v Value) Number() (float64, bool) {
	if v.kind != kindNumber {
		return 0, false
	}
	return v.number, true
}

// Bool returns v if it is true or false.
func (v Value) Bool() (value, ok bool) {
	return v.kind == kindBool && v.number != 0, v.kind == kindBool
}

// Text returns v if it is text.
func (v Value) Text() (string, bool) { return v.text, v.kind == kindText }

// List returns v's items if it is a list. The caller must not change them.
func (v Value) List() ([]Value, bool) { return v.list, v.kind == kindList }

// Schedule returns v's entries if it is a schedule. The caller must not change them.
func (v Value) Schedule() ([]Switching, bool) {
	return v.schedule, v.kind == kindSchedule || v.kind == kindList && len(v.list) == 0
}

// Equal reports whether v and w are the same value.
func (v Value) Equal(w Value) bool {
	return v.kind == w.kind && v.number == w.number && v.text == w.text &&
		slices.EqualFunc(v.list, w.list, Value.Equal) && slices.Equal(v.schedule, w.schedule)
}

// String returns v as JSON.
func (v Value) String() string {
	text, err := v.MarshalJSON()
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// MarshalJSON implements [json.Marshaler].
func (v Value) MarshalJSON() ([]byte, error) {
	switch v.kind {
	case kindNumber:
		return json.Marshal(v.number)
	case kindBool:
		return json.Marshal(v.number != 0)
	case kindText:
		return json.Marshal(v.text)
	case kindList:
		if len(v.list) == 0 {
			return []byte("[]"), nil
		}
		return json.Marshal(v.list)
	case kindSchedule:
		return json.Marshal(v.schedule)
	}
	return []byte("null"), nil
}

// UnmarshalJSON implements [json.Unmarshaler]. A list holds either plain
// values or the entries of a schedule; nothing nests deeper.
func (v *Value) UnmarshalJSON(data []byte) (err error) {
	data = bytes.TrimSpace(data)
	if !bytes.HasPrefix(data, []byte("[")) {
		*v, err = parseScalar(data)
		return err
	}
	if bytes.HasPrefix(bytes.TrimSpace(data[1:]), []byte("{")) {
		var entries []Switching
		err = json.Unmarshal(data, &entries)
		*v = Schedule(entries...)
		return err
	}
	var raw []json.RawMessage
	if err := json.Unmarshal(data, &raw); err != nil {
		return err
	}
	items := make([]Value, len(raw))
	for i := range raw {
		if items[i], err = parseScalar(raw[i]); err != nil {
			return err
		}
	}
	*v = List(items...)
	return nil
}

func parseScalar(data []byte) (Value, error) {
	var scalar any
	if err := json.Unmarshal(data, &scalar); err != nil {
		return Value{}, fmt.Errorf("%.40s is not a value", data)
	}
	switch s := scalar.(type) {
	case nil:
		return Value{}, nil
	case float64:
		return Number(s), nil
	case bool:
		return Bool(s), nil
	case string:
		return Text(s), nil
	}
	return Value{}, errors.New("expected a number, text, true, false, null or a list of those")
}
