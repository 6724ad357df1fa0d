package config

import (
	"errors"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/allow"
	"lampgate/internal/tomlfile"
	"lampgate/tables"
)

// The smallest wiring is these two. Keys that follow either belong to its section.
const (
	baseGateway = "[gateway]\nid = \"cab\"\ndata_dir = \"data\"\n"
	baseModule  = "[[module]]\nname = \"plc\"\nserial = \"/dev/ttyUSB0\"\n"
	baseWiring  = baseGateway + baseModule
)

const someHash = "$2a$04$abcdefghijklmnopqrstuuqzqzqzqzqzqzqzqzqzqzqzqzqzqzqzq"

func mustParse(t *testing.T, dir, wiring string) *Config {
	t.Helper()
	c, err := Parse([]byte(wiring), dir)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// wantFault expects exactly one fault, which holds want, on the line that ends in "#!", if one does.
func wantFault(t *testing.T, dir, wiring, want string) {
	t.Helper()
	line := 0
	if before, _, marked := strings.Cut(wiring, "#!"); marked {
		line = 1 + strings.Count(before, "\n")
	}
	_, err := Parse([]byte(wiring), dir)
	var faults tomlfile.Faults
	if !errors.As(err, &faults) || len(faults) != 1 || faults[0].Line != line || !strings.Contains(err.Error(), want) {
		t.Errorf("%s\n got: %v\nwant: one fault on line %d with: %s", wiring, err, line, want)
	}
}

func describe(t *testing.T, c *Config) string {
	t.Helper()
	var out strings.Builder
	if err := c.Describe(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func writeFile(t *testing.T, dir, name, text string) {
	t.Helper()
	if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func wantEqual[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("\n got %+v\nwant %+v", got, want)
	}
}

func TestTheSmallestWiringTakesEveryDefault(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir, "w.toml", baseWiring)
	c, err := Load(filepath.Join(dir, "w.toml"))
	if err != nil {
		t.Fatal(err)
	}
	wantEqual(t, c.Gateway.Location.String(), "Asia/Taipei")
	wantEqual(t, c, &Config{
		Gateway: Gateway{ID: "cab", DataDir: filepath.Join(dir, "data"), Location: c.Gateway.Location},
		Poll:    Poll{time.Second, time.Minute, 15 * time.Minute},
		Modules: []Module{{Name: "plc", Serial: "/dev/ttyUSB0", Baud: 38400, Timing: fieldproto.DefaultTiming()}},
	})
	c = mustParse(t, dir, baseWiring+"[console]\n[mqtt]\nbrokers = ['tcp://h']")
	wantEqual(t, c.Console, &Console{Listen: "127.0.0.1:8080"})
	wantEqual(t, c.MQTT, &MQTT{
		Brokers: []string{"tcp://h:1883"}, Prefix: "lighting", ClientID: "lampgate-cab", KeepAlive: 30 * time.Second, OutboxSize: 256 << 20,
	})
}

func TestEveryKeyReachesItsField(t *testing.T) {
	c := mustParse(t, "/etc", `
[gateway]
id = "中山路 17"
data_dir = "/var/lib/x"
timezone = "UTC"
latitude = -25
longitude = 121.51
require_time_sync = true
log_level = "debug"
[mqtt]
brokers = ["mqtts://a", "WS://b:81/mqtt", "tcp://[::1]"]
prefix = "city/east"
client_id = "c"
keepalive = "2m"
username = "u"
password = "p"
outbox_size = "1MB"
[poll]
events = "2s"
state = "3s"
readings = "4s"
[[module]]
name = "plc"
serial = "COM3"
baud = 9600
crc = "0x1d0f"
ack_timeout = "1s"
inter_char_timeout = "2s"
session_timeout = "3s"
duplicate_timeout = "4s"
sender_retry = 0
[[module]]
name = "radio"
listen = ":7100"
allow = ["10.0.0.7", "192.168.1.9/24"]
[[group]]
name = "街道"
devices = ["桿-1", "00:12:4b:00:00:00:00:01", "AA-BB-CC-DD-EE-FF"]
[[device]]
id = "0x00124b0000000001"
name = "桿-1"
[console]
listen = "0.0.0.0:80"
password_hash = "`+someHash+`"
hosts = ["Cab.Example.org"]
`)
	wantEqual(t, c, &Config{
		Gateway: Gateway{
			ID: "中山路 17", DataDir: "/var/lib/x", Location: time.UTC, Position: &Position{-25, 121.51},
			RequireTimeSync: true, LogLevel: slog.LevelDebug,
		},
		MQTT: &MQTT{
			Brokers: []string{"ssl://a:8883", "ws://b:81/mqtt", "tcp://[::1]:1883"}, Prefix: "city/east", ClientID: "c",
			KeepAlive: 2 * time.Minute, Username: "u", Password: NewSecret("p"), OutboxSize: 1 << 20,
		},
		Poll: Poll{2 * time.Second, 3 * time.Second, 4 * time.Second},
		Modules: []Module{
			{Name: "plc", Serial: "COM3", Baud: 9600, CRC: fieldproto.CRC1D0F, Timing: fieldproto.Timing{
				AckTimeout: time.Second, InterCharTimeout: 2 * time.Second, SessionTimeout: 3 * time.Second, DuplicateTimeout: 4 * time.Second,
			}},
			{Name: "radio", Listen: "0.0.0.0:7100", Timing: fieldproto.DefaultTiming(), Allow: allow.List{
				netip.MustParsePrefix("10.0.0.7/32"), netip.MustParsePrefix("192.168.1.0/24"),
			}},
		},
		Devices: []Device{{0x00124B0000000001, "桿-1"}},
		Groups:  []Group{{"街道", []tables.Address{0x00124B0000000001, 0xAABBCCDDEEFF}}},
		Console: &Console{Listen: "0.0.0.0:80", PasswordHash: NewSecret(someHash), Hosts: []string{"cab.example.org"}},
	})
}

func TestEachBrokenRuleIsOneFaultOnItsLine(t *testing.T) {
	const (
		mqtt   = baseWiring + "[mqtt]\nbrokers = ['tcp://h']\n"
		radio  = baseWiring + "[[module]]\nname = 'radio'\n"
		device = baseWiring + "[[device]]\nid = '00124B0000000001'\n"
		group  = device + "name = 'pole-1'\n[[group]]\n"
	)
	gateway := func(keys string) string { return baseGateway + keys + "\n" + baseModule }
	for _, tt := range []struct{ wiring, want string }{
		{baseModule, "gateway: missing"},
		{baseGateway, "at least one [[module]] or [[modbus]]"},
		{baseModule + "[gateway] #!\nid = 'a'", "gateway.data_dir: missing"},
		{baseModule + "[gatway] #!\nid = 'a'", `did you mean "gateway"?`},
		{baseModule + "[gateway]\ndata_dir = 'd'\nid = 'a/b' #!", "without /, + or #"},
		{gateway("timezone = 'Taipei' #!"), "name of a time zone"},
		{gateway("latitude = 25.04 #!"), "together with longitude"},
		{gateway("longitude = 25.04\nlatitude = 121.51 #!"), "from -90 to 90"},
		{gateway("pole_list = 'none.csv' #!"), "cannot read"},
		{baseWiring + "[poll]\nstate = 60 #!", `such as "60s"`},
		{baseWiring + "[poll]\nevents = '0s' #!", "from 10ms to 1h"},

		{baseWiring + "[mqtt] #!", "mqtt.brokers: missing"},
		{baseWiring + "[mqtt]\nbrokers = [] #!", "at least one broker"},
		{baseWiring + "[mqtt]\nbrokers = [\n'tcp://h',\n'h:1883' #!\n]", "expected a broker such as"},
		{baseWiring + "[mqtt]\nbrokers = ['tcp://h:0'] #!", "expected a broker such as"},
		{baseWiring + "[mqtt]\nbrokers = ['tcp://h：1883'] #!", `full-width "："`},
		{baseWiring + "[mqtt]\nbrokers = ['tcp://u:p@h'] #!", "use the keys username and password"},
		{mqtt + "prefix = 'a/#' #!", "start of a topic"},
		{mqtt + "prefix = 'a/' #!", "start of a topic"},
		{mqtt + "client_id = '' #!", "1 to 512 bytes"},
		{mqtt + "password = 'p' #!", "together with username"},
		{mqtt + "username = 'u'\npassword = 'p'\npassword_file = 'f' #!", "cannot be used together with password"},

		{baseWiring + "crc = '0x1021' #!", `expected "auto"`},
		{baseWiring + "crc = 0xFFFF #!", "text in quotes"},
		{baseWiring + "sender_retry = -1 #!", "cannot be negative"},
		{baseWiring + "listen = '127.0.0.1:1' #!", "cannot be used together with serial"},
		{baseWiring + "allow = ['10.0.0.1'] #!", "together with listen"},
		{baseWiring + "[[module]] #!\nname = 'b'\nbaud = 9600", "serial or listen"},
		{baseWiring + "[[module]]\nserial = '/dev/b'\nname = 'plc' #!", "module or bus on line 5"},
		{radio + "serial = '/dev/../dev/ttyUSB0' #!", "already used on line 6"},
		{radio + "listen = '7100' #!", "an IP address and a port"},
		{radio + "listen = '127.0.0.1:7100'\nbaud = 9600 #!", "together with serial"},
		{radio + "listen = ':7100'\nallow = [] #!", "can be reached from other machines"},
		{radio + "listen = ':7100'\nallow = ['10.0.0.*'] #!", "not an IP address or a CIDR range"},
		{baseWiring + "[[module]] #!\nname = 'b'\nlisten = '10.0.0.1:7100'", "module.allow: required"},
		{radio + "listen = ':8080'\nallow = '::1'\n[console] #!", "port 8080 is already used on line 9"},
		{radio + "listen = 'localhost:81'\n[console]\nlisten = '127.0.0.1:81' #!", "already used"},

		{baseWiring + "[[device]]\nid = '00124B01' #!", "16 hex digits"},
		{baseWiring + "[[device]]\nid = 00124B0000000001 #!\nname = 'a'\n[[group]]\nname = 'g'\ndevices = ['a']", "text in quotes"},
		{baseWiring + "[[device]]\nid = '1' #!\nname = 'a'\n[[group]]\nname = 'g'\ndevices = ['a']", "16 hex digits"},
		{device + "name = '' #!", "1 to 128 bytes"},
		{device + "name = 'a+b' #!", "without /, + or #"},
		{device + "name = \"a\\nb\" #!", "control characters"},
		{device + "name = 'a ' #!", "a space"},
		{device + "name = 'gateway' #!", `other than "gateway"`},
		{device + "name = 'aa:bb:cc:dd:ee:ff' #!", "read as a device address"},
		{device + "name = '" + strings.Repeat("燈", 43) + "' #!", "1 to 128 bytes"},
		{device + "[[device]]\nid = '00-12-4b-00-00-00-00-01' #!", "already has a [[device]] section, on line 7"},
		{device + "name = 'a'\n[[device]]\nid = '00124B0000000002'\nname = 'a' #!", "already the name of 00124B0000000001 (line 9)"},
		{group + "name = 'g'\ndevices = [\n'pole-1',\n'pole1', #!\n]", `did you mean "pole-1"?`},
		{group + "devices = []\nname = 'all' #!", "always exists"},
		{group + "devices = []\nname = 'g'\n[[group]]\ndevices = []\nname = 'g' #!", "group on line 12"},

		{baseWiring + "[console] #!\nlisten = '0.0.0.0:8080'", "console.password_hash: required"},
		{baseWiring + "[console]\npassword_hash = 'hunter2' #!", "not the password itself"},
		{baseWiring + "[console]\npassword_hash = '" + someHash[:59] + "' #!", "60 characters"},
		{baseWiring + "[console]\nhosts = ['http://a'] #!", "no http://"},
	} {
		wantFault(t, t.TempDir(), tt.wiring, tt.want)
	}
}

func TestAPortIsTheSameThroughASymlink(t *testing.T) {
	dir := t.TempDir()
	if err := os.Symlink("/dev/ttyUSB0", filepath.Join(dir, "by-id")); err != nil {
		t.Skip(err)
	}
	wantFault(t, dir, baseWiring+"[[module]]\nname = 'b'\nserial = 'by-id' #!", "the port /dev/ttyUSB0 is already used on line 6")
}

func TestListenersThatDoNotCollideAreAccepted(t *testing.T) {
	wiring := baseGateway
	for i, listen := range []string{"127.0.0.1:0", "127.0.0.1:0", "127.0.0.1:7100", "127.0.0.2:7100", "[::1]:7100"} {
		wiring += "[[module]]\nname = 'm" + string(rune('a'+i)) + "'\nlisten = '" + listen + "'\n"
	}
	wantEqual(t, len(mustParse(t, ".", wiring).Modules), 5)
}
