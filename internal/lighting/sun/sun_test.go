package sun

import (
	"testing"
	"time"
)

func parse(t *testing.T, text string) time.Time {
	t.Helper()
	at, err := time.Parse(time.RFC3339, text)
	if err != nil {
		t.Fatal(err)
	}
	return at
}

// The times are those of Taiwan's Central Weather Administration.
func TestTaipeiIsWithinAMinuteOfTheAlmanac(t *testing.T) {
	taipei := Position{25.04, 121.51}
	for _, c := range []struct{ date, rise, set string }{
		{"2023-01-01", "06:39", "17:16"},
		{"2023-06-21", "05:05", "18:47"},
		{"2023-09-23", "05:43", "17:50"},
		{"2023-12-22", "06:35", "17:10"},
	} {
		at := func(clock string) time.Time { return parse(t, c.date+"T"+clock+":00+08:00") }
		rise, set := taipei.Rising(at("12:00"), Horizon).Time.Sub(at(c.rise)), taipei.Setting(at("12:00"), Horizon).Time.Sub(at(c.set))
		t.Logf("%s: sunrise is off by %v, sunset by %v", c.date, rise, set)
		if max(rise.Abs(), set.Abs()) > time.Minute {
			t.Fail()
		}
	}
}

// The times are from PyEphem 4.1.4, for the sun's centre with no atmosphere.
func TestOtherPlacesAndYearsAgreeWithAnEphemeris(t *testing.T) {
	for _, c := range []struct {
		Position
		cross      func(Position, time.Time, float64) Crossing
		elevation  float64
		noon, want string
	}{
		{Position{25.04, 121.51}, Position.Rising, Horizon, "2099-01-04T04:00:00Z", "2099-01-03T22:39:40Z"},
		{Position{22.63, 120.3}, Position.Setting, Civil, "2060-01-04T04:00:00Z", "2060-01-04T09:51:37Z"},
		{Position{52.37, 4.9}, Position.Rising, Civil, "2026-01-04T12:00:00Z", "2026-01-04T07:09:00Z"},
		{Position{-33.87, 151.21}, Position.Rising, Horizon, "2060-01-07T02:00:00Z", "2060-01-06T18:52:00Z"},
		{Position{-0.18, -78.47}, Position.Setting, Civil, "2026-01-07T17:00:00Z", "2026-01-07T23:46:34Z"},
		{Position{60.17, 24.94}, Position.Setting, Horizon, "2060-01-10T10:00:00Z", "2060-01-10T13:39:03Z"},
	} {
		got := c.cross(c.Position, parse(t, c.noon), c.elevation)
		if !got.Happens() || got.Time.Sub(parse(t, c.want)).Abs() > 10*time.Second {
			t.Errorf("%v: %+v, want %s", c.Position, got, c.want)
		}
	}
}

func TestPolarDaysAndNights(t *testing.T) {
	june, december := parse(t, "2026-06-21T12:00:00+02:00"), parse(t, "2026-12-21T12:00:00+01:00")
	tromso, southPole := Position{69.65, 18.96}, Position{-90, 0}
	for name, ok := range map[string]bool{
		"midnight sun":                tromso.Setting(june, Horizon).Above,
		"polar night":                 tromso.Rising(december, Horizon).Below,
		"twilight in the polar night": tromso.Rising(december, Civil).Happens(),
		"the pole's winter":           southPole.Setting(june, Civil).Below,
		"the pole's summer":           southPole.Rising(december, Horizon).Above,
	} {
		if !ok {
			t.Errorf("no %s", name)
		}
	}
}
