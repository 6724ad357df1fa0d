package main

import (
	"context"
	"io"
	"strings"
	"testing"
	"time"

	"lampgate/internal/cli"
	"lampgate/internal/mbdevice"
	"lampgate/internal/mbwire"
	"lampgate/internal/testkit"
)

func TestMeterPlaysAPlantOnEachTransport(t *testing.T) {
	for flags, transport := range map[string]mbwire.Transport{
		"--echo": mbwire.Serial, "--tcp :0": mbwire.TCP, "--rtu-over-tcp 127.0.0.1:0": mbwire.RTUOverTCP,
	} {
		ctx, stop := context.WithCancel(t.Context())
		var out testkit.Output
		status := make(chan int)
		args := strings.Fields("meter 7=s6-300 8=inverter --wiring 1P2W --low-word-first --irradiance 500 " + flags)
		go func() { status <- cli.Run(ctx, new(commands), args, cli.Streams{Out: &out, Err: io.Discard}) }()
		out.Await(t, `^(/dev/\S+|127\.0\.0\.1:\d+)\n`)

		p, _ := mbdevice.Load("s6-300")
		e := mbwire.Endpoint{Transport: transport, Address: strings.TrimSpace(out.String()), Baud: 9600}
		v, err := mbdevice.Open(ctx, e, p, 7, mbwire.Timing{Timeout: 10 * time.Second})
		if err != nil {
			t.Fatal(err)
		}
		r, err := v.Read(ctx, p.Values)
		if err != nil || r.Wiring != mbdevice.OnePhase2Wire || r.Numbers[p.Value("W").Index] != 5000 {
			t.Errorf("%s: %v, %+v", flags, err, r)
		}
		v.Close()
		if stop(); <-status != 0 {
			t.Errorf("%s: it did not end cleanly", flags)
		}
	}
}

func TestMeterRefusesWhatItCannotPlay(t *testing.T) {
	for args, want := range map[string]string{
		"1=toaster": "such as 2=inverter", "0=sdm630": "from 1 to 255", "1=sdm630 1=inverter": "given twice",
		"--pf 2": "expected -1 to 1", "--baud 300": "expected 1200", "--echo --tcp :0": "is for RTU",
	} {
		var errs strings.Builder
		if status := cli.Run(t.Context(), new(commands), strings.Fields("meter "+args), cli.Streams{Out: &errs, Err: &errs}); status != 2 || !strings.Contains(errs.String(), want) {
			t.Errorf("%s: status %d, %s", args, status, &errs)
		}
	}
}
