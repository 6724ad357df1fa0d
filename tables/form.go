package tables

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// A form converts between a field's bytes and its Value.
// An error from encode says what was expected.
type form interface {
	decode(b []byte) Value
	encode(b []byte, v Value) error
}

// A storer is a form that a device fills otherwise than a request does.
type storer interface {
	store(b []byte, v Value) error
}

// text is a fixed-length string, padded with NULs or spaces.
type text struct{}

func (text) decode(b []byte) Value {
	b, _, _ = bytes.Cut(b, []byte{0})
	s := strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return unicode.ReplacementChar
		}
		return r
	}, string(b))
	return Text(strings.TrimRight(s, " \uFFFD")) // erased flash pads with 0xFF
}

func (text) encode(b []byte, v Value) error {
	if v.kind != kindText || len(v.text) > len(b) {
		return fmt.Errorf("expected text of at most %d bytes", len(b))
	}
	clear(b[copy(b, v.text):])
	return nil
}

// opaque is bytes shown in hex.
type opaque struct{}

func (opaque) decode(b []byte) Value { return Text(fmt.Sprintf("%X", b)) }

func (opaque) encode(b []byte, v Value) error {
	raw, err := hex.DecodeString(v.text)
	if err != nil || len(raw) != len(b) {
		return fmt.Errorf("expected %d hex digits", 2*len(b))
	}
	copy(b, raw)
	return nil
}

// flag is a byte that is on unless it is 0. It reads 0 or 1.
type flag struct {
	toggles bool // a write of 2 inverts it (table 42)
}

func (flag) decode(b []byte) Value { return Number(float64(min(b[0], 1))) }

func (f flag) encode(b []byte, v Value) error {
	isNumber := v.kind == kindNumber || v.kind == kindBool
	switch word := strings.ToLower(v.text); {
	case isNumber && v.number == 0, word == "off":
		b[0] = 0
	case isNumber && v.number == 1, word == "on":
		b[0] = 1
	case f.toggles && word == "toggle":
		b[0] = 2
	case f.toggles:
		return errors.New(`expected 0, 1, true, false, "on", "off" or "toggle"`)
	default:
		return errors.New(`expected 0, 1, true, false, "on" or "off"`)
	}
	return nil
}

// wipe is the form of CLR. Any write clears the meter (8.2.1), so 0 and false,
// which look like "do not", are refused.
type wipe struct{ number }

func (wipe) encode(b []byte, v Value) error {
	if on, _ := v.Bool(); on {
		v = Number(1)
	}
	if plain.within(1, 255).encode(b, v) != nil {
		return errors.New("expected 1 or true; any write clears the meter's totals")
	}
	return nil
}

// status is the form of STATUS, which takes one write only (tables 17 and 21).
type status struct{ number }

const statusRestart = 0x8000

func (status) encode(b []byte, v Value) error {
	if !v.Equal(Number(statusRestart)) && !strings.EqualFold(v.text, "restart") {
		return fmt.Errorf(`expected "restart" or %d`, statusRestart)
	}
	putUint(b, statusRestart)
	return nil
}

// constant is a byte that tells which table this is. Its first value is the usual one.
type constant struct {
	number
	values []byte
}

func always(values ...byte) constant { return constant{values: values} }
