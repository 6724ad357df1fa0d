package tables

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// The images in these tests are written out from the standard's tables, not
// from this package's declarations.

// laidOut reads hex in which "0C:" asserts the offset that has been reached.
func laidOut(text string) []byte {
	image := []byte{}
	for part := range strings.FieldsSeq(text) {
		if offset, ok := strings.CutSuffix(part, ":"); ok {
			if fmt.Sprintf("%02X", len(image)) != offset {
				panic(fmt.Sprintf("offset %s is reached after %#x bytes", offset, len(image)))
			}
			continue
		}
		b, err := hex.DecodeString(part)
		if err != nil {
			panic(err)
		}
		image = append(image, b...)
	}
	return image
}

func attrsOf(text string) (attrs Attrs) {
	if err := json.Unmarshal([]byte(text), &attrs); err != nil {
		panic(err)
	}
	return attrs
}

func wantAttrs(t *testing.T, got Attrs, text string) {
	t.Helper()
	want := attrsOf(text)
	all := maps.Clone(want)
	maps.Copy(all, got)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		g, has := got[name]
		if w, wanted := want[name]; has != wanted || !g.Equal(w) {
			t.Errorf("%s = %v (present: %v), want %v (present: %v)", name, g, has, w, wanted)
		}
	}
}

const (
	meterImage = `00: 05  01: 00  02: 089D  04: FF85  06: 005F  08: FFFBDE4E  0C: 0012D687  10: 000004D2
		14: 00045CB9  18: FFFEA4A0  1C: 00140001  20: 80000000  24: 0257  26: 2238 `
	meterAttrs = `"SMPL":5,"CLR":0,"V":220.5,"A":-12.3,"PF":95,"W":-2707.7,"KWH":12345.67,"SKWH":12.34,
		"VA":2858.81,"VAR":-889.28,"KVAH":13107.21,"KVARH":21474836.48,"HZ":59.9,"HOUR":8760`

	secondCircuit = `28: 044C  2A: 0002  2C: 0003  2E: 00000004  32: 00000005  36: 00000006
		3A: 00000007  3E: 00000008  42: 00000009  46: 0000000A  4A: 000B  4C: 000C `
	secondAttrs = `,"V#":110,"A#":0.2,"PF#":3,"W#":0.04,"KWH#":0.05,"SKWH#":0.06,
		"VA#":0.07,"VAR#":0.08,"KVAH#":0.09,"KVARH#":0.1,"HZ#":1.1,"HOUR#":12`

	thirdCircuit = `4E: 044D  50: 0066  52: 0043  54: 00000068  58: 00000069  5C: 0000006A
		60: 0000006B  64: 0000006C  68: 0000006D  6C: 0000006E  70: 006F  72: 0070 `
	thirdAttrs = `,"V#":110.1,"A#":10.2,"PF#":67,"W#":1.04,"KWH#":1.05,"SKWH#":1.06,
		"VA#":1.07,"VAR#":1.08,"KVAH#":1.09,"KVARH#":1.1,"HZ#":11.1,"HOUR#":112`

	fourthCircuit = `74: 044E  76: 00CA  78: 0044  7A: 000000CC  7E: 000000CD  82: 000000CE
		86: 000000CF  8A: 000000D0  8E: 000000D1  92: 000000D2  96: 00D3  98: 00D4 `
	fourthAttrs = `,"V#":110.2,"A#":20.2,"PF#":68,"W#":2.04,"KWH#":2.05,"SKWH#":2.06,
		"VA#":2.07,"VAR#":2.08,"KVAH#":2.09,"KVARH#":2.1,"HZ#":21.1,"HOUR#":212`

	thermostatImage = `00: 01  01: 3C  02: 0000  04: 0258  06: FFCE  08: 99  09: 01  0A: 028F  0C: 0003  0E: 01`
	timerImage      = `00: 0004  02: 0456  04: 8438 05A0 014A FFFF`
)

func suffixed(attrs, suffix string) string { return strings.ReplaceAll(attrs, "#", suffix) }

var specimens = []struct {
	name         string
	cluster      Cluster
	image, attrs string
}{
	{"table 19", 0, `00: 4C414D502D3130302076320000000000  10: 504C4733  14: 00124B0000000001  1C: 0E01  1E: 0004  20: CB400003`,
		`"MODEL":"LAMP-100 v2","TYPE":"PLG3","STATUS":3585`},
	{"tables 23 and 24", 101, meterImage, meterAttrs},
	{"a meter with no values", 101, `00: 01  01: 00  02: 8000  04: 8000  06: FFFF  08: 80000000  0C: FFFFFFFF  10: FFFFFFFF
		14: 80000000  18: 80000000  1C: FFFFFFFF  20: FFFFFFFF  24: FFFF  26: FFFF`,
		`"SMPL":1,"CLR":0,"V":null,"A":null,"PF":null,"W":null,"KWH":null,"SKWH":null,
		"VA":null,"VAR":null,"KVAH":null,"KVARH":null,"HZ":null,"HOUR":null`},
	{"a meter at its limits", 101, `00: FF  01: 00  02: 7FFF  04: 8001  06: 0064  08: 7FFFFFFF  0C: FFFFFFFE  10: 00000000
		14: FFFFFFFF  18: 80000001  1C: 00000000  20: 00000000  24: FFFE  26: FFFE`,
		`"SMPL":255,"CLR":0,"V":3276.7,"A":-3276.7,"PF":100,"W":21474836.47,"KWH":42949672.94,"SKWH":0,
		"VA":-0.01,"VAR":-21474836.47,"KVAH":0,"KVARH":0,"HZ":6553.4,"HOUR":65534`},
	{"tables 25 to 28", 102, meterImage + secondCircuit + thirdCircuit,
		meterAttrs + suffixed(secondAttrs, ".A") + suffixed(thirdAttrs, ".B")},
	{"tables 29 to 33", 103, meterImage + secondCircuit + thirdCircuit + fourthCircuit,
		meterAttrs + suffixed(secondAttrs, ".R") + suffixed(thirdAttrs, ".S") + suffixed(fourthAttrs, ".T")},
	{"tables 34 and 35", 151, `00: 03E8  02: 003C  04: 97  05: 1E
		06: 01 02 FE3E 05DC  02 01 03E8  03 01 4E20  04 01 1770  05 01 7FFF  06 01 07D0  07 01 0023`,
		`"SAMP":1000,"FREQ":60,"TEMP":[-45,150],"RH":[100],"LUX":[20000],"IRRADIANCE":[6000],
		"INSOLATION":[3276.7],"CO2":[2000],"CO":[35]`},
	{"a sensor out of range", 151, `00: 0000  02: 0000  04: 97  05: 1E
		06: 01 02 FE3D 05DD  02 01 03E9  03 01 4E21  04 01 1771  05 01 FFFF  06 01 07D1  07 01 07D1`,
		`"SAMP":0,"FREQ":0,"TEMP":[null,null],"RH":[null],"LUX":[null],"IRRADIANCE":[null],
		"INSOLATION":[null],"CO2":[null],"CO":[null]`},
	{"a sensor with a split and an unknown quantity", 151, `00: 0000  02: 0000  04: 97  05: 0C  06: 01 01 00FA  2A 01 FFFE  01 01 00FB`,
		`"SAMP":0,"FREQ":0,"TEMP":[25,25.1],"QUANTITY.42":[-2]`},
	{"table 36", 152, `00: 07  01: 0A  02: 012C  04: 98  05: 02  06: 0107  08: FF`,
		`"ARM":1,"FREQ":10,"DURATION":300,"TYPE":2,"COUNT":263,"STAT":1`},
	{"table 38 in degrees", 153, thermostatImage,
		`"ARM":1,"FREQ":60,"DURATION":0,"THRES.HI":60,"THRES.LO":-5,"TYPE":1,"ALARM":65.5,"COUNT":3,"STAT":1`},
	{"table 38 in lux", 153, `00: 00  01: 01  02: FFFF  04: 4E21  06: 0032  08: 99  09: 03  0A: 028F  0C: 0000  0E: 00`,
		`"ARM":0,"FREQ":1,"DURATION":65535,"THRES.HI":null,"THRES.LO":50,"TYPE":3,"ALARM":655,"COUNT":0,"STAT":0`},
	{"table 40", 154, `00: 01  01: 1E  02: 0005  04: 0050  06: 9A  07: 4B  08: 0104  0A: 0001E241`,
		`"ARM":1,"FREQ":30,"DURATION":5,"THRES":80,"HEALTH":75,"UNIT":260,"ACCUM":12345.7`},
	{"table 41", 201, `00: 03  01: C9  02: 01`, `"TYPE":3,"SWITCH":1`},
	{"table 44", 202, timerImage, `"CAP":4,"CLOCK":"18:30","DATA":[{"at":"18:00","on":true},{"at":"05:30","on":false}]`},
	{"a timer that was never set", 202, `00: 0001  02: 05A0  04: FFFF`, `"CAP":1,"CLOCK":null,"DATA":[]`},
	{"table 45", 203, `00: 01  01: CB  02: 3C`, `"TYPE":1,"LEVEL":60`},
	{"a level above 100", 203, `00: 01  01: CB  02: 65`, `"TYPE":1,"LEVEL":null`},
	{"table 46", 204, `00: 02  01: CC  02: 0A  03: 14`, `"TYPE":2,"LEVEL.1":10,"LEVEL.2":20`},
	{"table 22's cluster 204", 204, `00: 02  01: CC  02: 0A  03: 14  04: 1E`, `"TYPE":2,"LEVEL.1":10,"LEVEL.2":20,"LEVEL.3":30`},
	{"table 47", 205, `00: 01  01: CC  02: 64  03: 00  04: 32`, `"TYPE":1,"LEVEL.1":100,"LEVEL.2":0,"LEVEL.3":50`},
	{"the text under table 47", 205, `00: 01  01: CD  02: 64  03: 00  04: 32`, `"TYPE":1,"LEVEL.1":100,"LEVEL.2":0,"LEVEL.3":50`},
	{"an unknown cluster", 77, `00 AB 10`, `"RAW":"00AB10"`},
	{"named values", 240, namedImage, `"P":-1.5,"LIMIT":null`},
	{"another maker's cluster 240", 240, `01 02`, `"RAW":"0102"`},
}

const namedImage = `00: 4C474E56 0001 0002
	08: 500000000000000000000000000000000000000000000000 6B57000000000000 0000000000000000
		0000000000000000 0000000000000000 BFF8000000000000
	48: 4C494D495400000000000000000000000000000000000000 2500000000000000 0000000000000001
		0000000000000000 4059000000000000 7FF8000000000001`

func TestTablesWrittenOutFromTheStandardDecode(t *testing.T) {
	for _, s := range specimens {
		t.Run(s.name, func(t *testing.T) {
			table, image := ForCluster(s.cluster), laidOut(s.image)
			got, err := table.Decode(image)
			if err != nil {
				t.Fatal(err)
			}
			wantAttrs(t, got, "{"+s.attrs+"}")
			if size, exact := table.Size(); size > len(image) || exact && size != len(image) {
				t.Errorf("Size = %d, %v; the standard's table has %d bytes", size, exact, len(image))
			}
		})
	}
}

func TestEventPayloadsAreThoseOfTheFigures(t *testing.T) {
	for _, c := range []struct {
		cluster            Cluster
		image, data, attrs string
	}{
		{152, `01 0A 012C 98 02 0107 01`, `0107 02 00`, `{"COUNT":263,"TYPE":2}`}, // figure 28
		{153, thermostatImage, `028F 01 00`, `{"ALARM":65.5,"TYPE":1}`},           // figure 29
		{153, `01 01 0000 0000 0000 99 01 FF9C 0000 01`, `FF9C 01 00`, `{"ALARM":-10,"TYPE":1}`},
		{153, `01 01 0000 0000 0000 99 06 028F 0000 01`, `028F 06 00`, `{"ALARM":655,"TYPE":6}`},
		{154, `01 1E 0005 0050 9A 4B 0104 0001E241`, `0104 4B 00`, `{"UNIT":260,"HEALTH":75}`}, // figure 30
		{201, `03 C9 05`, `05 000000`, `{"SWITCH":1}`},                                         // figure 31
		{203, `01 CB 3C`, `3C 000000`, `{"LEVEL":60}`},                                         // figure 34
		{204, `01 CC 0A 14`, `0A 14 0000`, `{"LEVEL.1":10,"LEVEL.2":20}`},                      // figure 35
		{205, `01 CD 0A 14 1E`, `0A 14 1E 00`, `{"LEVEL.1":10,"LEVEL.2":20,"LEVEL.3":30}`},     // figure 36
	} {
		table, want := ForCluster(c.cluster), [4]byte(laidOut(c.data))
		wantAttrs(t, table.DecodeEvent(want), c.attrs)
		if got, err := table.EncodeEvent(laidOut(c.image)); got != want || err != nil || !table.Reports() {
			t.Errorf("cluster %d raises % X (%v), want % X", c.cluster, got, err, want)
		}
	}
	for _, c := range []Cluster{0, 101, 102, 103, 151, 202, 77} {
		wantAttrs(t, ForCluster(c).DecodeEvent([4]byte{0xDE, 0xAD, 0, 1}), `{"RAW":"DEAD0001"}`)
		if ForCluster(c).Reports() {
			t.Errorf("cluster %d claims an event payload", c)
		}
	}
}

func TestUnitsAreThoseOfTheStandard(t *testing.T) {
	units := map[string]string{}
	for _, s := range specimens {
		fields, _ := ForCluster(s.cluster).Fields(laidOut(s.image))
		for _, f := range fields {
			units[s.name+" "+f.Name] = f.Unit()
		}
	}
	for field, want := range map[string]string{
		"tables 23 and 24 W": "W", "tables 29 to 33 KWH.T": "kWh", "tables 34 and 35 SAMP": "ms", "tables 34 and 35 TEMP": "°C",
		"table 38 in degrees THRES.HI": "°C", "table 38 in lux THRES.LO": "lx", "table 40 ACCUM": "h", "named values P": "kW",
	} {
		if units[field] != want {
			t.Errorf("%s is in %q, want %q", field, units[field], want)
		}
	}
}
