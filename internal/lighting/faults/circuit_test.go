package faults_test

import (
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/internal/sim"
	"lampgate/tables"
)

func TestACircuitIsOneFaultUntilFewAreLeft(t *testing.T) {
	run(t, setup{lamps: 7, endpoints: plain, wiring: group("east", 1, 2, 3, 4, 5)}, func(r *rig) {
		r.expect(2 * minute)
		each(r.lamps[:5], unplug)
		start := r.expect(7*minute, "start communicationFailure [1 2 3 4 5] east")[0]
		plugIn(r.lamps[0])
		r.expect(8*minute, "update communicationFailure [2 3 4 5]")
		r.crash(0)
		each(r.lamps[:4], plugIn)
		alone := r.expect(8*minute, "end communicationFailure [2 3 4 5]", "start communicationFailure 5")[1]
		if !alone.Attrs["SINCE"].Equal(start.Attrs["SINCE"]) {
			r.t.Errorf("the lamp that is left has been out since %v, not %v", start.Attrs["SINCE"], alone.Attrs["SINCE"])
		}
	})
}

func TestDarkLampsShareAFaultOnlyAsAGroupOrInNumbers(t *testing.T) {
	for _, c := range []struct {
		lamps, dark int
		wiring      string
		want        []string
	}{
		{4, 3, "", []string{"start lampFailure/power 1", "start lampFailure/power 2", "start lampFailure/power 3"}},
		{4, 3, group("lane", 1, 2), []string{"start lampFailure/power [1 2] lane", "start lampFailure/power 3"}},
		{4, 4, "", []string{"start lampFailure/power [1 2 3 4]"}},
		{11, 10, "", []string{"start lampFailure/power [1 2 3 4 5 6 7 8 9 A]"}},
	} {
		run(t, setup{lamps: c.lamps, endpoints: metered, wiring: c.wiring}, func(r *rig) {
			r.expect(150 * time.Second)
			each(r.lamps[:c.dark], burnOut)
			time.Sleep(6 * minute)
			got := map[string]bool{}
			for _, e := range r.take(&r.events) {
				got[summary(e)] = true
			}
			for _, want := range c.want {
				if !got[want] || len(got) != len(c.want) {
					r.t.Errorf("got %v, want %q", got, c.want)
				}
			}
		})
	}
}

// The monitor takes many minutes to find that so many lamps have gone.
func TestALargeCircuitIsOneFault(t *testing.T) {
	lamps, out := 30, 28
	if *full {
		lamps, out = 250, 200
	}
	run(t, setup{lamps: lamps, endpoints: plain}, func(r *rig) {
		r.expect(minute)
		cut := r.clock.Now()
		each(r.lamps[:out], unplug)
		for began := time.Now(); len(r.Open()) == 0 && time.Since(began) < 25*minute; {
			time.Sleep(15 * time.Second)
		}
		r.t.Logf("reported after %v", r.clock.Now().Sub(cut))
		if open := r.Open(); len(open) != 1 || len(open[0].Lamps) != out {
			r.t.Fatalf("open: %s", asJSON(open))
		}
		each(r.lamps, plugIn)
		time.Sleep(8 * minute)
		if events := r.take(&r.events); len(events) != 2 || len(r.Open()) != 0 {
			r.t.Errorf("events: %s", asJSON(events))
		}
	})
}

func TestLampsBehindAContactorMayBeSilentByDay(t *testing.T) {
	for name, program := range map[string]string{"programmed": street, "on a time switch": unprogrammed} {
		t.Run(name, func(t *testing.T) {
			run(t, setup{at: "04:55", lamps: 5, endpoints: plain, program: program}, func(r *rig) {
				r.until("05:01")
				each(r.lamps[:4], unplug)
				r.expect(15 * minute)
				r.skipTo("18:45")
				r.until("19:00")
				each(r.lamps[:3], plugIn)
				r.expect(35*minute, "start communicationFailure 4")
			})
		})
	}
}

func TestSilenceByDayThatNoContactorExplains(t *testing.T) {
	run(t, setup{at: "09:00", lamps: 4, endpoints: plain}, func(r *rig) {
		unplug(r.lamps[0])
		r.expect(7*minute, "start communicationFailure 1")
	})
	run(t, setup{at: "09:00", lamps: 4, endpoints: plain, wiring: group("lane", 4) + "[faults]\nswitched = ['lane']"}, func(r *rig) {
		each(r.lamps, unplug)
		r.expect(7*minute, "start communicationFailure [1 2 3]")
	})
}

func TestAModuleThatIsDeadAtTheStartListsItsLamps(t *testing.T) {
	run(t, setup{endpoints: plain}, func(r *rig) {
		r.expect(3 * minute)
		r.plc.Line.Unplug()
		r.crash(0)
		r.expect(4*minute, "start communicationFailure/link [1 2]")
	})
}

func TestALampThatLeavesTheListIsSilentAndThenForgotten(t *testing.T) {
	run(t, setup{endpoints: plain, poll: devices.Poll{State: 30 * minute, Events: 30 * minute}}, func(r *rig) {
		r.expect(minute)
		r.plc.Remove(r.lamps[0])
		r.expect(2*time.Hour, "start communicationFailure/unlisted 1")
		r.restart(0)
		r.expect(70 * time.Hour)
		r.expect(time.Hour, "end communicationFailure/unlisted 1 removed")
	})
}

func TestALampThatDoesNotReturnWithTheSupplyGetsItsOwnFault(t *testing.T) {
	run(t, setup{lamps: 4, meter: true, endpoints: plain}, func(r *rig) {
		r.expect(2 * minute)
		r.cab.SetSupply(false)
		r.expect(10*minute, "start supplyLoss A1 [1 2 3 4]")
		unplug(r.lamps[2])
		r.cab.SetSupply(true)
		r.expect(12*minute, "end supplyLoss A1 [1 2 3 4]", "start communicationFailure 3")
	})
}

func TestAPowerAlarmListsTheLampsThatWentWithIt(t *testing.T) {
	run(t, setup{lamps: 3, door: true, endpoints: plain}, func(r *rig) {
		r.expect(2 * minute)
		r.cab.SetSupply(false)
		r.expect(10*minute, "start supplyLoss D1", "update supplyLoss D1 [1 2 3]")
		r.crash(0)
		r.expect(10 * minute)
		r.cab.SetSupply(true)
		r.expect(12*minute, "end supplyLoss D1 [1 2 3]")
	})
}

// The simulated meters have no phase of their own to lose, so readings are fed in by hand.
func TestALostPhase(t *testing.T) {
	run(t, setup{lamps: 4, meter: true, endpoints: plain, poll: devices.Poll{State: time.Hour, Readings: 24 * time.Hour}}, func(r *rig) {
		hold := func(s, tee float64) {
			for range 6 {
				time.Sleep(minute)
				r.Updated(devices.State{
					Ref: devices.Ref{Device: meterAddress, Endpoint: 1}, Cluster: tables.ThreePhaseMeter,
					Attrs: tables.Attrs{"V": tables.Number(380), "V.R": tables.Number(220), "V.S": tables.Number(s), "V.T": tables.Number(tee)},
				}, true)
			}
		}
		hold(220, 0) // T is not wired
		r.expect(0)
		hold(35, 0)
		r.near(r.expect(0, "start supplyLoss A1")[0], "PHASES", 1, 0)
		hold(220, 0)
		r.expect(0, "end supplyLoss A1")
	})
}

func TestTheCabinetsMeterIsTheOnlyOneOrTheNamedOne(t *testing.T) {
	run(t, setup{meter: true}, func(r *rig) {
		want := func(address tables.Address) {
			r.t.Helper()
			r.expect(11 * minute)
			if ref, ok := r.CabinetMeter(); ref.Device != address || ok != (address != 0) {
				r.t.Errorf("the meter is %v, want %v", ref, address)
			}
		}
		want(meterAddress)
		r.plc.Add(r.cab.NewDevice(0xA2, sim.MainMeter(tables.TwoCircuitMeter)))
		want(0)
		r.rewire("[faults]\nenabled = false\nmeter = '00000000000000A2'")
		want(0xA2)
	})
}
