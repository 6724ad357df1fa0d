package config

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"lampgate/internal/lighting/faults"
)

func parseFaults(section string) (*Config, error) {
	return Parse([]byte(`[gateway]
id = "cab"
data_dir = "data"
[[module]]
name = "plc"
serial = "port"
[[device]]
id = "00000000000000A1"
name = "main"
[[group]]
name = "lane"
devices = ["main"]
`+section), "/")
}

func TestFaultSettings(t *testing.T) {
	powered := faults.DefaultSettings()
	powered.Switched = []string{}
	for _, c := range []struct {
		section, shown string
		want           faults.Settings
	}{
		{"", "within 10% of 110 or 220 or 380 V", faults.DefaultSettings()},
		{"[faults]", "lamps that fall silent together", faults.DefaultSettings()},
		{"[faults]\nswitched = []", "unpowered by day  none", powered},
		{`[faults]
ignore = ["POWERFACTORTOOLOW"]
debounce = "2s"
circuit = 4
switched = ["lane"]
dark_watts = 1.5
health = 60
dropouts = 5
cycling_window = "20m"
voltages = 230
voltage_tolerance = 6
power_factor = 90
meter = "main"
lamp_watts = 75
day_watts = 200
load_tolerance = 1
relearn = "x"`, "powerFactorTooLow", faults.Settings{
			Ignore: []faults.Name{faults.PowerFactorTooLow}, Debounce: 2 * time.Second, Circuit: 4, Switched: []string{"lane"},
			DarkWatts: 1.5, Health: 60, Dropouts: 5, CyclingWindow: 20 * time.Minute,
			Voltages: []float64{230}, VoltageTolerance: 6, PowerFactor: 90,
			Meter: 0xA1, LampWatts: 75, DayWatts: 200, LoadTolerance: 1, Relearn: "x",
		}},
	} {
		cfg, err := parseFaults(c.section)
		if err != nil {
			t.Fatal(err)
		}
		if got := cfg.Faults.Settings(); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%q:\n got %+v\nwant %+v", c.section, got, c.want)
		}
		var out strings.Builder
		if err := cfg.Describe(&out); err != nil || !strings.Contains(out.String(), c.shown) {
			t.Errorf("%q is described without %q (%v):\n%s", c.section, c.shown, err, &out)
		}
	}
}

func TestBadFaultSettingsAreNamed(t *testing.T) {
	for line, want := range map[string]string{
		`power_factor = 0.85`:     "a percentage, such as 85",
		`ignore = ["lampFailur"]`: "lampFailure",
		`voltages = []`:           "at least one",
		`voltages = [0]`:          "voltages",
		`switched = ["lanes"]`:    `did you mean "lane"`,
		`meter = "mains"`:         `did you mean "main"`,
		`debounce = "10ms"`:       "debounce",
		`circuit = 1`:             "circuit",
	} {
		if _, err := parseFaults("[faults]\n" + line); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q in it", line, err, want)
		}
	}
}
