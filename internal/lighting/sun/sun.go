// Package sun tells where the sun stands, and when it rises and sets.
//
// It uses the low-accuracy solar coordinates of Meeus's Astronomical
// Algorithms, which are good to a hundredth of a degree: seconds at the horizon.
package sun

import (
	"math"
	"time"
)

// Elevations of the sun's centre, in degrees.
const (
	Horizon = -50.0 / 60 // the upper limb shows, with standard refraction
	Civil   = -6.0       // civil twilight begins or ends
)

// A Position is a place on Earth, in degrees north and east.
type Position struct{ Latitude, Longitude float64 }

// A Crossing is the moment at which the sun passes an elevation. Beyond the
// polar circles it may not; Time is then when it comes nearest.
type Crossing struct {
	Time         time.Time
	Above, Below bool // it stays there
}

// Happens reports whether the sun does cross.
func (c Crossing) Happens() bool { return !c.Above && !c.Below }

// Rising returns the crossing in the morning of the day whose noon is given.
func (p Position) Rising(noon time.Time, elevation float64) Crossing {
	return p.crossing(noon, -12*time.Hour, elevation)
}

// Setting returns the crossing in the evening of the day whose noon is given.
func (p Position) Setting(noon time.Time, elevation float64) Crossing {
	return p.crossing(noon, 12*time.Hour, elevation)
}

// Noon returns the solar noon that is nearest to t.
func (p Position) Noon(t time.Time) time.Time {
	hourAngle, _ := p.locate(t)
	return t.Add(-time.Duration(hourAngle * float64(4*time.Minute))).Round(time.Second)
}

// crossing bisects between solar noon and solar midnight. Unlike the usual
// closed formula, that allows for the sun's movement and cannot fail near a pole.
func (p Position) crossing(noon time.Time, toMidnight time.Duration, elevation float64) Crossing {
	high := p.Noon(noon)
	low := high.Add(toMidnight)
	switch {
	case p.Elevation(high) <= elevation:
		return Crossing{Time: high, Below: true}
	case p.Elevation(low) >= elevation:
		return Crossing{Time: low, Above: true}
	}
	for low.Sub(high).Abs() > time.Second/2 {
		if middle := high.Add(low.Sub(high) / 2); p.Elevation(middle) > elevation {
			high = middle
		} else {
			low = middle
		}
	}
	return Crossing{Time: low.Round(time.Second)}
}

// Elevation returns the height of the sun's centre in degrees, without refraction.
func (p Position) Elevation(t time.Time) float64 {
	hourAngle, declination := p.locate(t)
	return asin(sin(p.Latitude)*sin(declination) + cos(p.Latitude)*cos(declination)*cos(hourAngle))
}

// locate returns the sun's hour angle, from -180 to 180, and its declination.
func (p Position) locate(t time.Time) (hourAngle, declination float64) {
	const j2000 = 946728000 // 2000-01-01 12:00 UTC
	days := (float64(t.Unix()-j2000) + float64(t.Nanosecond())/1e9) / 86400
	centuries := days / 36525

	anomaly := 357.52911 + 35999.05029*centuries
	centre := (1.914602-0.004817*centuries)*sin(anomaly) + 0.019993*sin(2*anomaly) + 0.000289*sin(3*anomaly)
	const aberration = 0.00569
	longitude := 280.46646 + 36000.76983*centuries + centre - aberration
	obliquity := 23.439291 - 0.0130042*centuries

	ascension := math.Atan2(cos(obliquity)*sin(longitude), cos(longitude)) / degree
	sidereal := 280.46061837 + 360.98564736629*days
	return math.Remainder(sidereal+p.Longitude-ascension, 360), asin(sin(obliquity) * sin(longitude))
}

const degree = math.Pi / 180

func sin(degrees float64) float64 { return math.Sin(degrees * degree) }
func cos(degrees float64) float64 { return math.Cos(degrees * degree) }
func asin(x float64) float64      { return math.Asin(min(max(x, -1), 1)) / degree }
