package devices_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/module"
	"lampgate/internal/sim"
	"lampgate/internal/sim/line"
	"lampgate/tables"
)

func TestBuffersWorkTogetherAndAreAskedWhenTheyAreDue(t *testing.T) {
	simulate(t, func(r *rig) {
		_, spy := r.wire("plc", sim.ModuleConfig{Latency: 400 * ms}, r.dimmers(80)...)
		r.start(15 * second)
		spy.heard()
		r.within("ten rounds of eight", r.timeSetAll(level(1)), 4*second, 4600*ms)
		if asked := len(only(spy.heard(), "status")); asked > 2*80 {
			r.Errorf("%d questions for 80 lamps", asked)
		}
	})
}

func TestOneSlowAnswerDoesNotSlowTheNext(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		r.wire("plc", sim.ModuleConfig{Latency: 50 * ms}, lamp)
		r.start(second)
		lamp.SetLatency(8 * second)
		r.get(lamp, 1)
		lamp.SetLatency(50 * ms)
		r.within("get", timed(func() { r.get(lamp, 1) }), 50*ms, 250*ms)
	})
}

func TestCommandsGoBeforeEventsAndEventsBeforePolling(t *testing.T) {
	simulate(t, func(r *rig) {
		cfg := sim.ModuleConfig{Latency: 300 * ms, Config: module.Config{Protocol: tables.Protocol{MapCap: 1}}}
		door, lamps := r.NewDevice(99, sim.Alarm(sim.DoorOpen)), r.dimmers(10)
		_, spy := r.wire("plc", cfg, append(lamps, door)...)
		r.cfg.Poll.State = second // the sweep never ends
		r.start(20 * second)
		door.Trigger()
		r.until("the event", func() bool { return len(r.seen.events()) > 0 })
		spy.heard()
		r.within("a command", timed(func() { r.set(lamps[0], 1, level(1)) }), 300*ms, 700*ms)
		wait(300 * ms)
		mappings := only(spy.heard(), "get", "set")
		if got := fmt.Sprint(mappings[:2]); got != "[set 1/1@2+1 get 99/1@0+9]" && got != "[get 99/1@0+9 set 1/1@2+1]" {
			r.Errorf("mappings: %v", mappings)
		}
	})
}

func TestNothingStarvesUnderEndlessCommands(t *testing.T) {
	simulate(t, func(r *rig) {
		cfg := sim.ModuleConfig{Latency: 100 * ms, Config: module.Config{Protocol: tables.Protocol{MapCap: 2}}}
		door, sensor := r.NewDevice(98, sim.Alarm(sim.DoorOpen)), r.NewDevice(99, sim.Sensor(tables.Illuminance))
		r.wire("plc", cfg, append(r.dimmers(4), door, sensor)...)
		r.start(2 * second)
		for range 250 {
			r.StartGroupSet(r.Context(), r.Addresses(), level(1))
			r.StartGroupSet(r.Context(), r.Addresses(), level(2))
		}
		door.SetOpen(true)
		r.within("the door's state", r.until("STAT", func() bool { return r.known(door, 1, "STAT") == "1" }), 0, 2500*ms)
		sensor.SetLux(5)
		r.until("LUX", func() bool {
			r.StartGroupSet(r.Context(), r.Addresses(), level(3))
			return r.known(sensor, 1, "LUX") == "[5]"
		})
	})
}

func TestCommandsToOneEndpointKeepTheirOrder(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		_, tamper := r.wire("plc", sim.ModuleConfig{Latency: 20 * ms}, lamp)
		dice := rand.New(rand.NewPCG(1, 2))
		tamper.tell(lies{delay: func(fieldproto.Command) time.Duration { return time.Duration(dice.IntN(200)) * ms }})
		r.start(5 * second)
		var gets []*devices.Call
		for i := range 30 {
			r.StartSet(r.Context(), at(lamp, 1), level(i))
			gets = append(gets, r.StartGet(r.Context(), at(lamp, 1)))
		}
		for i, c := range gets {
			state, _ := c.Wait()
			r.equal("LEVEL", state.Attrs["LEVEL"], i)
		}
	})
}

func TestToggleWithAnUnknownOutcomeIsNotSentAgain(t *testing.T) {
	simulate(t, func(r *rig) {
		relay := r.NewDevice(1, sim.Switch())
		_, tamper := r.wire("plc", sim.ModuleConfig{}, relay)
		r.start(second)
		tamper.tell(lies{delay: func(c fieldproto.Command) time.Duration {
			return map[fieldproto.Command]time.Duration{fieldproto.CmdMapWrite: 12 * second}[c]
		}})
		r.equal("outcome", r.set(relay, 1, toggle), 504)
		wait(15 * second)
		r.equal("toggles", relay.Counts().Toggles, 1)
		r.equal("state", r.known(relay, 1, "SWITCH"), 1)
	})
}

func TestMapWriteWaitsForTheWriteThatFillsItsBuffer(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		_, tamper := r.wire("plc", sim.ModuleConfig{}, lamp)
		r.start(second)
		tamper.tell(lies{delay: func(c fieldproto.Command) time.Duration {
			return map[fieldproto.Command]time.Duration{fieldproto.CmdWriteTable: time.Minute}[c]
		}})
		r.equal("outcome", r.set(lamp, 1, level(1)), 404)
		r.equal("map writes", only(tamper.heard(), "set"), "[]")
	})
}

func TestOverloadedModuleIsAskedAgainShortly(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		_, tamper := r.wire("plc", sim.ModuleConfig{}, lamp)
		r.start(second)
		until := time.Now().Add(500 * ms)
		tamper.tell(lies{mapping: func(fieldproto.Mapping) fieldproto.Code {
			if time.Now().Before(until) {
				return fieldproto.CodeTryAgain
			}
			return fieldproto.CodeOK
		}})
		r.equal("outcome", r.set(lamp, 1, level(1)), 0)
		r.equal("failures", r.link().Failures, 0)
	})
}

func TestBufferThatStaysBusyFailsItsRequestAndIsResetAfterTheOthers(t *testing.T) {
	simulate(t, func(r *rig) {
		lamps := r.dimmers(2)
		_, spy := r.wire("plc", sim.ModuleConfig{}, lamps...)
		r.start(second)
		lamps[0].SetLatency(time.Hour)
		lamps[1].SetLatency(10 * second)
		spy.heard()
		stuck := r.StartSet(r.Context(), at(lamps[0], 1), level(1))
		wait(25 * second)
		slow := r.StartSet(r.Context(), at(lamps[1], 1), level(2))
		r.within("three time-outs", 25*second+timed(func() { r.equal("stuck", outcome(stuck), 0x43) }), 30*second, 31*second)
		r.equal("resets so far", only(spy.heard(), "reset"), "[]")
		r.equal("the other", outcome(slow), 0)
		wait(0)
		r.equal("resets", only(spy.heard(), "reset"), "[reset]")
		r.equal("events", r.seen.events(), "[]")
	})
}

func TestBuffersThatTheModuleOnlyClaimsAreGivenUp(t *testing.T) {
	simulate(t, func(r *rig) {
		lamps := r.dimmers(20)
		_, tamper := r.wire("plc", sim.ModuleConfig{Latency: 50 * ms, Config: module.Config{Protocol: tables.Protocol{MapCap: 2}}}, lamps...)
		tamper.overwrite(tables.ProtocolID, 0x0A, 0, 16)
		r.start(0)
		r.untilLink(devices.LinkUp)
		result, _ := r.setAll(level(5))
		r.equal("lamps set", len(result.OK), 20)
		r.contains("log", r.seen.logged(), "fewer buffers than its MAP.CAP")
	})
}

func TestRebootUnderAMappingIsNeitherASuccessNorAValue(t *testing.T) {
	for moment := time.Duration(0); moment < 300*ms; moment += 10 * ms {
		simulate(t, func(r *rig) {
			lamp := r.NewDevice(1, sim.Dimmer(), sim.Meter())
			lamp.Operate(1, level(10))
			plc, _ := r.wire("plc", sim.ModuleConfig{Link: fieldproto.Config{Baud: 9600}, Latency: 50 * ms}, lamp)
			r.start(3500 * ms)
			set, get := r.StartSet(r.Context(), at(lamp, 1), level(60)), r.StartGet(r.Context(), at(lamp, 2))
			wait(moment)
			plc.Reboot(200 * ms)
			if outcome(set) == 0 {
				r.equal(fmt.Sprint("level after a success, at ", moment), lamp.Level(), 60)
			}
			if state, err := get.Wait(); err == nil {
				r.equal(fmt.Sprint("V at ", moment), state.Attrs["V"], 220)
			}
			wait(25 * second) // a lost confirm, and the pause
			r.equal("state", r.known(lamp, 1, "LEVEL"), lamp.Level())
			r.equal("V", r.seen.history(at(lamp, 2), "V"), "[220]")
		})
	}
}

func TestBadLineNeverRepeatsAToggleNorClaimsOneThatDidNotHappen(t *testing.T) {
	simulate(t, func(r *rig) {
		relays := r.NewLamps(1, 8, sim.Switch())
		plc, _ := r.wire("plc", sim.ModuleConfig{Link: fieldproto.Config{Baud: 38400}, Latency: 20 * ms}, relays...)
		r.start(2 * second)
		plc.Line.SetFaults(line.Faults{Loss: 0.05, Corrupt: 0.05, Repeat: 0.05, Noise: 0.05})
		var users sync.WaitGroup
		successes := make([]int, len(relays))
		for i, relay := range relays {
			users.Go(func() {
				for successes[i] < 30 {
					before := relay.Counts().Toggles
					outcome := r.set(relay, 1, toggle)
					time.Sleep(second)
					allowed := map[int][]int{0: {1}, 404: {0}, 504: {0, 1}}[outcome]
					if toggles := relay.Counts().Toggles - before; !slices.Contains(allowed, toggles) {
						r.Errorf("%d toggles with outcome %d", toggles, outcome)
						return
					}
					if outcome == 0 {
						successes[i]++
					}
				}
			})
		}
		users.Wait()
	})
}

func TestGroupSetKeepsNearTheLimitWithUnequalLampsAndOnABusyLine(t *testing.T) {
	for baud, latency := range map[int]func(lamp int) time.Duration{
		0:    func(lamp int) time.Duration { return time.Duration(50+lamp*37%8*100) * ms }, // 400 ms on average
		9600: func(int) time.Duration { return 400 * ms },
	} {
		simulate(t, func(r *rig) {
			lamps := r.NewLamps(1, 64)
			for i, lamp := range lamps {
				lamp.SetLatency(latency(i))
			}
			r.wire("plc", sim.ModuleConfig{Link: fieldproto.Config{Baud: baud}}, lamps...)
			r.start(40 * second)
			limit := max(64*400*ms/8, 64*730*second/9600*time.Duration(baud/9600))
			r.within(fmt.Sprint("at baud ", baud), r.timeSetAll(level(1)), limit, limit*7/5)
		})
	}
}

func TestGroupSetThatExpiresStopsWhereItIs(t *testing.T) {
	simulate(t, func(r *rig) {
		lamps := r.dimmers(24)
		r.wire("plc", sim.ModuleConfig{Latency: second}, lamps...)
		r.start(15 * second)
		ctx, cancel := context.WithTimeout(r.Context(), 500*ms)
		defer cancel()
		result, _ := r.StartGroupSet(ctx, r.Addresses(), level(100)).Wait()
		r.equal("failures", code(result.Failed[0].Err), 408)
		r.equal("watts", r.Watts(), 100*len(result.OK))
		r.equal("endpoints", len(result.OK)+len(result.Failed), 24)
	})
}
