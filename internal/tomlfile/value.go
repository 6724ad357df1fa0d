package tomlfile

import (
	"fmt"
	"math"
	"path/filepath"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// A Kind is the type of a [Value], for keys that take more than one.
type Kind int

// The kinds of value.
const (
	KindAbsent Kind = iota
	KindText
	KindInt
	KindFloat
	KindBool
	KindTime // a date, a time of day or both, written without quotes
	KindList
	KindTable
)

func (k Kind) String() string {
	return [...]string{"nothing", "text", "a number", "a decimal number", "true or false", "a date or time", "a list", "a table"}[k]
}

// A Value is the value of a key, or an item of a list.
//
// Its getters report false if it is absent, and also if it is not what they
// expect, in which case they have recorded a fault.
type Value struct {
	file *File
	key  string
	raw  any // as the TOML library decoded it; nil if absent
	at   *place
}

// Exists reports whether the file has this value.
func (v Value) Exists() bool { return v.raw != nil }

// Line returns the value's line, or its table's if it is absent.
func (v Value) Line() int { return v.at.line }

// Key returns the value's dotted key.
func (v Value) Key() string { return v.key }

// Kind returns the value's type.
func (v Value) Kind() Kind {
	switch v.raw.(type) {
	case string:
		return KindText
	case int64:
		return KindInt
	case float64:
		return KindFloat
	case bool:
		return KindBool
	case time.Time:
		return KindTime
	case []any, []map[string]any:
		return KindList
	case map[string]any:
		return KindTable
	}
	return KindAbsent
}

// Faultf records a fault at the value. It does nothing if a getter has already
// refused the value or it is required and missing, so a check need not ask
// whether it is looking at a default.
func (v Value) Faultf(format string, args ...any) {
	if !v.at.refused {
		v.file.faults = append(v.file.faults, v.fault(fmt.Sprintf(format, args...)))
	}
}

func (v Value) fault(message string) Fault {
	return Fault{File: v.file.name, Line: v.Line(), Key: v.key, Message: message}
}

func (v Value) refuse(format string, args ...any) {
	if v.Exists() {
		v.Faultf(format, args...)
		v.at.refused = true
	}
}

// mismatch refuses a value of the wrong type.
func (v Value) mismatch(want string) {
	text, isText := v.raw.(string)
	switch {
	case v.at.unquoted:
		v.refuse("expected %s", want)
	case isText && scalar.MatchString(text):
		v.refuse("expected %s, without quotes", want)
	default:
		v.refuse("expected %s, found %s", want, v.Kind())
	}
}

// Text reads text. If only the quotes are missing, it records that and returns
// the text as it was typed, so that whatever refers to it is not at fault too.
func (v Value) Text() (string, bool) {
	text, ok := v.raw.(string)
	switch {
	case v.Exists() && v.at.bare != "":
		v.refuse(`expected text in quotes; put " before and after the value`)
		return v.at.bare, true
	case !ok:
		v.mismatch("text in quotes")
	}
	return text, ok
}

// Bool reads true or false.
func (v Value) Bool() (value, ok bool) {
	if value, ok = v.raw.(bool); !ok {
		v.mismatch("true or false")
	}
	return value, ok
}

// Int reads a whole number from lo to hi.
func (v Value) Int(lo, hi int) (int, bool) {
	n, ok := v.Int64(int64(lo), int64(hi))
	return int(n), ok
}

// Int64 is [Value.Int] for numbers that may not fit 32 bits.
func (v Value) Int64(lo, hi int64) (int64, bool) {
	n, ok := v.raw.(int64)
	if ok && lo <= n && n <= hi {
		return n, true
	}
	v.badNumber(fmt.Sprintf("a whole number from %d to %d", lo, hi), ok, n < 0 && lo >= 0)
	return 0, false
}

// Float reads a finite number from lo to hi, which may be infinite.
func (v Value) Float(lo, hi float64) (float64, bool) {
	x, ok := v.raw.(float64)
	if n, whole := v.raw.(int64); whole {
		x, ok = float64(n), true
	}
	want := fmt.Sprintf("a number from %g to %g", lo, hi)
	if math.IsInf(lo, 0) && math.IsInf(hi, 0) {
		want = "a number"
	}
	switch {
	case math.IsNaN(x) || math.IsInf(x, 0):
		v.refuse("expected %s, in digits; nan and inf are not allowed", want)
	case ok && lo <= x && x <= hi:
		return x, true
	default:
		v.badNumber(want, ok, x < 0 && lo >= 0)
	}
	return 0, false
}

func (v Value) badNumber(want string, rightType, negative bool) {
	switch {
	case !rightType:
		v.mismatch(want)
	case negative:
		v.refuse("expected %s; it cannot be negative", want)
	default:
		v.refuse("expected %s, found %v", want, v.raw)
	}
}

// As reads text and converts it with parse, whose error becomes the fault.
// If full-width characters or spaces around the text are to blame, the fault says that instead.
func As[T any](v Value, parse func(string) (T, error)) (T, bool) {
	var zero T
	text, ok := v.Text()
	if !ok {
		return zero, false
	}
	value, err := parse(text)
	if err == nil {
		return value, true
	}
	value, errTidied := parse(strings.TrimSpace(strings.Map(plain, text)))
	switch i := strings.IndexFunc(text, func(r rune) bool { return plain(r) != r }); {
	case errTidied != nil:
		v.refuse("%v", err)
		return zero, false
	case i >= 0:
		v.refuse("%s", lookAlike([]rune(text[i:])[0]))
	default:
		v.refuse("there is a space at the start or end of the text; delete it")
	}
	return value, true
}

// Enum reads one of choices, in any letter case, and returns it as choices spells it.
func (v Value) Enum(choices ...string) (string, bool) {
	return As(v, func(text string) (string, error) {
		quoted := make([]string, len(choices))
		for i, choice := range choices {
			if strings.EqualFold(text, choice) {
				return choice, nil
			}
			quoted[i] = strconv.Quote(choice)
		}
		return "", fmt.Errorf("expected %s%s", alternatives(quoted), DidYouMean(text, choices))
	})
}

// Path reads a path, which starts at the file's folder if it is relative.
func (v Value) Path() (string, bool) {
	path, ok := v.Text()
	switch {
	case !ok:
	case path == "":
		v.refuse("expected a path, found empty text")
	case strings.ContainsFunc(path, unicode.IsControl): // "C:\temp" holds a tab
		v.refuse("%s", backslashHint)
	case filepath.IsAbs(path):
		return filepath.Clean(path), true
	default:
		return filepath.Join(v.file.dir, path), true
	}
	return "", false
}

// List reads a list. A lone value counts as a list of one.
func (v Value) List() []Value {
	var items []Value
	add := func(raw any) {
		if len(items) == len(v.at.items) {
			v.at.addItem(v.Line())
		}
		items = append(items, Value{file: v.file, key: v.key, raw: raw, at: v.at.items[len(items)]})
	}
	switch list := v.raw.(type) {
	case nil:
	case []any:
		for _, raw := range list {
			add(raw)
		}
	case []map[string]any:
		for _, raw := range list {
			add(raw)
		}
	default:
		return []Value{v}
	}
	return items
}

// Table reads a section or an inline table. It never returns nil, and returns
// the same Table each time, so that several readers can share one section.
func (v Value) Table() *Table {
	if v.at.table != nil {
		return v.at.table
	}
	values, ok := v.raw.(map[string]any)
	if _, repeated := v.raw.([]map[string]any); repeated {
		v.refuse("expected one table; write [%s], with single brackets", v.key)
	} else if !ok {
		v.mismatch("a table")
	}
	v.at.table = &Table{self: v, values: values}
	v.file.tables = append(v.file.tables, v.at.table)
	return v.at.table
}
