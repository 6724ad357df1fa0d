package program

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// A Date names the night that begins at its noon. In a [Calendar], a Year of 0 is every year.
type Date struct {
	Year  int
	Month time.Month
	Day   int
}

// DateOf returns the date of t, in t's location.
func DateOf(t time.Time) Date {
	year, month, day := t.Date()
	return Date{year, month, day}
}

// ParseDate reads "2026-06-21", or "06-21" for every year.
func ParseDate(text string) (Date, error) {
	for _, layout := range []string{"2006-1-2", "1-2"} { // year 0 is a leap year
		if t, err := time.Parse(layout, strings.ReplaceAll(text, "/", "-")); err == nil {
			if 0 < t.Year() && t.Year() < 1900 {
				return Date{}, errors.New("expected a year of the common era, such as 2026")
			}
			return DateOf(t), nil
		}
	}
	return Date{}, errors.New(`expected a date that exists, such as "2026-06-21", or "06-21" for every year`)
}

func (d Date) String() string {
	if d.Year == 0 {
		return fmt.Sprintf("%02d-%02d", d.Month, d.Day)
	}
	return fmt.Sprintf("%04d-%02d-%02d", d.Year, d.Month, d.Day)
}

// MarshalText implements [encoding.TextMarshaler].
func (d Date) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// Add returns the date that many days later.
func (d Date) Add(days int) Date { return DateOf(d.noon(time.UTC).AddDate(0, 0, days)) }

// Weekday returns the day of the week.
func (d Date) Weekday() time.Weekday { return d.noon(time.UTC).Weekday() }

func (d Date) noon(zone *time.Location) time.Time {
	return time.Date(d.Year, d.Month, d.Day, 12, 0, 0, 0, zone)
}

// compare orders d and e, ignoring the year if e has none.
func (d Date) compare(e Date) int {
	if e.Year == 0 {
		d.Year = 0
	}
	return cmp.Or(cmp.Compare(d.Year, e.Year), cmp.Compare(d.Month, e.Month), cmp.Compare(d.Day, e.Day))
}

// A Weekday is a day of the week whose text is "mon".
type Weekday time.Weekday

func (w Weekday) String() string { return strings.ToLower(time.Weekday(w).String()[:3]) }

// MarshalText implements [encoding.TextMarshaler].
func (w Weekday) MarshalText() ([]byte, error) { return []byte(w.String()), nil }

func parseDays(text string) ([]Weekday, error) {
	switch text = strings.ToLower(text); text {
	case "weekday", "weekdays":
		return []Weekday{1, 2, 3, 4, 5}, nil
	case "weekend", "weekends":
		return []Weekday{6, 0}, nil
	}
	for w := range Weekday(7) {
		if len(text) >= 3 && strings.HasPrefix(strings.ToLower(time.Weekday(w).String()), text) {
			return []Weekday{w}, nil
		}
	}
	return nil, errors.New(`expected a day from "mon" to "sun", "weekdays" or "weekend"`)
}

// A Calendar picks nights. The zero value picks them all.
type Calendar struct {
	Days  []Weekday `json:"days,omitempty"` // sorted
	From  Date      `json:"from,omitzero"`
	To    Date      `json:"to,omitzero"` // included
	Dates []Date    `json:"dates,omitempty"`
}

func (c Calendar) ranged() bool { return c.From != Date{} }

func (c Calendar) has(d Date) bool {
	if len(c.Dates) > 0 {
		return slices.ContainsFunc(c.Dates, func(e Date) bool { return d.compare(e) == 0 })
	}
	if len(c.Days) > 0 && !slices.Contains(c.Days, Weekday(d.Weekday())) {
		return false
	}
	begun, ended := d.compare(c.From) >= 0, d.compare(c.To) > 0
	if c.From.compare(c.To) > 0 { // over the new year
		return begun || !ended
	}
	return !c.ranged() || begun && !ended
}

// rank is higher for the more particular kinds of calendar.
func (c Calendar) rank() int {
	switch {
	case len(c.Dates) > 0:
		return 4
	case c.ranged() && len(c.Days) > 0:
		return 3
	case c.ranged():
		return 2
	case len(c.Days) > 0:
		return 1
	}
	return 0
}

// String describes the nights for a person.
func (c Calendar) String() string {
	var parts []string
	for _, w := range c.Days {
		parts = append(parts, w.String())
	}
	for _, d := range c.Dates {
		parts = append(parts, d.String())
	}
	if c.ranged() {
		parts = append(parts, fmt.Sprintf("from %v to %v", c.From, c.To))
	}
	return cmp.Or(strings.Join(parts, ", "), "every night")
}
