package dreams

import (
	"fmt"
	"math"
	"strings"
)

// A trigger decides which changes of an input are class 2 events.
type trigger interface {
	// fires judges a move between two different values, in counts.
	fires(s *station, row *input, from, to float64) bool
	// describe puts that in words, given the setting of each output.
	describe(site *Site, row *input, setting func(Point) float64) string
}

// never is a point that only snapshots carry.
type never struct{}

func (never) fires(*station, *input, float64, float64) bool      { return false }
func (never) describe(*Site, *input, func(Point) float64) string { return "" }

// onChange is the document's "change of state".
type onChange struct{}

func (onChange) fires(*station, *input, float64, float64) bool      { return true }
func (onChange) describe(*Site, *input, func(Point) float64) string { return "any change" }

// A band is a dead band that the master can set.
type band struct {
	setBy, readBack uint16 // its AO and its AI
	initial         float64
	// step is what 1 of the setting is worth, in the point's unit. If it is 0,
	// that is a ten-thousandth of the figure or, without one, of the value last reported.
	step   float64
	figure Figure
}

const wholeBand = 10_000 // in 0.01 %

func ofLast(setBy, readBack uint16, initial float64) band {
	return band{setBy: setBy, readBack: readBack, initial: initial}
}

func ofFigure(setBy, readBack uint16, initial float64, f Figure) band {
	return band{setBy: setBy, readBack: readBack, initial: initial, figure: f}
}

func inSteps(setBy, readBack uint16, initial, step float64) band {
	return band{setBy: setBy, readBack: readBack, initial: initial, step: step}
}

func (b band) fires(s *station, row *input, from, to float64) bool {
	move, width, counts := math.Abs(to-from), s.setting(ao(b.setBy)).n, math.Abs(s.counts(row))
	switch {
	case from == 0:
		return true
	case b.step != 0:
		return move > tidy(width*b.step*counts)
	}
	base := math.Abs(from)
	if f := s.figure(b.figure); f.n > 0 {
		base = tidy(f.n * counts)
	}
	return move*wholeBand > width*base // whole numbers, so a move of just the band is exact
}

// unit is that of the setting.
func (b band) unit(of unit) string {
	switch b.step {
	case 0:
		return "0.01 %"
	case 1:
		return of.name
	}
	return decimal(b.step) + " " + of.name
}

func (b band) describe(site *Site, row *input, setting func(Point) float64) string {
	width := setting(ao(b.setBy))
	if b.step != 0 {
		return strings.TrimSpace(decimal(tidy(width*b.step)) + " " + row.unit.name)
	}
	percent := decimal(width/100) + " %"
	if _, ok := site.Plant[b.figure]; ok {
		return fmt.Sprintf("%s of %s", percent, b.figure)
	}
	return percent
}
