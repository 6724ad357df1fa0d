package gateway

import (
	"fmt"
	"log/slog"
	"net"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/console/api"
	"lampgate/internal/sim"
	"lampgate/internal/testkit"
	"lampgate/tables"
	"lampgate/wan"
)

const consoleWiring = baseWiring + `
[[device]]
id = "00124B0000000001"
name = "pole-1"
[[group]]
name = "lane"
devices = ["pole-1", "00124B0000000002"]
[[program]]
group = "lane"
steps = [{ at = "sunset", level = 80 }, { at = "sunrise", level = 0 }]
[console]
`

// A quietListener is one that nobody calls, which a bubble can wait for.
type quietListener chan struct{}

func (l quietListener) Accept() (net.Conn, error) { <-l; return nil, net.ErrClosed }
func (l quietListener) Addr() net.Addr            { return new(net.TCPAddr) }

func (l quietListener) Close() error {
	select {
	case l <- struct{}{}:
	default:
	}
	return nil
}

// A consoleRig has four lamps of 100 W, of which two are lit, at eight in the evening.
type consoleRig struct {
	*rig
	lamps  []*sim.Device
	meter  *sim.Device // not listed at first
	module *sim.Module
	logged testkit.Output
}

func startConsoleRig(t *testing.T, wiring string) *consoleRig {
	t.Helper()
	cab := sim.NewCabinet(1)
	t.Cleanup(cab.Close)
	r := &consoleRig{
		lamps: cab.NewLamps(sim.FirstLamp, 4), module: cab.NewModule(sim.ModuleConfig{}),
		meter: cab.NewDevice(0xA1, sim.MainMeter(tables.SinglePhaseMeter)),
	}
	cab.SetForeignLoad(15)
	r.module.Add(r.lamps...)
	r.rig = startRig(t, wiring, Options{
		Links:  map[string]Dialer{"plc": r.module.Dial},
		Clock:  clock.At(time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)),
		Log:    slog.New(slog.NewTextHandler(&r.logged, nil)),
		Listen: func(string) (net.Listener, error) { return make(quietListener, 1), nil },
	})
	time.Sleep(150 * time.Second)
	return r
}

func askAPI[T any](r *consoleRig, route string) T {
	r.t.Helper()
	method, path, _ := strings.Cut(route, " ")
	w := httptest.NewRecorder()
	request := httptest.NewRequest(method, path, nil)
	request.RemoteAddr = "127.0.0.1:1"
	r.api("console").ServeHTTP(w, request)
	return decoded[T](r.t, w.Body.Bytes())
}

func TestConsoleShowsLevelsAndFaults(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startConsoleRig(t, consoleWiring)
		r.lamps[0].Fail(sim.BurntOut)
		r.lamps[3].SetDead(true)
		time.Sleep(20 * time.Minute)

		var rows []string
		for _, d := range askAPI[api.DeviceList](r, "GET /api/devices").Devices {
			level := "?"
			if d.Lamp.Level != nil {
				level = fmt.Sprint(*d.Lamp.Level)
			}
			rows = append(rows, fmt.Sprintf("%v %v %s %s %v", d.Named, d.Online, level, d.Lamp.Reason, d.Faults))
		}
		if want := []string{
			"pole-1 true 80 program [lampFailure]",
			"00124B0000000002 true 80 program []",
			"00124B0000000003 true 0  []",
			"00124B0000000004 false ?  [communicationFailure]",
		}; !slices.Equal(rows, want) {
			t.Errorf("got %q, want %q", rows, want)
		}

		s := askAPI[api.Status](r, "GET /api/status")
		if want := (api.Census{Total: 4, Offline: 1, Lamps: 4, Lit: 2}); s.Devices != want {
			t.Errorf("got %+v, want %+v", s.Devices, want)
		}
		if len(s.Faults) != 2 || s.Faults[0].Since.Before(s.Faults[1].Since) || s.FaultCounts["lampFailure"] != 1 {
			t.Errorf("faults: %+v, %v", s.Faults, s.FaultCounts)
		}
		if l := s.Links[0]; l.State != api.LinkUp || l.Devices != 4 || l.Received == 0 || !s.Broker.Connected || s.Dreams != nil {
			t.Errorf("links: %+v, %+v, %+v", l, s.Broker, s.Dreams)
		}
	})
}

func TestConsoleShowsNoPlanWithoutAClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startConsoleRig(t, consoleWiring)
		night := askAPI[api.Night](r, "GET /api/tonight")
		want := []api.Step{{At: night.From}, {At: night.Sunset, Level: 80}, {At: night.Sunrise}}
		if len(night.Groups) != 1 || fmt.Sprint(night.Groups[0].Steps) != fmt.Sprint(want) || night.Sunrise.Format("2 15") != "2 05" {
			t.Errorf("got %+v", night)
		}
		r.clock.Step(time.Unix(1000, 0))
		if night := askAPI[api.Night](r, "GET /api/tonight"); len(night.Groups) > 0 || !night.Sunset.IsZero() {
			t.Errorf("in 1970: %+v", night)
		}
	})
}

func TestConsoleChartsPowerAcrossARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startConsoleRig(t, consoleWiring)
		time.Sleep(10 * time.Minute)
		if load := askAPI[api.Status](r, "GET /api/status").Load; load == nil || load.Watts != 160 || load.Lamps != 4 {
			t.Errorf("with the lamps' meters: %+v", load)
		}
		r.module.Add(r.meter)
		time.Sleep(10 * time.Minute)
		r.meter.SetDead(true)
		time.Sleep(10 * time.Minute)
		r.stop()
		r.start()

		var got []string
		for _, watts := range askAPI[api.Day](r, "GET /api/power").Watts[288-8:] {
			if watts == nil {
				got = append(got, "-")
			} else {
				got = append(got, fmt.Sprint(*watts))
			}
		}
		// From 19:55 to 20:30. Those of 20:00 and 20:10 are means across a change.
		if got[1], got[3] = "*", "*"; strings.Join(got, " ") != "- * 160 * 175 175 - -" {
			t.Errorf("got %v", got)
		}
	})
}

func TestConsoleChartHasNoGapsUnderASlowPoll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startConsoleRig(t, consoleWiring+"[poll]\nstate = '1h'\nreadings = '1h'\n")
		r.module.Add(r.meter)
		time.Sleep(5 * time.Minute)
		r.lamps[2].Operate(1, tables.Attrs{"LEVEL": tables.Number(100)})
		time.Sleep(10 * time.Minute)
		if watts := askAPI[api.Day](r, "GET /api/power").Watts[287]; watts == nil || *watts != 275 {
			t.Error("the latest step is not 275 W")
		}
		r.lamps[2].Operate(1, tables.Attrs{"LEVEL": tables.Number(50)})
		time.Sleep(4 * time.Second)
		if now := askAPI[api.Day](r, "GET /api/power").Now; now == nil || now.Watts != 225 {
			t.Errorf("someone who looks is shown %+v, want 225 W", now)
		}
	})
}

func TestConsoleLogsEachBlinkWithItsOutcome(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startConsoleRig(t, consoleWiring)
		before := r.lamps[0].Counts().Writes
		if reply := askAPI[wan.Reply](r, "POST /api/blink/pole-1"); reply.Code != 0 || r.lamps[0].Counts().Writes < before+6 || r.lamps[0].Level() != 80 {
			t.Errorf("got %+v, and the lamp is at %v", reply, r.lamps[0].Level())
		}
		r.lamps[1].SetDead(true)
		if reply := askAPI[wan.Reply](r, "POST /api/blink/group/lane"); reply.Code != wan.CodeGroupFailed || reply.OK != 1 || len(reply.Failed) != 1 {
			t.Errorf("got %+v", reply)
		}
		for route, want := range map[string]wan.Code{"group/odd": wan.CodeNoGroup, "odd%0Aname": wan.CodeNoDevice} {
			if reply := askAPI[wan.Reply](r, "POST /api/blink/"+route); reply.Code != want {
				t.Errorf("%s: got %+v", route, reply)
			}
		}
		for _, want := range []string{
			`"command done" source="console 127.0.0.1" topic=blink/pole-1`,
			`"command failed" source="console 127.0.0.1" topic=blink/group/lane code=259`,
			`topic="blink/odd\nname"`,
		} {
			if !strings.Contains(r.logged.String(), want) {
				t.Errorf("the log lacks %s:\n%s", want, r.logged.String())
			}
		}
	})
}
