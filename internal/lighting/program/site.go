package program

import (
	"time"

	"lampgate/internal/lighting/sun"
)

// A Site is where the cabinet stands.
type Site struct {
	Location *time.Location
	Position *sun.Position // nil if unknown; no step then follows the sun

	seasons [anchors]span // how long after noon each anchor comes, over a year
}

type span struct{ first, last time.Duration }

// NewSite returns the site with that time zone and position.
func NewSite(location *time.Location, position *sun.Position) *Site {
	s := &Site{Location: location, Position: position}
	if position == nil {
		return s
	}
	for week := range 53 {
		sky := s.Sky(Date{2026, time.January, 1}.Add(7 * week)) // any year would do
		for a := Sunset; a < anchors; a++ {
			since := sky.anchor(a, 0).Sub(sky.Start)
			if week == 0 {
				s.seasons[a] = span{since, since}
			}
			s.seasons[a] = span{min(s.seasons[a].first, since), max(s.seasons[a].last, since)}
		}
	}
	return s
}

// season returns how early and how late m comes in the course of a year.
func (s *Site) season(m Moment) span {
	return span{s.seasons[m.Anchor].first + m.Offset, s.seasons[m.Anchor].last + m.Offset}
}

// NightOf returns the date of the night that t lies in.
func (s *Site) NightOf(t time.Time) Date {
	d := DateOf(t.In(s.Location))
	if t.Before(d.noon(s.Location)) {
		return d.Add(-1)
	}
	return d
}

// A Sky is the sun's part in one night.
type Sky struct {
	Date       Date
	Start, End time.Time // its noon, and the next

	crossings [anchors]sun.Crossing
	midnight  time.Time // by the sun
}

// Sky returns the night that begins on d.
func (s *Site) Sky(d Date) Sky {
	sky := Sky{Date: d, Start: d.noon(s.Location), End: d.Add(1).noon(s.Location)}
	if p := s.Position; p != nil {
		sky.crossings = [anchors]sun.Crossing{
			Sunset: p.Setting(sky.Start, sun.Horizon), Dusk: p.Setting(sky.Start, sun.Civil),
			Dawn: p.Rising(sky.End, sun.Civil), Sunrise: p.Rising(sky.End, sun.Horizon),
		}
		sky.midnight = p.Noon(sky.Start).Add(day / 2)
	}
	return sky
}

// Time returns when the sun does a in this night, so that [Sunrise] is that of
// the morning after Date. It is zero if the sun does not, or the position is unknown.
func (s Sky) Time(a Anchor) time.Time {
	if !s.crossings[a].Happens() {
		return time.Time{}
	}
	return s.crossings[a].Time
}

// Crossing is [Sky.Time] with the reason why there may be none.
func (s Sky) Crossing(a Anchor) sun.Crossing { return s.crossings[a] }

// anchor returns the time of a step. Where the sun stays down, the night fills
// all 24 hours; where it stays up, the night shrinks to nothing. An offset has
// nothing to count from then.
func (s Sky) anchor(a Anchor, offset time.Duration) time.Time {
	switch c := s.crossings[a]; {
	case a == Clock:
		return whenWallShows(s.Start, offset)
	case c.Below && a.Morning():
		return s.End
	case c.Below:
		return s.Start
	case c.Above:
		return s.midnight
	default:
		return latest(s.Start, earliest(s.End, c.Time.Add(offset)))
	}
}
