package mbdevice

import (
	"errors"
	"fmt"
	"math"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"lampgate/internal/tomlfile"
)

// profileText has these top-level keys, a live value A at 0, and then these values.
func profileText(top string, values ...string) string {
	return "model = 'm'\n" + top + "\n[[registers]]\nvalues = [\n{ name = 'A', address = 0, unit = 'A', live = true },\n" + strings.Join(values, "\n") + "\n]\n"
}

type fataler interface{ Fatal(...any) }

func mustParse(t fataler, text string) *Profile {
	p, err := Parse("p.toml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestEveryBuiltInProfileAndEveryOneInTheManualLoads(t *testing.T) {
	if got := fmt.Sprint(BuiltIn()); got != "[example-inverter example-irradiance s6-300 s6-300-int sdm630]" {
		t.Errorf("built in: %s", got)
	}
	for _, name := range BuiltIn() {
		if p, err := Load(strings.ToUpper(name)); err != nil || p.Example != strings.HasPrefix(name, "example") {
			t.Errorf("%s: %v", name, err)
		}
	}
	page, err := os.ReadFile("../../docs/modbus.md")
	blocks := regexp.MustCompile("(?s)```toml profile\r?\n(.*?)```").FindAllSubmatch(page, -1)
	if len(blocks) == 0 {
		t.Fatalf("the manual has no profile: %v", err)
	}
	for _, block := range blocks {
		mustParse(t, string(block[1]))
	}
}

func TestABadProfileIsRefusedWithItsFileKeyAndReason(t *testing.T) {
	value := func(keys string) string { return profileText("", "{ name = 'B', address = 1, "+keys+" },") }
	for text, want := range map[string]string{
		"model = 'm'": "expected at least one [[registers]]",
		strings.Replace(value("unit = ''"), "true", "false", 1):                     "at least one value with live = true",
		profileText("max_read = 126"):                                               "line 2: max_read: ",
		profileText("write_function = 5"):                                           "line 2: write_function: expected 6 or 16",
		profileText("wiring_from = 'A'"):                                            "wiring_from: A needs codes",
		profileText("word_order_from = 'ORDER'"):                                    `word_order_from: the profile has no value "ORDER"`,
		profileText("", "{ name = 'a', address = 1 },"):                             "line 6: registers.values.name: A is already the name of the value on line 5",
		profileText("", "{ name = 'B/C', address = 1 },"):                           "name: expected up to 24 letters",
		profileText("", "{ name = 'B' },"):                                          "registers.values.address: ",
		profileText("", "{ name = 'CLR', address = 1 },"):                           "CLR wipes the totals",
		profileText("", "{ name = 'B', address = 0xFFFF, type = 'u32' },"):          "address: ",
		profileText("max_read = 1", "{ name = 'B', address = 1, type = 'f32' },"):   "type: it takes 2 registers, but max_read is 1",
		profileText("wiring = '1P2W'", "{ name = 'W', address = 1, unit = 'kW' },"): "unit: a meter's W is in W",
		value("type = 'float'"):                                                     "type: ",
		value("scael = 2"):                                                          `did you mean "scale"`,
		value("scale = 0"):                                                          "scale: expected a factor that is not 0",
		value("scale_from = '-B'"):                                                  "B cannot be understood without itself",
		value("no_value = 0x10000"):                                                 "no_value: ",
		value("unit = 'kilowatthour'"):                                              "unit: expected one line of at most 8 bytes",
		value("write = true"):                                                       "write: expected the least and the most",
		value("write = []"):                                                         "write: expected the least and the most",
		value("write = [9, 1]"):                                                     "write: expected the least first",
		value("write = [0, 1], table = 'input'"):                                    "write: an input register cannot be written",
		value("write = [0, 70000]"):                                                 "write: the register cannot hold 70000",
		value("write = [-1, 1], scale = 0.1"):                                       "write: the register cannot hold -1",
		value("action = true"):                                                      "action: an action needs write",
		value("wirings = '3P4W'"):                                                   "wirings: can only be used in a meter's profile",
		value("write = [0, 1], sets = 'baud'"):                                      "sets: needs codes",
	} {
		_, err := Parse("p.toml", []byte(text))
		if faults, _ := errors.AsType[tomlfile.Faults](err); len(faults) != 1 || faults[0].File != "p.toml" || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\n got: %v\nwant one fault with: %s", text, err, want)
		}
	}
}

func TestAProfileHasAtMost255Values(t *testing.T) {
	var values []string
	for i := range 300 {
		values = append(values, fmt.Sprintf("{ name = 'V%d', address = %[1]d },", i))
	}
	mustParse(t, profileText("", values[:254]...))
	if _, err := Parse("", []byte(profileText("", values...))); fmt.Sprint(err) != "line 260: registers.values: a profile has at most 255 values" {
		t.Errorf("got %v", err)
	}
}

func TestRegistersBecomeExactNumbers(t *testing.T) {
	for _, c := range []struct {
		keys  string
		a     float64
		words []uint16
		want  float64
	}{
		{"scale = 0.1", 0, []uint16{2201}, 220.1},
		{"scale = -0.25, type = 'i16'", 0, []uint16{0xFFFD}, 0.75},
		{"type = 'i32', word_order = 'low'", 0, []uint16{0xFFFE, 0xFFFF}, -2},
		{"type = 'u64'", 0, []uint16{0, 1, 0, 2}, 1<<32 + 2},
		{"type = 'i64', no_value = -1", 0, []uint16{0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF}, math.NaN()},
		{"type = 'f32'", 0, []uint16{0x435C, 0x199A}, 220.1},
		{"type = 'f32', scale = 100", 0, []uint16{0x3F11, 0xEB85}, 57},
		{"type = 'f64', word_order = 'low'", 0, []uint16{0, 0, 0, 0x3FF8}, 1.5},
		{"type = 'i16', no_value = [0x8000, -1]", 0, []uint16{0x8000}, math.NaN()},
		{"scale_from = 'A'", -2, []uint16{1999}, 19.99},
		{"scale_from = '-A'", -32768, []uint16{1}, math.NaN()},
		{"scale_from = 'A'", math.NaN(), []uint16{1}, math.NaN()},
		{"sign_from = 'A'", -7, []uint16{95}, -95},
		{"sign_from = 'A'", math.NaN(), []uint16{95}, math.NaN()},
	} {
		p := mustParse(t, profileText("", "{ name = 'B', address = 1, "+c.keys+" },"))
		if got := p.decode(p.Values[1], c.words, Numbers{c.a, 0}); fmt.Sprint(got) != fmt.Sprint(c.want) {
			t.Errorf("%s, %X: got %v, want %v", c.keys, c.words, got, c.want)
		}
	}
}

func TestWhatIsWrittenReadsTheSameOrIsRefused(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		kind := rapid.SampledFrom([]string{"u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64"}).Draw(t, "type")
		order := rapid.SampledFrom([]string{"high", "low"}).Draw(t, "order")
		scale := rapid.SampledFrom([]string{"1", "0.1", "0.01"}).Draw(t, "scale")
		p := mustParse(t, profileText("", fmt.Sprintf("{ name = 'B', address = 1, type = %q, word_order = %q, scale = %s },", kind, order, scale)))
		x := float64(rapid.Int32().Draw(t, "hundredths")) / 100
		words, err := p.Values[1].encode(x, nil)
		if fits := x == math.Trunc(x) && x >= 0 && x < 300; err != nil && fits || err == nil && p.decode(p.Values[1], words, nil) != x {
			t.Fatalf("%v gives %X, %v", x, words, err)
		}
	})
}

func TestNeighboursAreReadTogetherWithinTheLimits(t *testing.T) {
	for text, want := range map[string]string{
		profileText("", "{ name = 'B', address = 1, live = true },", "{ name = 'C', address = 3, live = true },"):                              "0+2 3+1",
		profileText("max_gap = 1", "{ name = 'C', address = 2, live = true },"):                                                                "0+3",
		profileText("", "{ name = 'B', address = 1 },", "{ name = 'C', address = 2, live = true },"):                                           "0+3 1+1",
		profileText("max_read = 2", "{ name = 'B', address = 1, type = 'f32', live = true },"):                                                 "0+1 1+2",
		profileText("", "{ name = 'B', address = 1, live = true, table = 'input' },"):                                                          "0+1 1+1",
		profileText("", "{ name = 'B', address = 1, live = true, optional = true },", "{ name = 'C', address = 2, live = true },"):             "0+1 1+1 2+1",
		profileText("max_gap = 9", "{ name = 'B', address = 1, action = true, write = [1, 1] },", "{ name = 'C', address = 2, live = true },"): "0+1 2+1",
	} {
		p := mustParse(t, text)
		var got []string
		for _, b := range p.plan(withNeeds(p.Values...)) {
			got = append(got, fmt.Sprintf("%d+%d", b.start, b.end-b.start))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s\ngot %v, want %s", text, got, want)
		}
	}
}

func TestWhichTotalsAreBelieved(t *testing.T) {
	for readings, want := range map[[6]float64]string{
		{5, 0, 6, 0, 7, 7}:          "+-+-++",
		{900, 1, 2, 3, 0, 4}:        "+-++-+", // it rolled over
		{9, 8, 7, 6, 0, 5}:          "+-++-+", // a net total
		{5, 0, 0, 0, 1, 2}:          "+-++++",
		{5, math.NaN(), 0, 6, 6, 6}: "++-+++",
		{0, 5, 5, 6, 6, 7}:          "-+++++", // there is nothing yet to compare it with
		{0, 0, 0, 1, 1, 2}:          "-+++++",
		{9, 8, 0, 8, 8, 8}:          "+--+++", // the zero does not repeat the 8
	} {
		var history total
		got := ""
		for _, x := range readings {
			got += map[bool]string{true: "+", false: "-"}[history.believe(x)]
		}
		if got != want {
			t.Errorf("%v: got %s, want %s", readings, got, want)
		}
	}
}

func FuzzAProfileThatLoadsCanBePolled(f *testing.F) {
	for _, name := range []string{"example-inverter", "example-irradiance"} {
		text, _ := Source(name)
		f.Add(string(text))
	}
	f.Add(profileText("wiring_from = 'B'\nword_order_from = 'C'", "{ name = 'B', address = 1, codes = { 3P4W = 0 } },",
		"{ name = 'C', address = 2, codes = { low = 0 } },", "{ name = 'D', address = 3, type = 'f32', scale_from = '-A', sign_from = 'B', wirings = '3P4W' },"))
	f.Fuzz(func(t *testing.T, text string) {
		p, err := Parse("", []byte(text))
		if err != nil {
			return
		}
		d := Device{Profile: p, Bus: zeros{}, Unit: 1}
		_, probeErr := d.Probe(t.Context())
		r, err := NewPoller(d, p.Values, 0).Poll(t.Context(), true)
		if err != nil || probeErr != nil || slices.ContainsFunc(r.Numbers, func(x float64) bool { return x != 0 && !math.IsNaN(x) }) {
			t.Errorf("%v, %v, %v", probeErr, err, r.Numbers)
		}
	})
}
