package program

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"lampgate/internal/roster"
)

func with(s *Set, site *Site, text string) (*Set, error) {
	var d Document
	if err := json.Unmarshal([]byte(text), &d); err != nil {
		return nil, err
	}
	return s.With(d, site, new(roster.Roster).Resolve)
}

const anyStep = `"steps":[{"at":"20:00","level":1}]`

const cabinet = `{
"groups":[
	{"name":"street","devices":["0000000000000001","0000000000000002","00:00:00:00:00:03"]},
	{"name":"crossing","devices":["0000000000000002"]},
	{"name":"east","devices":["0000000000000003"]}],
"programs":[
	{"name":"new year","group":"all","dates":["12-31","2027/2/5"],` + anyStep + `},
	{"name":"winter weekends","group":"street","from":"12-01","to":"02-29","days":"Saturday",` + anyStep + `},
	{"name":"winter","group":"street","from":"12-01","to":"02-29",` + anyStep + `},
	{"name":"works","group":"street","from":"2027-01-10","to":"2027-01-12",` + anyStep + `},
	{"name":"weekend","group":"street","days":["fri","weekend"],` + anyStep + `},
	{"name":"crossing","group":"crossing",` + anyStep + `},
	{"name":"street","group":"street","steps":[{"at":"Sunset + 1h30m","level":80.0},{"at":"6:00:30","level":0}]},
	{"name":"rest","group":"all","days":null,` + anyStep + `}],
"light_sensors":[{"sensor":"00000000000000F1/2","on_below":12.5}],
"motion":[{"group":"east","sensors":["00000000000000F2"],"hold":"90s"}]}`

func TestTheMoreParticularProgramPrevails(t *testing.T) {
	set, err := with(new(Set), taipei, cabinet)
	if err != nil {
		t.Fatal(err)
	}
	for night, want := range map[string]string{ // of all, street, crossing and east
		"2026-06-01": "rest/street/crossing/street",
		"2026-06-05": "rest/weekend/weekend/weekend",
		"2026-11-30": "rest/street/crossing/street",
		"2026-12-04": "rest/winter/winter/winter",
		"2026-12-05": "rest/winter weekends/winter weekends/winter weekends",
		"2026-12-31": "new year/new year/new year/new year",
		"2027-01-12": "rest/works/works/works", // of two alike, the later
		"2027-02-05": "new year/new year/new year/new year",
		"2028-02-29": "rest/winter/winter/winter",
		"2028-03-01": "rest/street/crossing/street",
	} {
		var got []string
		for _, g := range set.Plan(taipei, date(t, night)).Groups {
			got = append(got, g.Program.Name)
		}
		if strings.Join(got, "/") != want {
			t.Errorf("%s: %q, want %s", night, got, want)
		}
	}
}

func TestFaultsNameTheirPlace(t *testing.T) {
	program := func(members string) string { return `{"programs":[{"group":"all",` + members + `}]}` }
	step := func(members string) string { return program(`"steps":[{` + members + `}]`) }
	for _, c := range [][2]string{
		{`{"program":[]}`, `program: unknown key`},
		{`{"programs":[null]}`, `programs[0]: expected a value, found null`},
		{`{"programs":7}`, `programs: expected a table, found a number`},
		{`{"programs":[{"group":"park",` + anyStep + `}]}`, `programs[0].group: there is no group "park"`},
		{`{"programs":[{"group":"all"}]}`, `programs[0].steps: missing`},
		{`{"programs":[{"group":"all",` + anyStep + `},{"group":"all",` + anyStep + `}]}`, `programs[1].group: "all" already has a program for every night`},
		{program(`"steps":[]`), `programs[0].steps: expected at least one`},
		{program(`"group":"all",` + anyStep), `programs[0].group: occurs twice`},
		{program(`"days":["mo"],` + anyStep), `programs[0].days[0]: expected a day`},
		{program(`"days":[],` + anyStep), `programs[0].days: expected at least one`},
		{program(`"dates":["2026-02-29"],` + anyStep), `programs[0].dates[0]: expected a date that exists`},
		{program(`"dates":["0115-01-01"],` + anyStep), `expected a year of the common era`},
		{program(`"dates":["01-01"],"days":["mon"],` + anyStep), `programs[0].dates: cannot be used together`},
		{program(`"from":"01-01",` + anyStep), `programs[0].to: missing`},
		{program(`"from":"01-01","to":"2026-02-01",` + anyStep), `a year in both`},
		{program(`"from":"2026-03-01","to":"2026-02-01",` + anyStep), `2026-02-01 is before 2026-03-01`},
		{program(`"steps":[{"at":"24:00","level":1},{"at":"00:00","level":2}]`), `steps[1].at: the program already has a step at 00:00`},
		{step(`"at":"20:00"`), `programs[0].steps[0].level: missing`},
		{step(`"at":"20:00","level":101`), `steps[0].level: expected a whole number from 0 to 100, found 101`},
		{step(`"at":"20:00","level":"60"`), `steps[0].level: expected a whole number from 0 to 100, without quotes`},
		{step(`"at":"20:00","leveI":6`), `steps[0].leveI: unknown key; did you mean "level"?`},
		{step(`"at":"25:00","level":1`), `steps[0].at: expected a time`},
		{step(`"at":"sunset+10","level":1`), `with a sign and a unit`},
		{step(`"at":"sunset10m","level":1`), `with a sign and a unit`},
		{step(`"at":"sunset+7h","level":1`), `at most 6h`},
		{`{"groups":[{"name":"all","devices":[]}]}`, `groups[0].name: there is a group "all" already`},
		{`{"groups":[{"name":"a/b","devices":[]}]}`, `groups[0].name: expected a name without /`},
		{`{"groups":[{"name":"a","devices":["pole-9"]}]}`, `groups[0].devices[0]: "pole-9" is neither`},
		{`{"light_sensors":[{"sensor":"00000000000000F1/0"}]}`, `an endpoint from 1 to 255`},
		{`{"light_sensors":[{"sensor":"00000000000000F1","on_below":50,"off_above":50}]}`, `off_above: expected more than on_below`},
		{`{"light_sensors":[{"sensor":"00000000000000F1"},{"sensor":"00000000000000F2"}]}`, `light_sensors[1].group: "all" already has`},
		{`{"motion":[{"group":"all","sensors":["00000000000000F1"],"hold":5}]}`, `motion[0].hold: the number needs a unit`},
		{`{"motion":[` + strings.Repeat(`{"group":"all","sensors":"00000000000000F1"},`, maxRules) + `{}]}`, `motion[1000]: one too many`},
	} {
		if _, err := with(new(Set), taipei, c[0]); err == nil || !strings.Contains(err.Error(), c[1]) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%.100s:\n%v\nwant only %s", c[0], err, c[1])
		}
	}
	if _, err := with(new(Set), NewSite(time.UTC, nil), step(`"at":"dusk","level":1`)); err == nil || !strings.Contains(err.Error(), "dusk needs latitude") {
		t.Errorf("with no position: %v", err)
	}
}

// FuzzDocument also shows that what is stored reads back the same.
func FuzzDocument(f *testing.F) {
	f.Add(cabinet)
	f.Add(`{"programs":{"group":"all","steps":{"at":"dawn-0.4s","level":0}},"light_sensors":{"sensor":"000000000001","on_below":19999}}`)
	f.Fuzz(func(t *testing.T, text string) {
		set, err := with(new(Set), tromso, text)
		if err != nil {
			return
		}
		again, err := set.With(nil, tromso, new(roster.Roster).Resolve)
		if err != nil || !reflect.DeepEqual(set, again) {
			t.Fatalf("%+v reads back as %+v: %v", set, again, err)
		}
		if _, err := json.Marshal(set.Plan(tromso, Date{2026, 3, 28})); err != nil {
			t.Fatal(err)
		}
	})
}
