package tables

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// A Minute is a time of day, in minutes from midnight (8.2.9). Its text is "18:30".
type Minute uint16

const minutesPerDay = 24 * 60

func (m Minute) String() string { return fmt.Sprintf("%02d:%02d", m/60, m%60) }

// MarshalText implements [encoding.TextMarshaler].
func (m Minute) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (m *Minute) UnmarshalText(text []byte) error {
	t, err := time.Parse("15:04", string(text))
	if err != nil {
		return errTimeOfDay
	}
	*m = Minute(t.Hour()*60 + t.Minute())
	return nil
}

var errTimeOfDay = errors.New(`expected a time from "00:00" to "23:59"`)

// A Switching is one entry of a timer's schedule (figure 33).
type Switching struct {
	At Minute `json:"at"`
	On bool   `json:"on"`
}

// UnmarshalJSON requires both members, since a default would be "off at midnight".
func (s *Switching) UnmarshalJSON(data []byte) error {
	var entry struct {
		At *Minute
		On *bool
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&entry); err != nil || entry.At == nil || entry.On == nil {
		return errSchedule
	}
	*s = Switching{*entry.At, *entry.On}
	return nil
}

var errSchedule = errors.New(`expected a list of entries like {"at":"18:00","on":true}, from "00:00" to "23:59"`)

// timeOfDay is the form of CLOCK.
type timeOfDay struct{}

func (timeOfDay) decode(b []byte) Value {
	if m := Minute(binary.BigEndian.Uint16(b)); m < minutesPerDay {
		return Text(m.String())
	}
	return Value{}
}

func (timeOfDay) encode(b []byte, v Value) error {
	var m Minute
	if err := m.UnmarshalText([]byte(v.text)); err != nil {
		return err
	}
	binary.BigEndian.PutUint16(b, uint16(m))
	return nil
}

// schedule is the form of a timer's DATA (figures 32 and 33).
type schedule struct{}

const methodOn = 0x8000

func (schedule) decode(b []byte) Value {
	var entries []Switching
	for ; len(b) >= word; b = b[word:] {
		w := binary.BigEndian.Uint16(b)
		if at := Minute(w &^ methodOn); at < minutesPerDay {
			entries = append(entries, Switching{at, w&methodOn != 0})
		}
	}
	return Schedule(entries...)
}

func (schedule) encode(b []byte, v Value) error {
	entries, ok := v.Schedule()
	if !ok {
		return errSchedule
	}
	if capacity := len(b) / word; len(entries) > capacity {
		return fmt.Errorf("expected at most %d entries, the timer's CAP", capacity)
	}
	copy(b, bytes.Repeat([]byte{0xFF}, len(b))) // the rest are unused
	for i, e := range entries {
		if e.At >= minutesPerDay {
			return errSchedule
		}
		w := uint16(e.At)
		if e.On {
			w |= methodOn
		}
		binary.BigEndian.PutUint16(b[i*word:], w)
	}
	return nil
}
