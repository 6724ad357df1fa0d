package main

import (
	"context"
	"net"
	"regexp"
	"strings"
	"sync"
	"testing"

	"lampgate/internal/cli"
	"lampgate/internal/dreamstore"
	"lampgate/internal/store"
	"lampgate/wan/dnp3"
)

// onePoint is an outstation with AI 7, whose outputs 0 and 1 take up to 100.
type onePoint struct{}

func (onePoint) Class0() []dnp3.Point {
	return []dnp3.Point{{Object: dnp3.Object{Group: 30, Variation: 3}, Index: 7, Value: 6000}}
}

func (onePoint) Static(uint8) []dnp3.Point { return nil }

func (d onePoint) Operate(commands []dnp3.Command) []dnp3.CommandStatus { return d.Select(commands) }

func (onePoint) Select(commands []dnp3.Command) []dnp3.CommandStatus {
	statuses := make([]dnp3.CommandStatus, len(commands))
	for i, c := range commands {
		if c.Index > 1 || c.Value > 100 {
			statuses[i] = dnp3.OutOfRange
		}
	}
	return statuses
}

func TestMasterPollsListensOperatesAndCertifies(t *testing.T) {
	queue := dreamstore.New(store.Memory()).Queue("snapshots", 8, false)
	queue.Add(dnp3.AppendPoints(nil, []dnp3.Point{{Object: dnp3.Object{Group: 32, Variation: 3}, Index: 7, Value: 5, Flags: 0x81}}))
	server, err := dnp3.NewServer(dnp3.Options{}, dnp3.Outstation{Address: 4, Master: 3, Device: onePoint{}, Events: [3]dnp3.Queue{queue}})
	if err != nil {
		t.Fatal(err)
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(ctx, l) })
	defer func() { stop(); serving.Wait() }()

	for _, step := range []struct {
		args    string
		status  int
		output  string
		waiting int // in the queue afterwards
	}{
		{"poll", 0, `^\S+ site 4 static: AI7=6000\n$`, 1},
		{"operate --wait 0 AO1=80 do0=1", 0, `^AO1=80: SUCCESS\ndo0=1: SUCCESS\n$`, 1},
		{"operate --wait 0 AO0=1 AO1=101", 1, `^AO0=1: not operated.*\nAO1=101: OUT_OF_RANGE\n$`, 1},
		{"operate --wait 0 --direct AO0=1 AO1=101", 1, `^AO0=1: SUCCESS\nAO1=101: OUT_OF_RANGE\n$`, 1},
		{"operate AI7=1", 2, `"AI7=1" is not a command`, 1},
		{"--outstation 9 --timeout 20ms certify", 1, `^FAIL  start-up.*\n.*check both addresses\n$`, 1},
		{"listen --for 1ms", 0, `^\S+ site 4 snapshot: AI7=5\n\S+ site 4 static: AI7=6000\n`, 0},
		{
			"certify --profile storage", 1,
			`(?s)^pass  start-up sequence\npass  keep-alive.*\nFAIL  a poll has every point: it lacks AI \[0 1 .*` +
				`then press Enter.*\nskip  no newly stamped.*\n2 passed, 6 failed, 1 skipped\n$`, 0,
		},
	} {
		var out strings.Builder
		args := append([]string{"master", "--connect", l.Addr().String(), "--timeout", "1m"}, strings.Fields(step.args)...)
		status := cli.Run(ctx, new(commands), args, cli.Streams{In: strings.NewReader("skip\n"), Out: &out, Err: &out})
		if status != step.status || !regexp.MustCompile(step.output).MatchString(out.String()) || queue.Len() != step.waiting {
			t.Errorf("%s: status %d, with %d records waiting:\n%s", step.args, status, queue.Len(), &out)
		}
	}
}
