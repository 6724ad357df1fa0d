package faults_test

import (
	"testing"
	"time"

	"lampgate/internal/sim"
)

// brisk has a whole night in little more than an hour: both lanes from 20:00,
// only the east one from 20:25, and none from 20:50.
var brisk = group("west", 1, 2, 3) + `
[[program]]
group = "all"
steps = [{ at = "20:00", level = 100 }, { at = "20:50", level = 0 }]
[[program]]
group = "west"
steps = [{ at = "20:00", level = 100 }, { at = "20:25", level = 0 }]
`

var unmetered = setup{lamps: 6, endpoints: plain, meter: true, program: brisk}

func TestADropDoesNotEndWhereItsLampsAreOff(t *testing.T) {
	run(t, unmetered, func(r *rig) {
		r.expect(70 * minute)
		burnOut(r.lamps[0])
		r.skipTo("20:00")
		r.near(r.expect(12*minute, "start totalPowerTooLow A1")[0], "LAMPS.OUT.EST", 1, 0)
		r.crash(0)
		r.expect(55 * minute)
		mend(r.lamps[0])
		r.skipTo("20:00")
		r.expect(12*minute, "end totalPowerTooLow A1")
	})
}

func TestMoreLampsOutAreAnUpdate(t *testing.T) {
	run(t, setup{lamps: 8, endpoints: plain, meter: true}, func(r *rig) {
		r.expect(20 * minute)
		burnOut(r.lamps[0])
		r.expect(9*minute, "start totalPowerTooLow A1")
		each(r.lamps[:4], burnOut)
		r.near(r.expect(15*minute, "update totalPowerTooLow A1")[0], "LAMPS.OUT.EST", 4, 0)
	})
}

func TestALevelFirstSeenWithLampsOutDoesNotBecomeNormal(t *testing.T) {
	run(t, setup{at: "22:30", lamps: 6, endpoints: plain, meter: true}, func(r *rig) {
		r.expect(18 * minute)
		each(r.lamps[:2], burnOut)
		r.expect(35*minute, "start totalPowerTooLow A1")
		each(r.lamps, mend)
		r.expect(9*minute, "end totalPowerTooLow A1")
		r.expect(16 * minute)
		burnOut(r.lamps[0])
		r.near(r.expect(9*minute, "start totalPowerTooLow A1")[0], "LAMPS.OUT.EST", 1, 0)
	})
}

func TestALampThatReportsItselfIsNoDropAsWell(t *testing.T) {
	for _, endpoints := range [][]sim.Endpoint{metered, {sim.Dimmer(), sim.LEDStatus()}} {
		run(t, setup{lamps: 1, endpoints: endpoints, meter: true, prepare: func(r *rig) {
			r.plc.Add(r.cab.NewLamps(sim.FirstLamp+1, 3, plain...)...)
		}}, func(r *rig) {
			r.expect(20 * minute)
			burnOut(r.lamps[0])
			time.Sleep(20 * minute)
			if open := r.Open(); len(open) != 1 || open[0].Name != "lampFailure" {
				r.t.Errorf("open: %s", asJSON(open))
			}
		})
	}
}

func TestAContactorWithPlainLampsBehindIt(t *testing.T) {
	for wiring, want := range map[string]string{"": "null", "[faults]\nlamp_watts = 150": "3"} {
		run(t, setup{lamps: 1, endpoints: []sim.Endpoint{sim.Switch()}, meter: true, wiring: wiring}, func(r *rig) {
			r.cab.SetNoise(0.005)
			r.lamps[0].SetRating(20 * 150)
			r.expect(20 * minute)
			r.lamps[0].SetRating(17 * 150)
			if got := r.expect(9*minute, "start totalPowerTooLow A1")[0].Attrs["LAMPS.OUT.EST"].String(); got != want {
				r.t.Errorf("with %q, %s lamps are out", wiring, got)
			}
		})
	}
}

func TestSmallerLampsBecomeNormalOnRequest(t *testing.T) {
	run(t, setup{lamps: 4, endpoints: plain, meter: true}, func(r *rig) {
		r.expect(20 * minute)
		each(r.lamps, func(l *sim.Device) { l.SetRating(50) })
		r.expect(9*minute, "start totalPowerTooLow A1")
		r.rewire("[faults]\nrelearn = 'LED retrofit'")
		r.expect(20*minute, "end totalPowerTooLow A1 relearnt")
		r.restart(0)
		burnOut(r.lamps[0])
		r.near(r.expect(12*minute, "start totalPowerTooLow A1")[0], "W.NORMAL", 200, 10)
	})
}

func TestAMeterThatDoesNotFollowTheLampsIsNotJudged(t *testing.T) {
	run(t, unmetered, func(r *rig) {
		r.cab.SetForeignLoad(5000) // a building
		r.expect(70 * minute)
		r.cab.SetForeignLoad(9000)
		r.expect(15 * minute)
		r.cab.SetForeignLoad(2000)
		r.skipTo("20:00")
		r.expect(15 * minute)
	})
}

func TestAFixedLimitFindsLoadThatWasThereFromTheStart(t *testing.T) {
	run(t, setup{at: "09:00", endpoints: plain, meter: true, wiring: "[faults]\nday_watts = 80"}, func(r *rig) {
		r.cab.SetForeignLoad(200)
		r.near(r.expect(12*minute, "start totalPowerTooHigh A1")[0], "LIMIT", 80, 0)
		r.cab.SetForeignLoad(40)
		r.expect(9*minute, "end totalPowerTooHigh A1")
	})
}

func TestLampsOnATimeSwitchOfTheirOwn(t *testing.T) {
	s := setup{at: "07:00", endpoints: plain, meter: true, program: unprogrammed, wiring: "[faults]\nswitched = ['all']"}
	s.prepare = func(r *rig) { each(r.lamps, unplug) }
	run(t, s, func(r *rig) {
		r.expect(20 * minute)
		r.skipTo("18:25")
		each(r.lamps, plugIn) // before sunset
		r.expect(70 * minute)
		r.skipTo("07:00")
		r.expect(12*minute, "start totalPowerTooHigh/contactor A1")
	})
}

func TestALoadFaultEndsWhenItsMeterIsNoLongerTheCabinets(t *testing.T) {
	run(t, setup{endpoints: plain, meter: true}, func(r *rig) {
		r.expect(18 * minute)
		burnOut(r.lamps[0])
		r.expect(9*minute, "start totalPowerTooLow A1")
		r.rewire("[faults]\nmeter = '00000000000000A2'")
		r.expect(2*minute, "end totalPowerTooLow A1 relearnt")
	})
}
