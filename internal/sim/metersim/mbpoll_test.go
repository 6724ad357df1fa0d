package metersim

import (
	"net"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"

	"lampgate/internal/serialport/ptyport"
	"lampgate/internal/testkit"
)

var polled = regexp.MustCompile(`(?m)^\[\d+\]:\s+(\S+)|(Written \d+)|(Illegal [a-z ]+)`)

// mbpoll runs Debian's Modbus master once, and returns the gist of what it prints.
func mbpoll(t *testing.T, args string) string {
	t.Helper()
	out, _ := exec.CommandContext(t.Context(), testkit.Need(t, "mbpoll"), strings.Fields("-1 -0 -o 10 "+args)...).CombinedOutput()
	var gist []string
	for _, m := range polled.FindAllStringSubmatch(string(out), -1) {
		gist = append(gist, m[1]+m[2]+m[3])
	}
	if gist == nil {
		return string(out)
	}
	return strings.Join(gist, " ")
}

func TestMbpollReadsAndWritesTheDevices(t *testing.T) {
	testkit.Need(t, "mbpoll")
	bus := NewBus(0)
	meter, example := NewS6300(S6300Config{}), NewS6300(S6300Config{CT: 20, PT: 100})
	meter.SetLoad(Load{Volts: 220.5})
	meter.SetEnergy(123456789, 0)
	example.SetLoad(Load{Volts: 11400, Watts: 2111850, PF: 0.95}) // 8.13.1
	example.SetEnergy(1234567000, 0)
	bus.Attach(1, meter)
	bus.Attach(2, example)
	bus.Attach(3, NewInverter(10000))
	bus.Attach(4, NewSDM630(ThreePhase4Wire))

	pty, err := ptyport.Open()
	if err != nil {
		t.Skip(err)
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	serving.Go(func() { _ = bus.Serve(t.Context(), pty, RTU) })
	serving.Go(func() { _ = bus.Listen(t.Context(), l, TCP) })
	_, port, _ := net.SplitHostPort(l.Addr().String())

	for _, link := range []string{"-m rtu -b 9600 -P none " + pty.Path, "-m tcp -p " + port + " 127.0.0.1"} {
		for _, step := range []struct{ args, values, want string }{
			{"-r 0x1002 -c 2 -t 4:float -B", "", "220.5 381.917"},
			{"-r 0x132 -t 4:int -B", "", "123456789"},
			{"-r 0x0F", "0", "Written 1"},
			{"-r 0x1002 -t 4:float", "", "220.5"}, // now with the low word first
			{"-r 0x100 -t 4:int", "", "3"},
			{"-r 0x0F", "1", "Written 1"},
			{"-r 0x0F", "2", "Illegal data value"},
			{"-r 0x1000 -c 81", "", "Illegal data value"},
			{"-r 0x10BA", "", "Illegal data address"},
			{"-r 0x1000 -t 3", "", "Illegal function"},
			{"-r 0x10", "20 1", "Illegal function"},
			{"-a 2 -r 0x1F8 -c 8", "", "3 2 0 2 6 3 3 0"},
			{"-a 2 -r 0x242 -c 8", "", "6500 1140 1974 2223 2111 694 950 6000"},
			{"-a 2 -r 0x250", "", "18"},
			{"-a 3 -r 0x100", "805 1000", "Written 2"},
			{"-a 3 -r 0 -t 3:int -B", "", "8050"},
			{"-a 4 -r 0x34 -t 3:float -B", "", "6600"},
		} {
			if got := mbpoll(t, step.args+" "+link+" "+step.values); got != step.want {
				t.Errorf("mbpoll %s %s %s: got %q, want %q", step.args, link, step.values, got, step.want)
			}
		}
	}
}
