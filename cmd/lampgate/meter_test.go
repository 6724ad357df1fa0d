package main

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"lampgate/internal/cli"
	"lampgate/internal/config"
	"lampgate/internal/serialport/ptyport"
	"lampgate/internal/sim/metersim"
)

// wantMeter runs "lampgate meter", expects its status and some text, and returns its output.
func wantMeter(t *testing.T, args string, status int, want string) string {
	t.Helper()
	var out, errs strings.Builder
	got := cli.Run(t.Context(), new(commands), strings.Fields("meter "+args), cli.Streams{Out: &out, Err: &errs})
	if text := strings.Join(strings.Fields(out.String()+errs.String()), " "); got != status || !strings.Contains(text, want) {
		t.Errorf("meter %s: status %d, want %d and %q in:\n%s%s", args, got, status, want, &out, &errs)
	}
	return out.String()
}

func TestMeterFindsReadsAndRetunesAMeterOnASerialPort(t *testing.T) {
	pty, err := ptyport.Open()
	if err != nil || pty.Baud() == 0 {
		t.Skip("no pty that tells its speed:", err)
	}
	bus, meter := metersim.NewBus(0), metersim.NewS6300(metersim.S6300Config{Baud: 19200})
	bus.Attach(2, meter)
	bus.Inject(func(metersim.Request) metersim.Fault { return metersim.Fault{Deaf: pty.Baud() != meter.Baud()} })
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	serving.Go(func() { _ = bus.Serve(t.Context(), pty, metersim.RTU) })

	wiring := wantMeter(t, "scan --units 2 --framing 8N2 --timeout 1s --serial "+pty.Path, 0, "] 0% unit 2 at 9600 baud 8N2")
	cfg, err := config.Parse([]byte("[gateway]\nid = 'a'\ndata_dir = 'd'\n"+wiring), t.TempDir())
	if err != nil {
		t.Fatalf("%v in:\n%s", err, wiring)
	}
	if m := cfg.Modbus[0]; m.Baud != 19200 || m.Framing != "8N2" || m.Devices[0].Unit != 2 || m.Devices[0].Profile.String() != "s6-300" {
		t.Errorf("got:\n%s", wiring)
	}

	unit := " --profile s6-300 --unit 2 --timeout 10s --serial " + pty.Path
	wantMeter(t, "read w wiring thd.v --baud 19200"+unit, 0, "W 6600 W WIRING 3P4W (code 0) THD.V no value")
	wantMeter(t, "write baud=38400 password=1234 --baud 19200"+unit, 0, "at 38400 baud 8N1 PASSWORD is now 1234")
	wantMeter(t, "read --json password --baud 38400"+unit, 0, `{ "PASSWORD": 1234 }`)
	if all := wantMeter(t, "read --baud 38400"+unit, 0, "MAX.DEMAND.W"); strings.Contains(all, "PASSWORD") {
		t.Error("the password is shown unasked")
	}
}

func TestMeterOverTCP(t *testing.T) {
	for flag, framing := range map[string]metersim.Framing{"--tcp": metersim.TCP, "--rtu-over-tcp": metersim.RTU} {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		bus, inverter := metersim.NewBus(0), metersim.NewInverter(10000)
		bus.Attach(1, inverter)
		var serving sync.WaitGroup
		t.Cleanup(serving.Wait)
		serving.Go(func() { _ = bus.Listen(t.Context(), l, framing) })

		unit := " --timeout 10s " + flag + " " + l.Addr().String() + " --profile "
		wantMeter(t, "write P.LIMIT=40 PF.SET=50"+unit+"example-inverter", 1, `PF.SET takes -100 to -80 or 80 to 100, not "50"`)
		wantMeter(t, "read W"+unit+"example-inverter", 0, "W 10000 W") // so nothing was written
		wantMeter(t, "write P.LIMIT=40 autonomy=ON"+unit+"example-inverter", 0, "P.LIMIT is now 40 % AUTONOMY is now on (code 1)")
		wantMeter(t, "read W"+unit+"example-inverter", 0, "W 4000 W")
		wantMeter(t, "read W"+unit+"s6-300", 1, "exception 02")
		wantMeter(t, "read W --unit 9 --timeout 10ms --profile s6-300 "+flag+" "+l.Addr().String(), 1, "no answer")
		wantMeter(t, "scan --units 8-9 --timeout 10ms "+flag+" "+l.Addr().String(), 1, "no unit answered")
	}
}

func TestMeterRefusesWhatItCannotDo(t *testing.T) {
	port := " --serial " + filepath.Join(t.TempDir(), "absent")
	wantMeter(t, "read --profile s6-300", 2, "expected one of --serial")
	wantMeter(t, "read --profile s6-300 --unit 256"+port, 2, "expected 1 to 255")
	wantMeter(t, "scan --units 5-2"+port, 2, "such as 1-10,247")
	wantMeter(t, "scan --baud 300"+port, 2, "expected 1200 to 115200")
	wantMeter(t, "scan"+port, 1, "no such port")
	wantMeter(t, "read --profile s6-300 KWHH"+port, 1, `did you mean "KWH"`)
	wantMeter(t, "read --profile s6-300 CLR"+port, 1, "can only be written")
	wantMeter(t, "write --profile s6-300 W=1"+port, 1, "W is read-only")
	wantMeter(t, "write --profile s6-300 CT.RATIO=nan"+port, 1, "takes 1 to 9999")
}

func TestMeterPrintsAProfileToAdaptAndChecksIt(t *testing.T) {
	wantMeter(t, "profile", 0, "s6-300 s6-300-int sdm630")
	text := wantMeter(t, "profile example-irradiance", 0, "AN EXAMPLE TO ADAPT")
	path := filepath.Join(t.TempDir(), "mine.toml")
	for _, c := range []struct {
		text   string
		status int
		want   string
	}{
		{text, 0, "live, function 04: IRRADIANCE to TEMP (2 registers at 0x0000)"},
		{strings.Replace(text, "i16", "s16", 1), 1, "mine.toml: line 13: registers.values.type:"},
	} {
		if err := os.WriteFile(path, []byte(c.text), 0o600); err != nil {
			t.Fatal(err)
		}
		wantMeter(t, "profile "+path, c.status, c.want)
	}
}
