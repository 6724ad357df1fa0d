package faults_test

import (
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/sim"
	"lampgate/tables"
)

// behindRelay is a meter that has a voltage only while its lamp is fed.
func behindRelay(attrs tables.Attrs) {
	if watts, _ := attrs["W"].Number(); watts == 0 {
		attrs["V"] = tables.Number(0)
	}
}

// idling is a lamp whose electronics draw 5 W, light or no light.
func idling(attrs tables.Attrs) {
	watts, _ := attrs["W"].Number()
	attrs["W"] = tables.Number(max(watts, 5))
}

func TestALampThatStaysOffIsFoundWhateverItsMeterSays(t *testing.T) {
	for name, alter := range map[string]func(tables.Attrs){"behind the relay": behindRelay, "idling": idling} {
		t.Run(name, func(t *testing.T) {
			run(t, setup{endpoints: metered, alter: alter}, func(r *rig) {
				r.expect(3 * minute)
				stickAt(0)(r)
				r.expect(6*minute, "start lampFailure/level 1")
			})
		})
	}
}

func TestAWeldedRelayEndsThoughItsMeterIsBehindIt(t *testing.T) {
	run(t, setup{at: "09:00", endpoints: metered, alter: behindRelay}, func(r *rig) {
		r.lamps[0].Fail(sim.StuckOn)
		r.expect(7*minute, "start lampUnexpectedOn/power 1")
		mend(r.lamps[0])
		r.expect(6*minute, "end lampUnexpectedOn/power 1")
	})
}

func TestADeadLampWhoseDriverLivesIsOneFault(t *testing.T) {
	run(t, setup{at: "22:45", endpoints: metered, alter: idling}, func(r *rig) {
		r.expect(4 * minute)
		burnOut(r.lamps[0])
		r.near(r.expect(6*minute, "start lampFailure/power 1")[0], "W", 5, 0)
		r.crash(0)
		r.expect(15 * minute) // into the dimmed hours
		mend(r.lamps[0])
		r.expect(6*minute, "end lampFailure/power 1")
	})
}

func TestAGroupThatWillNotDimStaysOneFault(t *testing.T) {
	const dip = "[[program]]\ngroup = 'all'\nsteps = [{ at = '19:00', level = 100 }, { at = '20:05', level = 60 }, { at = '20:15', level = 100 }, { at = '20:25', level = 60 }]"
	run(t, setup{endpoints: plain, program: dip}, func(r *rig) {
		r.expect(2 * minute)
		r.deaf.Store(true)
		r.expect(11*minute, "start dimmingFailure/level [1 2]")
		r.crash(0)
		r.expect(18 * minute)
		r.deaf.Store(false)
		r.expect(20*minute, "end dimmingFailure/level [1 2]")
	})
}

func TestASharedFaultEndsForLampsOfAnyKind(t *testing.T) {
	var other *sim.Device
	run(t, setup{lamps: 1, endpoints: []sim.Endpoint{sim.Dimmer(), sim.LEDStatus()}, wiring: "[faults]\ncircuit = 2", prepare: func(r *rig) {
		other = r.cab.NewDevice(sim.FirstLamp+1, metered...)
		r.plc.Add(other)
	}}, func(r *rig) {
		r.expect(2 * minute)
		burnOut(r.lamps[0])
		r.expect(minute)
		burnOut(other)
		r.expect(6*minute, "start lampFailure/health [1 2]")
		mend(other)
		r.expect(8*minute, "end lampFailure/health [1 2]", "start lampFailure/health 1")
	})
}

func TestALastGaspStillExplainsSilenceAfterARestart(t *testing.T) {
	for want, endpoints := range map[string][]sim.Endpoint{
		"a lamp": {sim.Alarm(sim.PowerLoss), sim.Dimmer()}, "an alarm": {sim.Alarm(sim.PowerLoss)},
	} {
		t.Run(want, func(t *testing.T) {
			run(t, setup{endpoints: plain, poll: devices.Poll{Events: 10 * time.Second}}, func(r *rig) {
				gasper := r.cab.NewDevice(0xD2, endpoints...)
				r.plc.Add(gasper)
				r.expect(2 * minute)
				gasper.SetOpen(true)
				time.Sleep(15 * time.Second)
				gasper.SetDead(true)
				r.expect(8*minute, "start supplyLoss D2")
				r.crash(0)
				r.expect(10 * minute)
				gasper.SetOpen(false)
				gasper.SetDead(false)
				r.expect(8*minute, "end supplyLoss D2")
			})
		})
	}
}

func TestManyLampsThatGiveOnlyErrorsAreOneFault(t *testing.T) {
	run(t, setup{lamps: 20, endpoints: plain}, func(r *rig) {
		r.expect(2 * minute)
		each(r.lamps, func(l *sim.Device) { l.Refuse(fieldproto.CodeDeviceNoTable) })
		time.Sleep(13 * minute)
		if open := r.Open(); len(open) != 1 || len(open[0].Lamps) != 20 {
			r.t.Errorf("open: %s", asJSON(open))
		}
	})
}
