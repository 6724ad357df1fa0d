package dreams

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// A value is a number and what it is worth. The zero value is missing.
type value struct {
	n       float64
	quality quality
}

type quality uint8

const (
	missing    quality = iota // its source has no value now, so it is not sent
	sourceless                // 0, which keeps the record complete
	assumed                   // a setting's default, until an inverter tells its own
	good
)

func known(n float64) value {
	if math.IsNaN(n) || math.IsInf(n, 0) {
		return value{}
	}
	return value{n, good}
}

var noSource = value{quality: sourceless}

func (v value) present() bool { return v.quality != missing }

func (v value) times(factor float64) value { return value{v.n * factor, v.quality} }

// An origin is where an input's value comes from.
type origin interface {
	// read returns the value in the point's unit. The station is locked.
	read(*station, Point) value
	// describe says where that is, and whether it is anywhere.
	describe(*Site, Directory) (text string, bound bool)
	// own reports whether the value is the gateway's own, and so never stale.
	own() bool
}

const noSourceText = "no source"

// unbound is a point that only a binding can feed.
type unbound struct{}

func (unbound) own() bool                                { return false }
func (unbound) read(*station, Point) value               { return noSource }
func (unbound) describe(*Site, Directory) (string, bool) { return noSourceText, false }

// timestamp is the time of a record. Whoever makes the record fills it in.
type timestamp struct{}

func (timestamp) own() bool                                { return false }
func (timestamp) read(*station, Point) value               { return noSource }
func (timestamp) describe(*Site, Directory) (string, bool) { return "the clock", true }

// A bandSetting reads back the AO with that index.
type bandSetting uint16

func (bandSetting) own() bool                        { return true }
func (b bandSetting) read(s *station, _ Point) value { return s.setting(ao(uint16(b))) }
func (b bandSetting) describe(*Site, Directory) (string, bool) {
	return fmt.Sprintf("set by %v", ao(uint16(b))), true
}

// A setting is what the inverters hold of the AO with that index.
type setting uint16

func (setting) own() bool                        { return true }
func (o setting) read(s *station, _ Point) value { return s.setting(ao(uint16(o))) }
func (o setting) describe(site *Site, d Directory) (string, bool) {
	out := profiles[site.Profile].output(ao(uint16(o)))
	if !site.reaches(out, d) {
		return fmt.Sprintf("%s, since %v is not bound", decimal(out.initial), out.Point), true
	}
	return fmt.Sprintf("the last %v obeyed, or the inverters' own", out.Point), true
}

// outcome tells which inverters took the last command.
type outcome struct{}

func (outcome) own() bool                                { return true }
func (outcome) read(s *station, p Point) value           { return known(s.outcome[p]) }
func (outcome) describe(*Site, Directory) (string, bool) { return "the last command", true }

// commAlarm is set while a device that is measured, and never sleeps, does not answer.
type commAlarm struct{}

func (commAlarm) own() bool { return true }
func (commAlarm) read(s *station, _ Point) value {
	now := time.Now()
	alarm := slices.ContainsFunc(s.feeds, func(f *feed) bool { return f.wakeful && !f.fresh(now) })
	if alarm && now.Sub(s.started) < silentAfter {
		return value{} // they have not all been asked yet
	}
	return known(bit(alarm))
}

func (commAlarm) describe(*Site, Directory) (string, bool) {
	return "1 while a bound device does not answer", true
}
