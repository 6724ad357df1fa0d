package devices_test

import (
	"context"
	"fmt"
	"math"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/module"
	"lampgate/internal/sim"
	"lampgate/tables"
)

var leastModule = sim.ModuleConfig{Config: module.Config{Protocol: tables.Protocol{SimOp: 1, MaxLen: 32, MapCap: 1, MapSize: 32}}}

func TestEveryClusterIsReadAsTheDeviceHoldsIt(t *testing.T) {
	for _, cfg := range []sim.ModuleConfig{{}, leastModule} {
		simulate(t, func(r *rig) {
			all := append(r.NewAssortment(0x10), r.NewLamps(1, 1)[0], r.NewDevice(2, sim.Dimmer2(3), sim.Timer(100)))
			r.wire("plc", cfg, all...)
			longest := 0
			r.cfg.Modules[0].Link.Trace = func(_ fieldproto.Direction, frame []byte) { longest = max(longest, len(frame)) }
			r.start(5 * second)
			for _, d := range all {
				listed, _ := r.Device(d.Address())
				for _, e := range listed.Endpoints {
					r.equal(at(d, e.Number).String(), r.get(d, e.Number), d.Attrs(e.Number))
				}
			}
			r.equal("204 with five bytes", r.get(all[9], 1, "level.3"), "map[LEVEL.3:0]")
			r.equal("204 with four", r.get(all[6], 1, "LEVEL.3"), 6)
			r.stop()
			if most := int(r.link().Protocol.MaxLen); longest > most {
				r.Errorf("a frame of %d bytes, where MAX.LEN is %d", longest, most)
			}
		})
	}
}

func TestLargeTablesAreCutBetweenNumbers(t *testing.T) {
	simulate(t, func(r *rig) {
		d := r.NewDevice(1, sim.MainMeter(tables.ThreePhaseMeter), sim.Timer(20))
		_, spy := r.wire("plc", leastModule, d)
		r.start(5 * second)
		spy.heard()
		r.get(d, 1)
		r.equal("reads", only(spy.heard(), "get"), "[get 1/1@0+32 get 1/1@32+30 get 1/1@62+30 get 1/1@92+30 get 1/1@122+32]")

		entries := make([]tables.Switching, 20)
		for i := range entries {
			entries[i] = tables.Switching{At: tables.Minute(100 + i), On: true}
		}
		r.equal("set", r.set(d, 2, tables.Attrs{"DATA": tables.Schedule(entries...)}), 0)
		r.equal("DATA", d.Attrs(2)["DATA"], tables.Schedule(entries...))
	})
}

func TestSetWritesOnlyWhatWasAskedAndIsReadBackLater(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.NewLamps(1, 1)[0]
		_, spy := r.wire("plc", sim.ModuleConfig{Latency: 100 * ms}, lamp)
		r.start(2 * second)
		spy.heard()
		r.equal("SMPL", r.set(lamp, 2, tables.Attrs{"smpl": tables.Number(5)}), 0)
		r.equal("LEVEL", r.set(lamp, 1, level(60)), 0)
		r.equal("state at once", r.known(lamp, 1, "LEVEL"), 0)
		wait(second)
		r.equal("state", r.known(lamp, 1, "LEVEL"), 60)
		r.equal("writes", only(spy.heard(), "set"), "[set 1/2@0+1 set 1/1@2+1]")
		r.equal("clears", lamp.Counts().Clears, 0)

		r.equal("restart", r.set(lamp, 0, tables.Attrs{"STATUS": tables.Text("restart")}), 0)
		wait(second)
		r.equal("state after a restart", r.known(lamp, 1, "LEVEL"), 100)
	})
}

func TestBadRequestTouchesNothing(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.NewLamps(1, 1, sim.Dimmer(), sim.Disabled(), sim.Meter())[0]
		r.wire("plc", sim.ModuleConfig{}, lamp)
		r.start(second)
		ended, cancel := context.WithCancel(r.Context())
		cancel()
		r.equal("codes", []int{
			r.set(lamp, 1, level(101)),
			r.set(lamp, 1, nil),
			r.set(lamp, 1, tables.Attrs{"LEVEL": tables.Number(1), "TYPE": tables.Number(1)}),
			r.set(lamp, 3, tables.Attrs{"CLR": tables.Bool(false)}),
			r.set(lamp, 2, level(1)),
			r.set(lamp, 4, level(1)),
			code(r.Set(ended, at(lamp, 1), level(1))),
		}, "[6 6 6 6 69 69 408]")
		r.equal("writes", lamp.Counts().Writes, 0)
	})
}

func TestShortAndLyingTablesAreCountedAndNeverPublished(t *testing.T) {
	simulate(t, func(r *rig) {
		d := r.NewDevice(1,
			sim.Raw(tables.SinglePhaseMeter, make([]byte, 10)),
			sim.Raw(tables.Dimmer, []byte{1, 0xC9, 50}),
			sim.Raw(tables.Sensor, []byte{0, 0, 0, 0, 0x97, 200, 1, 1, 0, 5}),
			sim.Raw(tables.Timer, []byte{0xFF, 0xFF, 0, 0, 0, 0}),
			sim.Raw(77, []byte{0xAA, 0xAA, 3}),
			sim.Raw(78, make([]byte, 60000)),
		)
		r.wire("plc", sim.ModuleConfig{}, d)
		r.start(5 * second)
		r.equal("discards, with one more try each", r.link().BadTables, 8)
		for endpoint := uint8(1); endpoint <= 4; endpoint++ {
			r.equal("get", r.get(d, endpoint), 502)
			r.equal("state", r.known(d, endpoint, ""), "unread")
		}
		r.equal("set", r.set(d, 4, tables.Attrs{"DATA": tables.Schedule()}), 502)
		r.equal("unknown cluster", r.get(d, 5), `map[RAW:"AAAA03"]`)
		r.equal("hex digits kept of a huge table", len(r.known(d, 6, "RAW"))-2, 2048)
		r.equal("writes", d.Counts().Writes, 0)
		r.equal("online", r.online(d), true)
	})
}

func TestMapStatusWithTheWrongSizeIsNoSuccess(t *testing.T) {
	for _, size := range []uint16{0, 200} {
		simulate(t, func(r *rig) {
			lamp := r.dimmers(1)[0]
			_, tamper := r.wire("plc", sim.ModuleConfig{}, lamp)
			r.start(second)
			tamper.tell(lies{status: func(s *fieldproto.MapStatus) { s.Size = size }})
			r.equal("get", r.get(lamp, 1), 502)
			r.equal("set", r.set(lamp, 1, level(1)), 504)
			tamper.heard()
			wait(10 * second)
			if n := len(only(tamper.heard(), "get", "reset")); n > 5 {
				r.Errorf("%d reads and resets followed", n)
			}
		})
	}
}

func TestExpiredCallIsNotCarriedOutAndTheQueueIsBounded(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		r.wire("plc", sim.ModuleConfig{Latency: second}, lamp)
		r.start(5 * second)
		ctx, cancel := context.WithTimeout(r.Context(), 2500*ms)
		defer cancel()
		var calls []*devices.Call
		for i := range 300 {
			calls = append(calls, r.StartSet(ctx, at(lamp, 1), level(i%100)))
			wait(0)
		}
		codes := map[int]int{}
		for _, c := range calls {
			codes[outcome(c)]++
		}
		r.equal("calls by code", codes, "map[0:3 2:43 408:254]")
		r.equal("writes and level", fmt.Sprint(lamp.Counts().Writes, lamp.Level()), "3 2")
	})
}

func TestGroupSetGoesToEveryEndpointThatHasTheAttributes(t *testing.T) {
	simulate(t, func(r *rig) {
		twin, lamp := r.NewDevice(1, sim.Dimmer(), sim.Dimmer()), r.NewLamps(2, 1)[0]
		r.wire("a", sim.ModuleConfig{}, twin, r.NewDevice(3, sim.Alarm(sim.DoorOpen)))
		r.wire("b", sim.ModuleConfig{}, lamp)
		r.start(second)
		for _, attrs := range []tables.Attrs{level(101), {"clr": tables.Number(1)}, {"COLOUR": tables.Number(1)}, {}} {
			_, err := r.setAll(attrs)
			r.equal(fmt.Sprint(attrs), code(err), 6)
		}
		r.equal("writes", twin.Counts().Writes+lamp.Counts().Writes, 0)

		result, _ := r.StartGroupSet(r.Context(), []tables.Address{1, 2, 3, 2, 9}, level(40)).Wait()
		r.equal("ok", result.OK, []devices.Ref{at(twin, 1), at(twin, 2), at(lamp, 1)})
		r.equal("failed", fmt.Sprint(result.Failed[0].Ref, code(result.Failed[0].Err), len(result.Failed)), "0000000000000009/0 65 1")
		r.equal("level", lamp.Level(), 40)
	})
}

func TestSweepIsSpreadOverThePeriodAndTellsOnlyChanges(t *testing.T) {
	simulate(t, func(r *rig) {
		sensors := r.NewLamps(1, 30, sim.Sensor(tables.Illuminance))
		_, spy := r.wire("plc", sim.ModuleConfig{}, sensors...)
		r.start(1500 * ms)
		sensors[7].SetLux(300)
		spy.heard()
		for range 12 {
			wait(10 * second)
			r.equal("reads in a sixth of the period", len(only(spy.heard(), "get")), 10)
		}
		r.equal("LUX", r.seen.history(at(sensors[7], 1), "LUX"), "[[null] [300]]")
		r.seen.with(func() { r.equal("changes", len(r.seen.changes), 61) })
	})
}

func TestReadingsAreTakenOnTheClock(t *testing.T) {
	simulate(t, func(r *rig) {
		lamps := r.NewLamps(1, 2)
		lamps[1].SetDead(true)
		r.wire("plc", sim.ModuleConfig{}, lamps[0], lamps[1], r.NewDevice(3, sim.Sensor(tables.Humidity), sim.Threshold(tables.Humidity, math.NaN(), 90)))
		r.cfg.Now = func() time.Time { return time.Now().Add(14 * time.Minute).UTC() }
		r.cfg.Poll.Events = time.Minute
		r.start(17 * time.Minute)
		var got []string
		r.seen.with(func() {
			for _, s := range r.seen.readings {
				got = append(got, fmt.Sprintf("%s %d/%d %v", s.Time.Format("04:05"), s.Device, s.Endpoint, s.Attrs["V"]))
			}
		})
		r.equal("readings", got, "[15:00 1/2 220 15:00 3/1 null 30:00 1/2 220 30:00 3/1 null]")
	})
}

func TestReadingIsNotLostToAPassingFault(t *testing.T) {
	for _, link := range []bool{true, false} {
		simulate(t, func(r *rig) {
			meter := r.NewDevice(1, sim.Meter())
			plc, _ := r.wire("plc", sim.ModuleConfig{}, meter)
			r.cfg.Poll = devices.Poll{Readings: 2 * time.Minute, State: time.Hour}
			r.start(119 * second)
			if link {
				plc.Line.Silence(40 * second)
			} else {
				meter.SetDead(true)
				time.AfterFunc(3100*ms, func() { meter.SetDead(false) })
			}
			wait(100 * second)
			r.seen.with(func() { r.equal("readings", len(r.seen.readings), 1) })
		})
	}
}
