package config

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/tables"
	"lampgate/wan/dreams"
)

const modbusMeter = `{ id = "00000000000000A1", unit = 1, profile = "s6-300" },`

const dreamsDevices = baseWiring + `
[[modbus]]
name = "rs485"
tcp = "127.0.0.1:502"
device = [
  ` + modbusMeter + `
  { id = "00000000000000B1", unit = 2, profile = "example-inverter" },
]
[[device]]
id = "00000000000000A1"
name = "meter"
[[device]]
id = "00000000000000B1"
name = "inv"
[[device]]
id = "00000000000000C1"
name = "能源管理"
`

// dreamsSite is a whole wiring. Keys that follow it belong to its site.
func dreamsSite(profile string) string {
	return dreamsDevices + "[[dreams.site]]\naddress = 4\nprofile = '" + profile + "'\nmeter = 'meter'\n"
}

func dreamsAttr(device tables.Address, endpoint uint8, name string, scale, offset float64) dreams.Attribute {
	return dreams.Attribute{Ref: devices.Ref{Device: device, Endpoint: endpoint}, Name: name, Scale: scale, Offset: offset}
}

func TestDreamsTakesItsDefaults(t *testing.T) {
	d := mustParse(t, t.TempDir(), dreamsSite("Renewable")).Dreams
	wantEqual(t, d.Config, dreams.Config{
		Sites:       []dreams.Site{{Address: 4, Master: 3, Profile: dreams.Renewable, Meter: devices.Ref{Device: 0xA1}}},
		ReportEvery: 15 * time.Minute, ConfirmTimeout: 5 * time.Second, KeepSnapshots: 35136, KeepEvents: 4096,
	})
	if d.Listen != "127.0.0.1:20000" || d.TLS() != nil {
		t.Errorf("it listens on %s, with TLS %v", d.Listen, d.TLS())
	}
}

func TestDreamsReadsEveryFormOfBinding(t *testing.T) {
	site := mustParse(t, t.TempDir(), dreamsSite("microgrid")+`
voltages = "line"
reversed = true
counter_events = true
inverters = ["inv", "能源管理/3"]
scale.ai1 = 1000
plant = { critical_kw = 80, stored_kwh = "能源管理/1/soc" }
[dreams.site.points]
"AI 6" = "能源管理/2/IRRADIANCE[2]"
AI7 = 0
AI8 = { from = ["inv/1/W", { from = "能源管理/1/W", scale = -1, offset = 500, sleeps = true }], scale = 0.001, offset = 2 }
[dreams.site.controls]
DO0 = { to = "能源管理/1/MODE", offset = 1, hold = "能源管理/1/REMOTE" }
AO1 = { to = "P.LIMIT", scale = 10, offset = 1, release = 0 }
AO3 = []
`).Dreams.Sites[0]
	probe := dreamsAttr(0xC1, 2, "IRRADIANCE", 0, 0)
	probe.Probe = 1
	sleeper := dreamsAttr(0xC1, 1, "W", -0.001, 0.5)
	sleeper.Sleeps = true
	wantEqual(t, site, dreams.Site{
		Address: 4, Master: 3, Profile: dreams.Microgrid, Meter: devices.Ref{Device: 0xA1},
		LineVoltages: true, Reversed: true, CounterEvents: true,
		Inverters: []devices.Ref{{Device: 0xB1, Endpoint: 1}, {Device: 0xC1, Endpoint: 3}},
		Scale:     map[dreams.Point]float64{{Kind: dreams.AI, Index: 1}: 1000},
		Plant: map[dreams.Figure]dreams.Binding{
			dreams.CriticalKW: {Constant: 80}, dreams.StoredKWh: {Sum: []dreams.Attribute{dreamsAttr(0xC1, 1, "SOC", 0, 0)}},
		},
		Points: map[dreams.Point]dreams.Binding{
			{Kind: dreams.AI, Index: 6}: {Sum: []dreams.Attribute{probe}},
			{Kind: dreams.AI, Index: 7}: {},
			{Kind: dreams.AI, Index: 8}: {Sum: []dreams.Attribute{dreamsAttr(0xB1, 1, "W", 0.001, 2), sleeper}},
		},
		Controls: map[dreams.Point]dreams.Control{
			{Kind: dreams.DO}: {To: []dreams.Attribute{dreamsAttr(0xC1, 1, "MODE", 1, 1)}, Hold: []dreams.Attribute{dreamsAttr(0xC1, 1, "REMOTE", 0, 0)}},
			{Kind: dreams.AO, Index: 1}: {
				To: []dreams.Attribute{dreamsAttr(0xB1, 1, "P.LIMIT", 10, 1), dreamsAttr(0xC1, 3, "P.LIMIT", 10, 1)}, Release: new(0.0),
			},
			{Kind: dreams.AO, Index: 3}: {},
		},
	})
}

func TestDreamsFaultsNameTheirLineAndCause(t *testing.T) {
	var many []string
	for i := range 51 {
		many = append(many, fmt.Sprintf("'%016X'", 0x1000+i))
	}
	renewable, storage, microgrid := dreamsSite("renewable"), dreamsSite("storage"), dreamsSite("microgrid")
	section := func(keys string) string {
		return strings.Replace(renewable, "[[dreams", "[dreams]"+keys+"\n[[dreams", 1)
	}
	site := func(keys string) string { return dreamsDevices + "[[dreams.site]]" + keys }
	dir := t.TempDir()
	writeKeyPair(t, dir, "ca")
	for wiring, want := range map[string]string{
		baseWiring + "[dreams] #!":                                      "at least one [[dreams.site]]",
		section(" #!\nlisten = '0.0.0.0:20000'"):                        "dreams.allow: required",
		section("\nreport_every = '16m' #!"):                            "15m",
		section("\nreport_every = '1500ms' #!"):                         "whole seconds",
		section("\nkeep_snapshots = 1000 #!"):                           "1024",
		section("\nca_file = 'ca.crt' #!"):                              "together with cert_file",
		site(" #!\nprofile = 'storage'\nmeter = 'meter'"):               "address",
		site(" #!\naddress = 4\nmeter = 'meter'"):                       "profile",
		site(" #!\naddress = 4\nprofile = 'storage'\npoints.AI0 = 1"):   "required, unless points are bound",
		site("\naddress = 3 #!\nprofile = 'storage'\nmeter = 'meter'"):  "address of the master",
		site("\naddress = 4\nprofile = 'solar' #!\nmeter = 'meter'"):    "renewable",
		site("\naddress = 4\nprofile = 'storage'\nmeter = 'metre' #!"):  `did you mean "meter"`,
		site("\naddress = 4\nprofile = 'storage'\nmeter = 'inv' #!"):    "not a meter",
		site("\naddress = 4\nprofile = 'storage'\npoints.AI0 = 'x' #!"): "a device, an endpoint and an attribute",

		renewable + "[[dreams.site]]\naddress = 4 #!\nprofile = 'storage'\nmeter = 'meter'": "already the address",

		renewable + "points.AI31 = 1 #!":                                    "has no AI31",
		renewable + "points.AI32 = 1 #!":                                    "only the gateway knows",
		renewable + "points.AO1 = 1 #!":                                     "bind it under controls",
		renewable + "points.SUN = 1 #!":                                     "not a point",
		renewable + "points.AI12 = 1\npoints.ai12 = 2 #!":                   "already on line",
		renewable + "points.AI12 = [] #!":                                   "at least one attribute",
		renewable + "points.AI12 = 'inv/W' #!":                              "a device, an endpoint and an attribute",
		renewable + "points.AI12 = 'inv/256/W' #!":                          "not an endpoint",
		renewable + "points.AI12 = 'inv/2/W' #!":                            "has no endpoint 2",
		renewable + "points.AI12 = 'inv/1/TEMPP' #!":                        `did you mean "TEMP"`,
		renewable + "points.AI12 = { from = 'inv/1/W', scale = 0 } #!":      "other than 0",
		renewable + "points.AI12 = { from = 'inv/1/W', scal = 2 } #!":       `did you mean "scale"`,
		renewable + "scale.AI20 = 2 #!":                                     "not a measured number",
		renewable + "scale.AI7 = 0 #!":                                      "other than 0",
		renewable + "inverters = ['inv', 'inv'] #!":                         "twice",
		renewable + "inverters = ['meter'] #!":                              "at endpoint 2",
		renewable + "inverters = [" + strings.Join(many, ",") + "] #!":      "a site can have 50",
		renewable + "counter_events = true #!":                              "no counters",
		renewable + "controls.AO1 = 'P.LIMIT' #!":                           "a device, an endpoint and an attribute",
		renewable + "controls.AO1 = 'inv/1/W' #!":                           "not a setting",
		renewable + "controls.AO1 = 'meter/2/WH' #!":                        "not a setting",
		renewable + "controls.AO1 = '能源管理/1/clr' #!":                        "wipe",
		renewable + "controls.AO12 = 'inv/1/VPSET' #!":                      "keeps itself",
		renewable + "controls.AI1 = 'inv/1/VPSET' #!":                       "bind it under points",
		renewable + "controls.AO3 = { to = 'inv/1/VPSET', release = 1 } #!": "no duration",
		storage + "inverters = ['inv'] #!":                                  "no commands for inverters",
		storage + "plant.battery_kwh = 0 #!":                                "above 0",
		storage + "plant.battery_kw = 5 #!":                                 `did you mean "battery_kwh"`,
		microgrid + "points.AI8 = 'inv/1/W' #!":                             "W is in W and AI8 is in kW",
		renewable + "points.AI11 = 'inv/1/KWH' #!":                          "KWH is in kWh and AI11 is in Wh",
		microgrid + "controls.AO2 = 'inv/1/VPSET' #!":                       "a hold or a release",
		microgrid + "controls.AO1 = { to = [], release = 0 } #!":            "need an attribute",
		microgrid + "plant.generators_ok = 1 #!":                            "an attribute of each generator",
	} {
		if !strings.Contains(wiring, "'meter/") && !strings.Contains(wiring, "['meter']") {
			wiring = strings.Replace(wiring, modbusMeter, "", 1) // its profile is slow to read
		}
		wantFault(t, dir, wiring, want)
	}
}

func TestDreamsRefusesAMeterThatOmitsWhatItWouldMistake(t *testing.T) {
	wiring := strings.NewReplacer(`"s6-300"`, `"s6-300", omit = ["V.??", "WH*", "KVARH*"]`, "meter = 'meter'", "meter = 'meter' #!")
	wantFault(t, t.TempDir(), wiring.Replace(dreamsSite("renewable")), "needs its WH, V.RS, V.ST, V.TR;")
}

func TestCheckPrintsEachSitesPointsWithTheirSources(t *testing.T) {
	text := describe(t, mustParse(t, t.TempDir(), dreamsSite("renewable")+`
inverters = ["inv"]
points.AI12 = { from = ["能源管理/2/IRRADIANCE[2]", "inv/1/W"], scale = 0.5 }
[[dreams.site]]
address = 5
profile = "storage"
meter = "能源管理"
scale.AI7 = 1000
[[dreams.site]]
address = 6
profile = "microgrid"
meter = "meter"
reversed = true
plant = { nominal_v = 380, stored_kwh = 1 }
controls.AO1 = { to = "能源管理/1/P", hold = "能源管理/1/REMOTE", release = 0 }
`))
	text = regexp.MustCompile(`(\S)  +`).ReplaceAllString(text, "$1|")
	for _, want := range []string{
		"DREAMS site 4 (renewable, master 3)",
		"  AI3|current N|0.1 A|5 %|meter meter: A.N",
		"  AI12|irradiance|W/m²|能源管理/2/IRRADIANCE[2] × 0.5 + inv/1/W × 0.5",
		"  AO0|power factor|%|-100 to -90 or 90 to 100|inv/1/PF.SET",
		"  Sent as 0, for want of a source: AI13\n  Refused, for want of a target: AO2",
		"  AI7|active power|0.001 kW|2 %|meter 能源管理: W",
		"  AI15|cycle count|no source (needs battery_kwh)",
		"  Sent as 0, for want of a source: AI3, AI12, AI13, AI14, AI15",
		"  AI4|frequency|0.1 Hz|0.05 Hz|meter meter: HZ",
		"  AI12|state of charge|%|no source (needs full_kwh)",
		"  AI20|voltage AB|0.01 V|1 % of nominal_v|meter meter: V.RS, or else from V.R and V.S",
		"  CO0|grid kWh+|kWh|50 kWh|meter meter: WH.EXPORT",
		"  AO2|duration of AO1|min|0 to 65535|its end commands 0 and clears 能源管理/1/REMOTE",
		"  Refused, for want of a target: DO0, AO0, AO3, AO4",
	} {
		if !strings.Contains(text, "\n"+want+"\n") {
			t.Errorf("no line %q in:\n%s", want, text)
			return
		}
	}
}
