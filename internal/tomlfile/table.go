package tomlfile

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// A Table is a section or an inline table. One that is absent reads as empty.
//
// Its getters take a key and a default, which they return when the key is
// absent or its value is at fault. Ranges include both ends.
type Table struct {
	self    Value
	values  map[string]any
	known   []string   // the keys that were asked for, in that order
	missing [][]string // for each unmet requirement, the keys that would meet it
	skipped bool
}

// Exists reports whether the file has this table.
func (t *Table) Exists() bool { return t.values != nil }

// Line returns the line on which the table starts.
func (t *Table) Line() int { return t.self.Line() }

// Value returns the value of key, which may not exist, and makes the key a known one.
func (t *Table) Value(key string) Value {
	if !slices.Contains(t.known, key) {
		t.known = append(t.known, key)
	}
	return t.value(key)
}

func (t *Table) value(key string) Value {
	return Value{file: t.self.file, key: join(t.self.key, key), raw: t.values[key], at: t.self.at.key(key, t.Line())}
}

// Has reports whether key is present, and makes it a known one.
func (t *Table) Has(key string) bool { return t.Value(key).Exists() }

// Keys returns the keys in the order of the file, for a table whose keys are the user's own.
func (t *Table) Keys() []string {
	return slices.SortedFunc(maps.Keys(t.values), func(a, b string) int {
		return cmp.Or(cmp.Compare(t.value(a).Line(), t.value(b).Line()), cmp.Compare(a, b))
	})
}

// Skip stops the table's unread keys from being faults, for when an earlier
// fault leaves it unclear which keys it may have.
func (t *Table) Skip() { t.skipped = true }

// Require records a fault for each of keys that is absent, and reports whether all are present.
func (t *Table) Require(keys ...string) bool {
	all := true
	for _, key := range keys {
		all = t.OneOf(key) != "" && all
	}
	return all
}

// OneOf requires exactly one of keys, and returns the first that is present, or "".
func (t *Table) OneOf(keys ...string) string {
	found := t.AtMostOneOf(keys...)
	if found == "" {
		t.missing = append(t.missing, keys)
		for _, key := range keys {
			t.value(key).at.refused = true
		}
	}
	return found
}

// AtMostOneOf is like [Table.OneOf], but all of keys may be absent.
func (t *Table) AtMostOneOf(keys ...string) string {
	found := ""
	for _, key := range keys {
		switch v := t.Value(key); {
		case !v.Exists():
		case found == "":
			found = key
		default:
			v.refuse("cannot be used together with %s; keep one of them", found)
		}
	}
	return found
}

// Faultf records a fault at key, or at the table itself if key is "". See [Value.Faultf].
func (t *Table) Faultf(key, format string, args ...any) {
	if key == "" {
		t.self.Faultf(format, args...)
		return
	}
	t.Value(key).Faultf(format, args...)
}

// String reads text.
func (t *Table) String(key, def string) string { return or(t.Value(key).Text())(def) }

// Bool reads true or false.
func (t *Table) Bool(key string, def bool) bool { return or(t.Value(key).Bool())(def) }

// Int reads a whole number from lo to hi.
func (t *Table) Int(key string, def, lo, hi int) int { return or(t.Value(key).Int(lo, hi))(def) }

// Float reads a finite number from lo to hi, which may be infinite.
func (t *Table) Float(key string, def, lo, hi float64) float64 {
	return or(t.Value(key).Float(lo, hi))(def)
}

// Duration reads a duration from lo to hi, such as "30s".
func (t *Table) Duration(key string, def, lo, hi time.Duration) time.Duration {
	return or(t.Value(key).Duration(lo, hi))(def)
}

// Size reads a number of bytes from lo to hi, such as "64MB".
func (t *Table) Size(key string, def, lo, hi int64) int64 { return or(t.Value(key).Size(lo, hi))(def) }

// Enum reads one of choices, in any letter case, and returns it as choices spells it.
func (t *Table) Enum(key, def string, choices ...string) string {
	return or(t.Value(key).Enum(choices...))(def)
}

// Path reads a path, which starts at the file's folder if it is relative. Its default is "".
func (t *Table) Path(key string) string { return or(t.Value(key).Path())("") }

// List reads a list. See [Value.List].
func (t *Table) List(key string) []Value { return t.Value(key).List() }

// Table reads a [section] or an inline table. It never returns nil.
func (t *Table) Table(key string) *Table { return t.Value(key).Table() }

// Tables reads repeated [[sections]] or a list of inline tables.
func (t *Table) Tables(key string) []*Table {
	v := t.Value(key)
	if v.Kind() == KindTable {
		v.Faultf("expected a list of tables; write [[%s]], with double brackets", v.key)
	}
	var tables []*Table
	for _, item := range v.List() {
		if table := item.Table(); table.Exists() {
			tables = append(tables, table)
		}
	}
	return tables
}

// Choice reads one of the names in choices, in any letter case, and returns what it stands for.
func Choice[T any](t *Table, key string, def T, choices map[string]T) T {
	name, ok := t.Value(key).Enum(slices.Sorted(maps.Keys(choices))...)
	return or(choices[name], ok)(def)
}

func or[T any](value T, ok bool) func(def T) T {
	return func(def T) T {
		if ok {
			return value
		}
		return def
	}
}

// keyFaults lists the keys that nobody read, and the required ones that are absent.
func (t *Table) keyFaults() Faults {
	var faults Faults
	var meant []string
	absent := slices.DeleteFunc(slices.Clone(t.known), func(key string) bool { return t.values[key] != nil })
	for _, key := range t.Keys() {
		if t.skipped || slices.Contains(t.known, key) {
			continue
		}
		likely := Closest(key, absent)
		meant = append(meant, likely)
		faults = append(faults, t.value(key).fault("unknown key; "+t.advice(key, likely)))
	}
	for _, keys := range t.missing {
		switch {
		case t.self.at.refused: // the table is of the wrong type, or missing itself
		case slices.ContainsFunc(keys, func(key string) bool { return slices.Contains(meant, key) }):
		case len(keys) == 1:
			faults = append(faults, t.value(keys[0]).fault("missing; it is required"))
		default:
			faults = append(faults, t.self.fault("expected one of the keys "+alternatives(keys)))
		}
	}
	return faults
}

func (t *Table) advice(key, likely string) string {
	if likely != "" {
		return fmt.Sprintf("did you mean %q?", likely)
	}
	var homes []string
	for _, other := range t.self.file.tables {
		if home := "[" + other.self.key + "]"; home != "[]" && slices.Contains(other.known, key) && !slices.Contains(homes, home) {
			homes = append(homes, home)
		}
	}
	advice := "expected " + alternatives(t.known)
	if len(homes) > 0 {
		advice += fmt.Sprintf(" (%s belongs under %s)", key, strings.Join(homes, " or "))
	}
	return advice
}
