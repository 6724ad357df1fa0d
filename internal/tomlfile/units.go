package tomlfile

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Duration reads a duration from lo to hi, such as "250ms", "30s" or "1h30m".
func (v Value) Duration(lo, hi time.Duration) (time.Duration, bool) {
	if !v.Exists() || v.lacksUnit("s", "ms, s, m or h") {
		return 0, false
	}
	return As(v, func(text string) (time.Duration, error) {
		d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
		switch {
		case err != nil:
			return 0, fmt.Errorf(`expected a duration such as %q; the units are ms, s, m and h`, FormatDuration(min(max(lo, 30*time.Second), hi)))
		case d < lo || d > hi:
			return 0, fmt.Errorf("expected a duration from %s to %s, found %s", FormatDuration(lo), FormatDuration(hi), FormatDuration(d))
		}
		return d, nil
	})
}

// FormatDuration writes d as a person would: "15m", not "15m0s".
func FormatDuration(d time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}

var sizeUnits = []struct {
	name  string
	bytes int64
}{{"GB", 1 << 30}, {"MB", 1 << 20}, {"KB", 1 << 10}, {"B", 1}}

// Size reads a number of bytes from lo to hi, such as "64MB". Units count in 1024s.
func (v Value) Size(lo, hi int64) (int64, bool) {
	if !v.Exists() || v.lacksUnit("MB", "KB, MB or GB") {
		return 0, false
	}
	return As(v, func(text string) (int64, error) {
		text = strings.Replace(strings.ToUpper(text), "IB", "B", 1)
		for _, unit := range sizeUnits {
			digits, ok := strings.CutSuffix(text, unit.name)
			n, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
			if n *= float64(unit.bytes); ok && err == nil && float64(lo) <= n && n <= float64(hi) {
				return int64(n), nil
			}
		}
		return 0, fmt.Errorf("expected a size from %q to %q", FormatSize(lo), FormatSize(hi))
	})
}

// FormatSize writes a number of bytes in the largest unit that divides it.
func FormatSize(bytes int64) string {
	i := 0
	for bytes%sizeUnits[i].bytes != 0 {
		i++
	}
	return fmt.Sprint(bytes/sizeUnits[i].bytes, sizeUnits[i].name)
}

// lacksUnit refuses a plain number, in quotes or not.
func (v Value) lacksUnit(likely, units string) bool {
	n, err := strconv.ParseFloat(fmt.Sprint(v.raw), 64)
	switch {
	case err != nil:
		return false
	case n >= 0 && n < 1e6:
		v.refuse(`the number needs a unit (%s) and quotes, such as "%g%s"`, units, n, likely)
	default:
		v.refuse(`expected a positive number with a unit (%s), such as "30%s"`, units, likely)
	}
	return true
}
