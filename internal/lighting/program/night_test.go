package program

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"pgregory.net/rapid"

	"lampgate/internal/lighting/sun"
)

func siteAt(zone string, latitude, longitude float64) *Site {
	location, err := time.LoadLocation(zone)
	if err != nil {
		panic(err)
	}
	return NewSite(location, &sun.Position{Latitude: latitude, Longitude: longitude})
}

var (
	taipei    = siteAt("Asia/Taipei", 25.04, 121.51)
	amsterdam = siteAt("Europe/Amsterdam", 52.37, 4.9)
	tromso    = siteAt("Europe/Oslo", 69.65, 18.96)
	santiago  = siteAt("America/Santiago", -33.45, -70.67) // its clocks change at midnight
)

// schedule makes an everyday program of steps like "sunset=100 23:00=60".
func schedule(t testing.TB, steps string) Schedule {
	t.Helper()
	p := new(Program)
	for step := range strings.FieldsSeq(steps) {
		at, level, _ := strings.Cut(step, "=")
		m, err := parseMoment(at)
		p.Steps = append(p.Steps, Step{At: m})
		if err != nil || json.Unmarshal([]byte(level), &p.Steps[len(p.Steps)-1].Level) != nil {
			t.Fatalf("%s: %v", step, err)
		}
	}
	return Schedule{p}
}

func date(t testing.TB, text string) Date {
	t.Helper()
	d, err := ParseDate(text)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestNights(t *testing.T) {
	const street = "sunset=100 23:00=60 sunrise=0"
	for _, c := range []struct {
		name              string
		site              *Site
		date, steps, want string
	}{
		{"offsets", taipei, "2026-06-21", "sunset+10m=100 23:00=60 sunrise-10m=0", "0 18:56=100 23:00=60 04:55=0"},
		{"twilight", taipei, "2026-06-21", "dusk=100 dawn=0", "0 19:12=100 04:39=0"},
		{"written from midnight", taipei, "2026-06-21", "01:00=40 sunrise=0 sunset=100 23:00=60", "0 18:46=100 23:00=60 01:00=40 05:05=0"},
		{"written in any order", taipei, "2026-06-21", "23:00=60 sunrise=0 01:00=40 sunset=100", "0 18:46=100 23:00=60 01:00=40 05:05=0"},
		{"one step holds for ever", taipei, "2026-06-21", "00:00=70", "70 00:00=70"},
		{"office hours span noon", taipei, "2026-06-21", "08:00=100 18:00=20", "100 18:00=20 08:00=100"},
		{"a step at noon", taipei, "2026-06-21", "12:00=50 11:59=0", "0 12:00=50 11:59=0"},

		{"morning lights in winter", taipei, "2026-12-21", "06:00=100 sunrise=0", "0 06:00=100 06:34=0"},
		{"morning lights in summer", taipei, "2026-06-21", "06:00=100 sunrise=0", "0 05:05=0"},
		{"the same, written backwards", taipei, "2026-06-21", "sunrise=0 06:00=100", "0 05:05=0"},
		{"morning lights that are always too late", taipei, "2026-06-21", "07:00=100 sunrise=0", "0 05:05=0"},
		{"lights that are meant for the day", taipei, "2026-06-21", "sunrise=0 09:00=100 11:00=0", "0 05:05=0 09:00=100 11:00=0"},
		{"evening lights in winter", amsterdam, "2026-12-21", "sunset=100 21:00=0", "0 16:28=100 21:00=0"},
		{"evening lights in summer", amsterdam, "2026-06-21", "sunset=100 21:00=0", "0 22:06=0"},
		{"dimming waits for sunset", amsterdam, "2026-06-21", "sunset=100 21:00=60 sunrise=0", "0 22:06=60 05:18=0"},
		{"offsets that cross", amsterdam, "2026-06-21", "sunset+4h=100 sunrise-4h=0", "0 01:18=0"},

		{"midnight sun", tromso, "2026-06-21", street, "0"},
		{"midnight sun, with offsets", tromso, "2026-06-21", "sunset-1h=100 sunrise+1h=0", "0"},
		{"polar night", tromso, "2026-12-21", street, "0 12:00=100 23:00=60"},
		{"twilight in the polar night", tromso, "2026-12-21", "dusk=100 dawn=0", "0 13:53=100 09:31=0"},

		{"a skipped hour", amsterdam, "2026-03-28", "22:00=100 02:30=50 04:00=0", "0 22:00=100 03:00=50 04:00=0"},
		{"two steps in it", amsterdam, "2026-03-28", "02:10=50 02:40=20 04:00=0", "0 03:00=20 04:00=0"},
		{"a skipped midnight", santiago, "2026-09-05", "20:00=100 00:00=50 06:00=0", "0 20:00=100 01:00=50 06:00=0"},
	} {
		n := schedule(t, c.steps).Night(c.site, date(t, c.date))
		got := fmt.Sprint(n.Level)
		for _, step := range n.Steps {
			got += fmt.Sprintf(" %s=%d", step.Time.Format("15:04"), step.Level)
		}
		if got != c.want {
			t.Errorf("%s: %s, want %s", c.name, got, c.want)
		}
	}
}

func TestARepeatedHourHasItsStepOnce(t *testing.T) {
	n := schedule(t, "02:30=50 03:00=0").Night(amsterdam, date(t, "2026-10-24"))
	got := fmt.Sprint(n.End.Sub(n.Start), " ", n.Steps[0].Time.Format("15:04Z07 "), n.Steps[1].Time.Format("15:04Z07"), " ", len(n.Steps))
	if want := "25h0m0s 02:30+02 03:00+01 2"; got != want {
		t.Errorf("%s, want %s", got, want)
	}
}

func TestANightRunsFromNoonToNoon(t *testing.T) {
	noon := time.Date(2026, 1, 1, 4, 0, 0, 0, time.UTC)
	if before, after := taipei.NightOf(noon.Add(-1)), taipei.NightOf(noon); before.String() != "2025-12-31" || after.String() != "2026-01-01" {
		t.Errorf("%v, then %v", before, after)
	}
}

func TestTheNextStep(t *testing.T) {
	fridays := schedule(t, "20:00=100")
	fridays[0].Days = []Weekday{5}
	for _, c := range []struct {
		s          Schedule
		site       *Site
		from, want string
	}{
		{schedule(t, "20:00=100 06:00=0"), taipei, "2026-06-01 20:00", "2026-06-02 06:00"},
		{schedule(t, "20:00=100 06:00=0"), taipei, "2026-06-02 07:00", "2026-06-02 20:00"},
		{fridays, taipei, "2026-06-01 13:00", "2026-06-05 20:00"},
		{fridays, taipei, "2026-06-05 21:00", "2026-06-06 12:00"}, // where the program ends
		{schedule(t, "sunset=100 sunrise=0"), tromso, "2026-06-01 13:00", "2026-07-26 00:37"},
	} {
		from, _ := time.ParseInLocation("2006-01-02 15:04", c.from, c.site.Location)
		if got, _ := c.s.NextStep(c.site, from); got.Format("2006-01-02 15:04") != c.want {
			t.Errorf("after %s: %v, want %s", c.from, got, c.want)
		}
	}
}

// Whatever clock steps stand between its sunset and its sunrise, and wherever
// it is, a program gives no light by day.
func TestNoProgramBetweenSunsetAndSunriseBurnsByDay(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		site := rapid.SampledFrom([]*Site{taipei, amsterdam, tromso, santiago}).Draw(r, "site")
		d := Date{2026, 1, 1}.Add(rapid.IntRange(0, 3000).Draw(r, "day"))
		steps := "sunset=100"
		first := int(site.seasons[Sunset].first/time.Minute) + 1
		for _, minute := range rapid.SliceOfNDistinct(rapid.IntRange(first, 24*60-1), 0, 5, rapid.ID).Draw(r, "minutes") {
			steps += fmt.Sprintf(" %02d:%02d=%d", (minute/60+12)%24, minute%60, rapid.IntRange(1, 100).Draw(r, "level"))
		}
		n := schedule(t, steps+" sunrise=0").Night(site, d)
		for at := n.Start.Add(time.Minute); at.Before(n.End); at = at.Add(7 * time.Minute) {
			height, lit := site.Position.Elevation(at)-sun.Horizon, n.LevelAt(at) > 0
			margin := 0.02
			if site == tromso { // its shortest days lie to one side of the clock's noon
				margin = 0.3
			}
			if lit && height > margin || !lit && height < -margin {
				r.Fatalf("%s: level %d at %v, with the sun %.2f° up", steps, n.LevelAt(at), at, height)
			}
		}
	})
}
