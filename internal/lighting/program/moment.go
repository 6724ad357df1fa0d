package program

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"lampgate/internal/tomlfile"
)

// An Anchor is what a step's time is counted from.
type Anchor uint8

// The anchors. Dusk and Dawn are the end and the start of civil twilight.
const (
	Clock Anchor = iota
	Sunset
	Dusk
	Dawn
	Sunrise
	anchors
)

var anchorNames = [anchors]string{"clock", "sunset", "dusk", "dawn", "sunrise"}

func (a Anchor) String() string { return anchorNames[a] }

// Morning reports whether a is dawn or sunrise.
func (a Anchor) Morning() bool { return a >= Dawn }

const (
	day       = 24 * time.Hour
	maxOffset = 6 * time.Hour
)

// A Moment is when a step happens: "23:00" or "sunset+10m".
type Moment struct {
	Anchor Anchor
	Offset time.Duration // for Clock, the time on the wall since noon
}

func parseMoment(text string) (Moment, error) {
	text = strings.ToLower(strings.ReplaceAll(text, " ", ""))
	for a := Sunset; a < anchors; a++ {
		if rest, ok := strings.CutPrefix(text, a.String()); ok {
			offset, err := parseOffset(rest)
			return Moment{a, offset}, err
		}
	}
	if text == "24:00" {
		text = "00:00"
	}
	for _, layout := range []string{"15:04", "15:04:05"} {
		if t, err := time.Parse(layout, text); err == nil {
			return Moment{Clock, (wallTime(t) + day/2) % day}, nil
		}
	}
	return Moment{}, errors.New(`expected a time such as "23:00", or sunset, dusk, dawn or sunrise with an optional offset, such as "sunset+10m"`)
}

func parseOffset(text string) (time.Duration, error) {
	if text == "" {
		return 0, nil
	}
	offset, err := time.ParseDuration(text)
	if err != nil || !strings.ContainsAny(text[:1], "+-") || offset.Abs() > maxOffset {
		return 0, errors.New(`expected an offset of at most 6h with a sign and a unit, such as "sunset+10m" or "sunrise-1h30m"`)
	}
	return offset.Round(time.Second), nil
}

// wallTime returns what a clock on the wall shows at t.
func wallTime(t time.Time) time.Duration {
	h, m, s := t.Clock()
	return time.Duration(h*3600+m*60+s) * time.Second
}

func (m Moment) String() string {
	switch {
	case m.Anchor == Clock:
		return strings.TrimSuffix(time.Time{}.Add(day/2+m.Offset).Format(time.TimeOnly), ":00")
	case m.Offset == 0:
		return m.Anchor.String()
	case m.Offset > 0:
		return fmt.Sprintf("%v+%s", m.Anchor, tomlfile.FormatDuration(m.Offset))
	}
	return m.Anchor.String() + tomlfile.FormatDuration(m.Offset)
}

// MarshalText implements [encoding.TextMarshaler].
func (m Moment) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// whenWallShows returns the first moment after noon at which the wall clock
// has reached sinceNoon: the jump itself for a time that daylight saving skips,
// and the first of a time that it repeats.
func whenWallShows(noon time.Time, sinceNoon time.Duration) time.Time {
	t := noon.Add(sinceNoon)
	_, change := noon.ZoneBounds()
	if change.IsZero() || t.Before(change) {
		return t
	}
	_, before := noon.Zone()
	_, after := change.Zone()
	return latest(change, t.Add(time.Duration(before-after)*time.Second))
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

func earliest(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}
