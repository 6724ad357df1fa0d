//go:build linux

package main

import (
	"context"
	"io"
	"net"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/alecthomas/kong"

	"lampgate/fieldproto"
	"lampgate/internal/cli"
	"lampgate/internal/config"
	"lampgate/internal/serialport"
	"lampgate/internal/serialport/ptyport"
	"lampgate/internal/sim"
)

// atBaud is a module's UART, which hears nothing at another rate.
type atBaud struct {
	io.ReadWriteCloser // not the Pty itself, whose WriteTo would go round Read
	lineBaud           func() int
	baud               int
}

func (p atBaud) Read(b []byte) (int, error) {
	for {
		if n, err := p.ReadWriteCloser.Read(b); err != nil || p.lineBaud() == p.baud {
			return n, err
		}
	}
}

// A probeReport is the probe's standard error. It tells each line as it comes.
type probeReport struct {
	strings.Builder
	line func(string)
}

func (r *probeReport) Write(b []byte) (int, error) {
	if r.line != nil {
		r.line(string(b))
	}
	return r.Builder.Write(b)
}

func runProbe(t *testing.T, args string, report *probeReport) (status int, wiring string) {
	var out strings.Builder
	status = cli.Run(t.Context(), new(commands), strings.Fields("probe "+args), cli.Streams{Out: &out, Err: report}, kong.Name("lampgate"))
	return status, out.String()
}

// probedModule has two lamps, and checks when the test ends that nothing wrote to them.
func probedModule(t *testing.T, link fieldproto.Config, serve func(context.Context, *sim.Module)) {
	cab := sim.NewCabinet(1)
	m, lamps := cab.NewModule(sim.ModuleConfig{Link: link}), cab.NewLamps(sim.FirstLamp, 2)
	m.Add(lamps...)
	var serving sync.WaitGroup
	serving.Go(func() { serve(t.Context(), m) })
	t.Cleanup(func() {
		serving.Wait()
		cab.Close()
		for _, lamp := range lamps {
			if counts := lamp.Counts(); counts.Writes > 0 || counts.Reads == 0 {
				t.Errorf("%v: %+v", lamp.Address(), counts)
			}
		}
	})
}

func probedWiring(t *testing.T, status int, wiring string, report *probeReport) config.Module {
	t.Helper()
	cfg, err := config.Parse([]byte(wiring), t.TempDir())
	if err != nil || len(cfg.Modules) != 1 || len(cfg.Devices) != 2 || cfg.Gateway.ID != "cab-1" {
		t.Fatalf("status %d, error %v\n%s\n%s", status, err, report, wiring)
	}
	return cfg.Modules[0]
}

func TestProbeFindsAModuleOnASerialPort(t *testing.T) {
	t.Parallel()
	pty, err := ptyport.Open()
	if err != nil {
		t.Fatal(err)
	}
	probedModule(t, fieldproto.Config{CRC: fieldproto.CRC0000}, func(ctx context.Context, m *sim.Module) {
		_ = m.Serve(ctx, atBaud{pty, pty.Baud, 9600})
	})
	report := new(probeReport)
	status, wiring := runProbe(t, "--id cab-1 "+pty.Path+" "+pty.Path, report)
	m := probedWiring(t, status, wiring, report)
	if status != 0 || m.Serial != pty.Path || m.Baud != 9600 || m.CRC != fieldproto.CRC0000 || !strings.Contains(report.String(), "38400 baud: no answer") {
		t.Errorf("status %d and %+v\n%s", status, m, report)
	}
}

func TestProbeWaitsOnLoopbackAndGivesAWiringDespiteAFailure(t *testing.T) {
	t.Parallel()
	address := make(chan string, 1)
	probedModule(t, fieldproto.Config{Stream: fieldproto.Reliable}, func(ctx context.Context, m *sim.Module) {
		select {
		case gateway := <-address:
			m.Connect(ctx, func(ctx context.Context) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "tcp", gateway) })
		case <-ctx.Done():
		}
	})
	report := &probeReport{line: func(line string) {
		if _, listening, ok := strings.Cut(line, "to dial "); ok {
			address <- strings.TrimSpace(listening)
		}
	}}
	status, wiring := runProbe(t, "--id cab-1 --listen 0 "+t.TempDir()+"/absent", report)
	m := probedWiring(t, status, wiring, report)
	if status != 1 || !strings.HasPrefix(m.Listen, "127.0.0.1:") || !strings.Contains(report.String(), "Failed: 0.") {
		t.Errorf("status %d and %+v\n%s", status, m, report)
	}
}

func TestProbeSaysWhatIsWrong(t *testing.T) {
	absent := t.TempDir() + "/absent"
	looped, err := ptyport.Open()
	if err != nil {
		t.Fatal(err)
	}
	defer looped.Close()
	go func() { _, _ = io.Copy(looped, looped) }()
	for _, c := range []struct {
		args   string
		status int
		want   string
	}{
		{absent, 1, `(?s)no such port.*found no module`},
		{looped.Path, 1, `our own frames come back`},
		{"--listen localhost:0 --wait 1ms", 1, `no module dialled 127.0.0.1:`},
		{"--listen seven", 2, `expected a port`},
		{"--listen 0 --allow nobody", 2, `not an IP address`},
		{absent + " --allow 127.0.0.1", 2, `needs --listen`},
		{absent + " --baud 9600,96", 2, `--baud is 96`},
		{absent + " --id a/b", 2, `--id: expected a name`},
	} {
		report := new(probeReport)
		if status, wiring := runProbe(t, c.args, report); status != c.status || wiring != "" || !regexp.MustCompile(c.want).MatchString(report.String()) {
			t.Errorf("probe %s: status %d and\n%s%s\nwant status %d and %s", c.args, status, report, wiring, c.status, c.want)
		}
	}
}

func TestProbeNeedsAllowBeyondLoopback(t *testing.T) {
	for _, listen := range []string{"0.0.0.0:7100", ":7100", "[::]:7100"} {
		if err := (&probeCmd{Listen: listen, DataDir: "data"}).Validate(); err == nil || !strings.Contains(err.Error(), "--allow") {
			t.Errorf("--listen %s: %v", listen, err)
		}
	}
}

func TestProbeListsPorts(t *testing.T) {
	dir := t.TempDir()
	for want, ports := range map[string][]serialport.Info{
		`no serial port`: nil,
		`(?s)ttyS0 .*There is no serial port for a module`:          {{Path: dir + "/ttyS0", Console: true}},
		`(?s)ttyS0 +the system's console\n.*ttyUSB0\n.*probe --all`: {{Path: dir + "/ttyS0", Console: true}, {Path: dir + "/ttyUSB0"}},
	} {
		var out strings.Builder
		if err := listPorts(&out, ports); err != nil || !regexp.MustCompile(want).MatchString(out.String()) {
			t.Errorf("%v\n%s\nwant %s", err, &out, want)
		}
	}
}
