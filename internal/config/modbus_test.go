package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"lampgate/devices/modbus"
)

const (
	aBus   = "[[modbus]]\nname = 'rs485'\nserial = '/dev/ttyUSB1'\n"
	aMeter = "[[modbus.device]]\nid = '00000000000000A1'\nunit = 1\nprofile = 's6-300'\n"

	ownProfile = "model = 'Own'\n[[registers]]\nvalues = [{ name = 'TEMP', address = 1, live = true }]\n"
)

func TestModbusKeysReachTheirFields(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir, "own.toml", ownProfile)
	wiring := baseGateway + aBus + "baud = 19200\nframing = 'e81'\nrs485 = true\ntimeout = '2s'\npoll = '5s'\n" +
		aMeter + "poll = '2s'\nomit = ['thd.?.r', 'RELAYS']\n" + `
[[modbus]]
name = "lan"
tcp = "10.0.0.9:502"
[[modbus.device]]
id = "roof"
unit = 255
profile = "own.toml"
slow_poll = "1m"
pause = "50ms"
[[device]]
id = "00000000000000B1"
name = "roof"
`
	c := mustParse(t, dir, wiring)
	meter, _ := c.ModbusDevice(0xA1)
	roof, _ := c.ModbusDevice(0xB1)
	wantEqual(t, c.Modbus, []Modbus{
		{Name: "rs485", Address: "/dev/ttyUSB1", Baud: 19200, Framing: "8E1", RS485: true, Devices: []modbus.Device{{
			Address: 0xA1, Unit: 1, Profile: meter.Profile, Poll: 2 * time.Second, Timeout: 2 * time.Second,
			Omit: []string{"THD.A.R", "THD.V.R", "RELAYS"},
		}}},
		{Name: "lan", Transport: modbus.TCP, Address: "10.0.0.9:502", Baud: 9600, Framing: "8N1", Devices: []modbus.Device{{
			Address: 0xB1, Unit: 255, Profile: roof.Profile, SlowPoll: time.Minute, Pause: 50 * time.Millisecond,
		}}},
	})
	for _, want := range []string{"19200 baud, 8E1", "00000000000000A1: s6-300, 142 values, poll 2s, time-out 2s", "roof: " + filepath.Join(dir, "own.toml")} {
		if got := describe(t, c); !strings.Contains(got, want) {
			t.Errorf("%q is not in:\n%s", want, got)
		}
	}

	// A reload restarts the links when a profile has changed, and only then.
	wantEqual(t, c.SameLinks(mustParse(t, dir, wiring)), true)
	writeFile(t, dir, "own.toml", strings.Replace(ownProfile, "address = 1", "address = 2", 1))
	wantEqual(t, c.SameLinks(mustParse(t, dir, wiring)), false)
}

func TestEachBrokenModbusRuleIsOneFaultOnItsLine(t *testing.T) {
	device := func(id, unit, profile string) string {
		return "[[modbus.device]]\nid = " + id + "\nunit = " + unit + "\nprofile = " + profile + "\n"
	}
	const b1 = "'00000000000000B1'"
	for wiring, want := range map[string]string{
		strings.Replace(aBus, "]]", "]] #!", 1):                           "at least one [[modbus.device]]",
		aBus + "baud = 300 #!\n" + aMeter:                                 "1200",
		aBus + "framing = '7E1' #!\n" + aMeter:                            "8N1",
		aBus + "tcp = 'a:502' #!\n" + aMeter:                              "serial",
		"[[modbus]]\nname = 'a'\ntcp = 'host' #!\n" + aMeter:              "a host and a port",
		"[[modbus]]\nname = 'a'\ntcp = 'a:1'\nrs485 = true #!\n" + aMeter: "together with serial",
		aBus + device(b1, "0 #!", "'sdm630'"):                             "255",
		aBus + aMeter + device(b1, "1 #!", "'sdm630'"):                    "1 is already the unit on line",
		aBus + aMeter + device("'0000000000a1' #!", "2", "'sdm630'"):      "is already the id on line",
		aBus + device(b1, "1", "'s6300' #!"):                              `did you mean "s6-300"`,
		aBus + device(b1, "1", "'absent.toml' #!"):                        "absent.toml",
		aBus + aMeter + "omit = ['TDH.*'] #!\n":                           "matches no value",
	} {
		wantFault(t, t.TempDir(), baseGateway+wiring, want)
	}
}

func TestAFaultInAProfileIsReportedOnceWithItsOwnFileAndLine(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir, "own.toml", strings.Replace(ownProfile, "live", "scale = 0, live", 1))
	first := strings.Replace(aMeter, "s6-300", "own.toml", 1)
	_, err := Parse([]byte(baseGateway+aBus+first+strings.NewReplacer("A1", "A2", "= 1", "= 2").Replace(first)), dir)
	want := dir + string(os.PathSeparator) + "own.toml: line 3: registers.values.scale: expected a factor that is not 0, such as 0.1"
	if err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
}
