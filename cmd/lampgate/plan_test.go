package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"lampgate/internal/cli"
	"lampgate/internal/config"
	"lampgate/internal/control"
	"lampgate/internal/gateway"
	"lampgate/internal/store"
	"lampgate/internal/testkit"
	"lampgate/wan"
)

const (
	inTaipei = "latitude = 25.04\nlongitude = 121.51\n"
	inTromso = "latitude = 69.65\nlongitude = 18.96\ntimezone = 'Europe/Oslo'\n"

	plannedStreet = `
[[group]]
name = "中山路"
devices = ["00124B0000000001"]
[[program]]
name = "usual"
group = "中山路"
steps = [
  { at = "sunset+10m", level = 100 },
  { at = "23:00", level = 60 },
  { at = "06:00", level = 100 },
  { at = "sunrise-10m", level = 0 },
]
`
)

func planWiring(t *testing.T, rest string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "w.toml")
	text := "module = [{ name = 'plc', serial = 'plc-port' }]\n[gateway]\nid = 'cab'\ndata_dir = 'data'\n" + rest
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func planOutput(t *testing.T, wiring, args string) (string, int) {
	var out strings.Builder
	all := append([]string{"plan", "--config", wiring}, strings.Fields(args)...)
	status := cli.Run(t.Context(), new(commands), all, cli.Streams{Out: &out, Err: &out}, kong.Name("lampgate"))
	return out.String(), status
}

func TestPlanPrintsANight(t *testing.T) {
	const want = `The night of Wednesday 2023-06-21, noon to noon in Asia/Taipei
  sunrise  Wed 05:04:45
  sunset   Wed 18:46:33
  dusk     Wed 19:12:22
  dawn     Thu 04:39:09
  sunrise  Thu 05:04:58

Group 中山路: usual
  Wed 12:00:00    0%  as the night begins
  Wed 18:56:33  100%  sunset+10m
  Wed 23:00:00   60%  23:00
  Thu 04:54:58    0%  sunrise-10m
  skipped       100%  06:00
`
	if got, _ := planOutput(t, planWiring(t, inTaipei+plannedStreet), "--date 2023-06-21"); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestPlanAtItsEdges(t *testing.T) {
	for _, c := range []struct {
		wiring, args string
		status       int
		want         string
	}{
		{inTaipei + plannedStreet, "--date 2023-06-21 --json", 0, `"sunrise": "2023-06-21T05:04:45+08:00", "sunset": "2023-06-21T18:46:33+08:00"`},
		{inTaipei + plannedStreet, "--date 2023-06-21 --json", 0, `{ "time": "2023-06-21T23:00:00+08:00", "at": "23:00", "level": 60 }`},
		{inTromso + plannedStreet, "--date 2026-06-21 --json", 0, `"sunrise": null, "sunset": null`},
		{inTromso + plannedStreet, "--date 2026-12-21", 0, "sunset none: it stays dark"},
		{"", "--date 2026-06-21 --json", 0, `"next_sunrise": null, "groups": []`},
		{"", "", 0, "unknown without latitude and longitude"},
		{inTaipei + plannedStreet, "--group all", 0, "No program applies."},
		{inTaipei + plannedStreet + "dates = '01-01'", "--date 2026-06-21", 0, "no program for this night"},
		{inTaipei + plannedStreet, "--group park", 1, `there is no group "park"`},
		{inTaipei, "--date 2026-02-30", 1, "expected a date that exists"},
		{plannedStreet, "", 1, "line 13: program.steps.at: sunset needs latitude and longitude"},
	} {
		got, status := planOutput(t, planWiring(t, c.wiring), c.args)
		if status != c.status || !strings.Contains(strings.Join(strings.Fields(got), " "), c.want) {
			t.Errorf("plan %s: status %d and\n%s\nwant status %d and %s", c.args, status, got, c.status, c.want)
		}
	}
}

func TestPlanShowsWhatTheServerHasSet(t *testing.T) {
	wiring := planWiring(t, inTaipei+plannedStreet)
	cfg, err := config.Load(wiring)
	if err != nil {
		t.Fatal(err)
	}
	g, err := gateway.New(cfg, gateway.Options{ControlSocket: true, Store: store.Options{NoSync: true}})
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { g.Run(ctx) })
	defer running.Wait()
	defer stop()

	document := json.RawMessage(`{"programs":[{"name":"festival","group":"中山路","steps":[{"at":"dusk","level":9}]}]}`)
	if err := g.Handler().Start(ctx, wan.Request{Verb: wan.Set, Programs: true, Document: document})().Err(); err != nil {
		t.Fatal(err)
	}
	var got string
	for try := 0; try < 200 && !strings.Contains(got, "festival"); try++ { // until the socket is open
		time.Sleep(time.Duration(try) * time.Millisecond)
		got, _ = planOutput(t, wiring, "")
	}
	if alone, _ := planOutput(t, wiring, "--wiring-only"); !strings.Contains(got, "festival") || !strings.Contains(alone, "usual") {
		t.Errorf("with the gateway:\n%s\nwithout:\n%s", got, alone)
	}
}

func TestPlanSaysWhenARunningGatewayCannotBeAsked(t *testing.T) {
	const warning = "This is the wiring file alone"
	wiring := planWiring(t, inTaipei+plannedStreet)
	if got, _ := planOutput(t, wiring, ""); strings.Contains(got, warning) {
		t.Errorf("with no gateway:\n%s", got)
	}
	dir, err := config.DataDir(wiring)
	if err = errors.Join(err, os.Mkdir(dir, 0o700)); err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	var serving sync.WaitGroup
	serving.Go(func() { _ = control.Serve(ctx, dir, http.NotFoundHandler()) })
	defer serving.Wait()
	defer stop()
	testkit.Eventually(t, "the warning", func() bool {
		got, status := planOutput(t, wiring, "")
		return status == 0 && strings.Contains(got, warning) && strings.Contains(got, "usual")
	})
}
