package gateway

import (
	"encoding/json"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/sim"
	"lampgate/wan"
)

func TestFaultsReachTheBrokerOnceWithNoSection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cab := sim.NewCabinet(1)
		t.Cleanup(cab.Close)
		plc, lamps := cab.NewModule(sim.ModuleConfig{}), cab.NewLamps(sim.FirstLamp, 2, sim.Dimmer(), sim.Meter())
		plc.Add(lamps...)
		wiring := baseWiring + "[poll]\nevents = '1m'\n"
		r := startRig(t, wiring, Options{
			Links: map[string]Dialer{"plc": plc.Dial}, Clock: clock.At(time.Date(2026, 6, 1, 3, 30, 0, 0, time.UTC)),
		})
		// want takes the messages that have the attribute, with "time" and what numbers them left out.
		want := func(topic, attr string, after time.Duration, payloads ...string) {
			t.Helper()
			time.Sleep(after)
			var got []string
			for _, u := range r.take(topic) {
				if _, ok := u.Attrs[attr]; ok {
					u = wan.Update{Device: u.Device, Module: u.Module, Group: u.Group, Attrs: u.Attrs}
					delete(u.Attrs, "SINCE")
					data, _ := json.Marshal(u)
					got = append(got, string(data[len(`{"msg":"GUPD.IND","time":"0001-01-01T00:00:00+00:00",`):]))
				}
			}
			if !slices.Equal(got, payloads) {
				t.Fatalf("\n got %s\nwant %s", got, payloads)
			}
		}
		const lamp = `"device":"00124B0000000001","endpoint":0,"cluster":0,"module":"plc",`

		time.Sleep(time.Minute)
		r.ask("set/group/all", `"attrs":{"LEVEL":100}`)
		lamps[0].Fail(sim.BurntOut)
		want("event", "FAULT", 7*time.Minute, lamp+`"attrs":{"CAUSE":"power","FAULT":"lampFailure","ID":1,"LEVEL":100,"STATE":"start","W":0}}`)

		r.stop()
		r.start()
		want("event", "FAULT", 10*time.Minute)
		if open := r.Faults().Open(); len(open) != 1 || r.Faults().Alive() != nil {
			t.Fatalf("open: %v; alive: %v", open, r.Faults().Alive())
		}

		for _, reload := range r.reloaders {
			reload(r.parse(wiring + "[faults]\nenabled = false"))
		}
		want("event", "FAULT", time.Second, lamp+`"attrs":{"CAUSE":"power","FAULT":"lampFailure","ID":1,"REASON":"disabled","STATE":"end"}}`)
		want("reading", "NIGHT", 14*time.Minute, `"device":"gateway","endpoint":0,"cluster":0,"group":"all","attrs":{"BURN.HOURS":0.25,`+
			`"COVERAGE":2,"KWH":null,"KWH.EST":0.05,"LAMPS.MEASURED":0,"LAMPS.TOTAL":2,"NIGHT":"2026-05-31","SAVED.KWH.EST":0}}`)
	})
}
