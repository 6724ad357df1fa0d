package gateway

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/sim"
	"lampgate/internal/store"
	"lampgate/wan"
)

const streetWiring = baseWiring + `
[[device]]
id = "00124B0000000001"
name = "中山-1"
[[group]]
name = "street"
devices = ["中山-1", "00124B0000000002"]
`

// A smallStreet is a running gateway with three lamps and a door.
type smallStreet struct {
	*rig
	plc   *sim.Module
	lamps []*sim.Device
	door  *sim.Device
}

func onSmallStreet(t *testing.T, opts Options, test func(*testing.T, smallStreet)) {
	synctest.Test(t, func(t *testing.T) {
		cab := sim.NewCabinet(1)
		t.Cleanup(cab.Close)
		s := smallStreet{
			plc:   cab.NewModule(sim.ModuleConfig{Latency: 200 * time.Millisecond}),
			lamps: cab.NewLamps(sim.FirstLamp, 3), door: cab.NewDevice(0xD1, sim.Alarm(sim.PanicButton)),
		}
		s.plc.Add(append(s.lamps[:3:3], s.door)...)
		opts.Links = map[string]Dialer{"plc": s.plc.Dial}
		s.rig = startRig(t, streetWiring, opts)
		time.Sleep(10 * time.Second)
		test(t, s)
	})
}

var varying = regexp.MustCompile(`"(time":"2026-06-01T\d\d:\d\d:\d\d(\.\d{3})?\+08:00|epoch":"\w+)"`)

// expectJSON compares a payload letter for letter, but for its time and epoch.
func expectJSON(t *testing.T, got, want string) {
	t.Helper()
	if got = varying.ReplaceAllString(got, "_"); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

// wire takes the payloads that have come on a topic and hold text, a line each.
func (s smallStreet) wire(topic, text string) string {
	var lines []string
	for _, m := range s.broker.Take("lighting/cab/" + topic) {
		if bytes.Contains(m.Payload, []byte(text)) {
			lines = append(lines, string(m.Payload))
		}
	}
	return strings.Join(lines, "\n")
}

func (s smallStreet) writes() (n int) {
	for _, lamp := range s.lamps {
		n += lamp.Counts().Writes
	}
	return n
}

func TestTheCabinetIsPublishedAndKeptUpToDate(t *testing.T) {
	onSmallStreet(t, Options{}, func(t *testing.T, s smallStreet) {
		s.plc.Remove(s.lamps[1:]...)
		time.Sleep(5 * time.Second)
		expectJSON(t, s.retained("status"), "online")
		expectJSON(t, s.retained("devices/plc"), `{"msg":"DEVC.IND",_,"module":"plc","devices":[`+
			`{"device":"00124B0000000001","name":"中山-1","endpoints":[{"endpoint":1,"cluster":203},{"endpoint":2,"cluster":101},{"endpoint":3,"cluster":154}]},`+
			`{"device":"00000000000000D1","endpoints":[{"endpoint":1,"cluster":152}]}]}`)
		expectJSON(t, s.retained("state/00124B0000000002/1"), "")

		s.ask("set/中山-1/1", `"attrs":{"level":60}`)
		time.Sleep(2 * time.Second)
		expectJSON(t, s.retained("state/00124B0000000001/1"),
			`{"msg":"GUPD.IND",_,"device":"00124B0000000001","endpoint":1,"cluster":203,"attrs":{"LEVEL":60,"TYPE":1}}`)
		s.stop()
		expectJSON(t, s.retained("status"), "offline")
	})
}

func TestRepliesAreAsTheManualShowsThem(t *testing.T) {
	onSmallStreet(t, Options{}, func(t *testing.T, s smallStreet) {
		s.lamps[2].SetDead(true)
		for _, c := range [][3]string{
			{"set/00:12:4b:00:00:00:00:01/1", `{"id":"a","attrs":{"LEVEL":60}}`, `{"msg":"GSET.CNF","id":"a","device":"00124B0000000001","endpoint":1}`},
			{"get/中山-1/1", `{"id":"b","attrs":["LEVEL"]}`, `{"msg":"GGET.CNF","id":"b","device":"00124B0000000001","endpoint":1,"attrs":{"LEVEL":60}}`},
			{"get/中山-1/1", ``, `{"msg":"GGET.CNF","device":"00124B0000000001","endpoint":1,"attrs":{"LEVEL":60,"TYPE":1}}`},
			{"set/group/street", `{"id":"c","attrs":{"LEVEL":30}}`, `{"msg":"GSET.CNF","id":"c","group":"street","ok":2,"failed":[]}`},
		} {
			s.broker.Publish("lighting/cab/"+c[0], c[1])
			time.Sleep(5 * time.Second)
			expectJSON(t, s.wire("reply", ""), c[2])
		}
		reply := s.ask("set/group/all", `"attrs":{"LEVEL":80}`)
		if reply.Code != wan.CodeGroupFailed || reply.OK != 2 || len(reply.Failed) != 1 ||
			reply.Failed[0].Device != s.lamps[2].Address() || reply.Failed[0].Code != 67 {
			t.Errorf("with a dead lamp: %+v", reply)
		}
		if got := s.lamps[1].Level(); got != 80 {
			t.Errorf("the lamp is at %v", got)
		}
	})
}

func TestARefusedRequestTouchesNothing(t *testing.T) {
	onSmallStreet(t, Options{}, func(t *testing.T, s smallStreet) {
		for _, c := range []struct {
			topic, members string
			code           wan.Code
		}{
			{"set/nobody/1", `"attrs":{"LEVEL":1}`, wan.CodeNoDevice},
			{"set/00124B00000000FF/1", `"attrs":{"LEVEL":1}`, wan.CodeNoDevice},
			{"set/中山-1/9", `"attrs":{"LEVEL":1}`, wan.CodeNoEndpoint},
			{"set/中山-1/1", `"attrs":{"LEVEL":101}`, wan.CodeBadValue},
			{"set/中山-1/1", `"attrs":{"LEVEL":1,"TYPE":2}`, wan.CodeBadValue},
			{"set/中山-1/1", `"attrs":{"LEVEL":1},"expires":"2026-06-01T11:59:00+08:00"`, wan.CodeExpired},
			{"set/group/lane", `"attrs":{"LEVEL":1}`, wan.CodeNoGroup},
			{"set/group/all", `"attrs":{"LEVEL":-1}`, wan.CodeBadValue},
			{"set/group/all", `"attrs":{"CLR":1}`, wan.CodeBadValue},
		} {
			if reply := s.ask(c.topic, c.members); reply.Code != c.code || reply.Error == "" || s.writes() != 0 {
				t.Errorf("%s %s: %+v after %d writes, want code %d", c.topic, c.members, reply, s.writes(), c.code)
			}
		}
	})
}

func TestARequestThatExpiresInTheQueueIsNotCarriedOut(t *testing.T) {
	onSmallStreet(t, Options{}, func(t *testing.T, s smallStreet) {
		s.lamps[0].SetLatency(5 * time.Second)
		s.broker.Publish("lighting/cab/set/中山-1/1", `{"attrs":{"LEVEL":10}}`)
		soon := s.clock.Now().Add(2 * time.Second).Format(time.RFC3339)
		reply := s.ask("set/中山-1/1", fmt.Sprintf(`"attrs":{"LEVEL":20},"expires":%q`, soon))
		time.Sleep(time.Minute)
		if reply.Code != wan.CodeExpired || s.lamps[0].Level() != 10 {
			t.Errorf("got %+v, and the lamp is at %v", reply, s.lamps[0].Level())
		}
	})
}

func TestAnAlarmIsSentOnceAcrossRestarts(t *testing.T) {
	onSmallStreet(t, Options{}, func(t *testing.T, s smallStreet) {
		s.door.Trigger()
		time.Sleep(5 * time.Second)
		s.stop()
		s.door.Trigger() // while no gateway runs
		s.start()
		time.Sleep(10 * time.Second)
		expectJSON(t, s.wire("event", ""),
			`{"msg":"GUPD.IND",_,_,"seq":1,"device":"00000000000000D1","endpoint":1,"cluster":152,"attrs":{"COUNT":1,"TYPE":1}}`+"\n"+
				`{"msg":"GUPD.IND",_,_,"seq":2,"device":"00000000000000D1","endpoint":1,"cluster":152,"attrs":{"COUNT":2,"TYPE":1}}`)
	})
}

func TestAnUnpluggedModuleIsReportedAndFoundAgain(t *testing.T) {
	onSmallStreet(t, Options{}, func(t *testing.T, s smallStreet) {
		s.plc.Line.Unplug()
		time.Sleep(20 * time.Second)
		if reply := s.ask("set/中山-1/1", `"attrs":{"LEVEL":1}`); reply.Code != wan.CodeLinkDown {
			t.Errorf("while unplugged: %+v", reply)
		}
		s.plc.Line.Plug()
		time.Sleep(20 * time.Second)
		expectJSON(t, s.wire("event", "EVT"),
			`{"msg":"GUPD.IND",_,_,"seq":1,"device":"gateway","endpoint":0,"cluster":0,"module":"plc","attrs":{"EVT":404}}`+"\n"+
				`{"msg":"GUPD.IND",_,_,"seq":2,"device":"gateway","endpoint":0,"cluster":0,"module":"plc","attrs":{"EVT":200}}`)
		if reply := s.ask("set/中山-1/1", `"attrs":{"LEVEL":1}`); reply.Code != 0 {
			t.Errorf("after its return: %+v", reply)
		}
	})
}

func TestACommandInFlightAtShutdownGetsItsTrueAnswer(t *testing.T) {
	onSmallStreet(t, Options{}, func(t *testing.T, s smallStreet) {
		s.broker.Publish("lighting/cab/set/中山-1/1", `{"attrs":{"LEVEL":10}}`)
		time.Sleep(100 * time.Millisecond)
		s.stop()
		expectJSON(t, s.wire("reply", ""), `{"msg":"GSET.CNF","device":"00124B0000000001","endpoint":1}`)
	})
}

func TestACommandThatOutlastsTheShutdownIsAnsweredAsUnknown(t *testing.T) {
	onSmallStreet(t, Options{}, func(t *testing.T, s smallStreet) {
		s.lamps[0].SetLatency(4 * time.Second)
		s.broker.Publish("lighting/cab/set/中山-1/1", `{"attrs":{"LEVEL":10}}`)
		time.Sleep(100 * time.Millisecond)
		began := time.Now()
		s.stop()
		if reply := s.wire("reply", ""); !strings.Contains(reply, `"code":260`) {
			t.Errorf("reply = %q, want code 260", reply)
		}
		// On this clock the broker takes no time. A modem needs what is left of the link's two seconds.
		if took := time.Since(began); took > 1500*time.Millisecond {
			t.Errorf("the reply left after %v", took)
		}
	})
}

func TestASecondGatewayInTheFolderDoesNotStart(t *testing.T) {
	onSmallStreet(t, Options{}, func(t *testing.T, s smallStreet) {
		if _, err := New(s.parse(s.wiring), s.options); !errors.Is(err, store.ErrLocked) {
			t.Errorf("got %v", err)
		}
		if reply := s.ask("set/中山-1/1", `"attrs":{"LEVEL":1}`); reply.Code != 0 {
			t.Errorf("the first gateway answers %+v", reply)
		}
	})
}

func TestTheDiskAndTheClockAreReported(t *testing.T) {
	var full atomic.Bool
	disk := store.Options{Fault: func() error {
		if full.Load() {
			return errors.New("no space left on device")
		}
		return nil
	}}
	onSmallStreet(t, Options{Store: disk}, func(t *testing.T, s smallStreet) {
		right := s.clock.Now()
		var told []string
		for _, change := range []func(){
			func() { full.Store(true); s.door.Trigger() },
			func() { full.Store(false) },
			func() { s.clock.Step(time.Unix(0, 0)) },
			func() { s.clock.Step(right) },
			func() { s.clock.Step(s.clock.Now().Add(-time.Hour)) },
		} {
			change()
			clock.Sleep(t.Context(), time.Minute)
			for _, e := range s.take("event") {
				if delete(e.Attrs, "DETAIL"); e.Device == wan.Gateway {
					told = append(told, brief(e.Attrs))
				}
			}
		}
		want := `STORE="failed"; STORE="ok"; TIME="unset"; TIME="ok"; STEP=-3600 TIME="stepped"`
		if got := strings.Join(told, "; "); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	})
}

func TestEachCommandIsLoggedOnOneLineWithItsSource(t *testing.T) {
	var log bytes.Buffer
	onSmallStreet(t, Options{Log: slog.New(slog.NewTextHandler(&log, nil))}, func(t *testing.T, s smallStreet) {
		s.ask("set/中山-1/1", `"attrs":{"LEVEL":60}`)
		s.ask("set/中山-1/1", `"attrs":{"A\nFORGED":1}`)
		s.stop()
		if want := `msg="command done" source=mqtt topic=set/中山-1/1 attrs="LEVEL=60"`; !strings.Contains(log.String(), want) {
			t.Errorf("the log lacks %s:\n%s", want, &log)
		}
		if !strings.Contains(log.String(), `A\nFORGED`) || strings.Contains(log.String(), "\nFORGED") {
			t.Errorf("a request's text is not quoted:\n%s", &log)
		}
	})
}

func TestAReloadRenamesWithoutReconnecting(t *testing.T) {
	onSmallStreet(t, Options{}, func(t *testing.T, s smallStreet) {
		if !s.Reload(s.parse(strings.NewReplacer("中山-1", "pole-1", "street", "lane").Replace(s.wiring))) {
			t.Fatal("new names were not taken in place")
		}
		if reply := s.ask("set/group/lane", `"attrs":{"LEVEL":5}`); reply.OK != 2 {
			t.Errorf("the new group: %+v", reply)
		}
		if list := s.retained("devices/plc"); !strings.Contains(list, `"name":"pole-1"`) || s.broker.Dials() != 1 {
			t.Errorf("after %d dials the list is %s", s.broker.Dials(), list)
		}
		if s.Reload(s.parse(strings.Replace(s.wiring, "1883", "1884", 1))) {
			t.Error("another broker was taken in place")
		}
	})
}
