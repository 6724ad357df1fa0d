package faults_test

import (
	"errors"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/internal/sim"
	"lampgate/tables"
)

const unprogrammed = "# no program"

func TestADeadLampStaysOneFaultThroughTheDay(t *testing.T) {
	run(t, setup{at: "04:45", endpoints: metered, poll: devices.Poll{State: 3 * minute}}, func(r *rig) {
		burnOut(r.lamps[0])
		r.expect(12*minute, "start lampFailure/power 1")
		r.expect(30 * minute)
		r.skipTo("18:50")
		r.expect(30 * minute)
		mend(r.lamps[0])
		r.expect(8*minute, "end lampFailure/power 1")
	})
}

func TestWhatIsShorterThanTheDebounceIsNoFault(t *testing.T) {
	run(t, setup{meter: true}, func(r *rig) {
		for _, blip := range []func(bool){
			func(on bool) { r.lamps[0].Fail(map[bool]sim.Fault{true: sim.BurntOut}[on]) },
			func(on bool) { r.cab.SetSupply(!on) },
			func(on bool) { r.cab.SetVoltage(map[bool]float64{true: 260, false: 220}[on]) },
			r.lamps[1].SetDead,
		} {
			r.expect(5 * minute)
			blip(true)
			time.Sleep(170 * time.Second)
			blip(false)
		}
		r.expect(10 * minute)
	})
}

func TestAVoltageThatHoversAtItsLimitIsOneFault(t *testing.T) {
	run(t, setup{meter: true, lamps: 1, endpoints: plain}, func(r *rig) {
		r.cab.SetNoise(0)
		for range 3 {
			r.cab.SetVoltage(243)
			time.Sleep(6 * minute)
			r.cab.SetVoltage(241)
			time.Sleep(6 * minute)
		}
		r.expect(0, "start supplyVoltageTooHigh A1")
	})
}

func TestADriverThatRoundsItsLevelIsNoFault(t *testing.T) {
	run(t, setup{endpoints: plain}, func(r *rig) {
		r.expect(minute)
		stickAt(97)(r)
		r.expect(10 * minute)
	})
}

func TestALampWithNoProgramIsJudgedByItsOwnLevel(t *testing.T) {
	run(t, setup{at: "12:00", program: unprogrammed}, func(r *rig) {
		each(r.lamps, burnOut)
		r.lamps[1].Operate(1, tables.Attrs{"LEVEL": tables.Number(50)})
		r.expect(7*minute, "start lampFailure/power 2")
	})
}

func TestADimLampThatDrawsNextToNothingIsNotDead(t *testing.T) {
	run(t, setup{at: "22:55", endpoints: metered, prepare: func(r *rig) { r.lamps[0].SetRating(4) }}, func(r *rig) {
		r.expect(20 * minute) // 2.4 W at 60
	})
}

func TestOneDefectHasOneOpenFault(t *testing.T) {
	t.Run("stuck on", func(t *testing.T) {
		run(t, setup{at: "22:55", endpoints: metered}, func(r *rig) {
			r.expect(4 * minute)
			r.lamps[0].Fail(sim.StuckOn)
			r.expect(6*minute, "start dimmingFailure/power 1")
			r.skipTo("04:58")
			r.expect(9*minute, "start lampUnexpectedOn/power 1", "end dimmingFailure/power 1 replaced")
		})
	})
	t.Run("slow cycling, and then death", func(t *testing.T) {
		run(t, setup{endpoints: metered}, func(r *rig) {
			for range 5 {
				mend(r.lamps[0])
				time.Sleep(2 * minute)
				burnOut(r.lamps[0])
				time.Sleep(6 * minute)
			}
			r.expect(0, "start lampFailure/power 1", "start cyclingFailure 1", "end lampFailure/power 1 replaced")
			r.expect(65*minute, "end cyclingFailure 1 replaced", "start lampFailure/power 1")
		})
	})
}

func TestADoorThatIsOpenedBrieflyAndOftenIsOneFault(t *testing.T) {
	run(t, setup{door: true, lamps: 1, endpoints: plain, poll: devices.Poll{Events: 5 * time.Second}}, func(r *rig) {
		r.expect(minute)
		for range 4 {
			r.door.Trigger()
			time.Sleep(minute)
		}
		r.expect(0, "start cabinetDoorOpen D1")
		r.expect(3*minute, "end cabinetDoorOpen D1")
	})
}

func TestTheDebounceCanBeSeconds(t *testing.T) {
	run(t, setup{wiring: "[faults]\ndebounce = '3s'", poll: devices.Poll{State: 5 * time.Second}}, func(r *rig) {
		r.expect(20 * time.Second)
		burnOut(r.lamps[0])
		r.expect(11*time.Second, "start lampFailure/power 1")
	})
}

func TestAFaultThatIsIgnoredEnds(t *testing.T) {
	run(t, setup{}, func(r *rig) {
		burnOut(r.lamps[0])
		r.expect(7*minute, "start lampFailure/power 1")
		r.rewire("[faults]\nignore = ['lampFailure']")
		r.expect(6*minute, "end lampFailure/power 1 disabled")
		r.rewire("")
		r.near(r.expect(6*minute, "start lampFailure/power 1")[0], "ID", 2, 0)
	})
}

func TestEventsWaitForAStoreThatRefusesThem(t *testing.T) {
	run(t, setup{}, func(r *rig) {
		r.refuse(errors.New("no"))
		burnOut(r.lamps[0])
		r.expect(7 * minute)
		mend(r.lamps[0])
		r.expect(6 * minute)
		r.refuse(nil)
		r.expect(minute, "start lampFailure/power 1", "end lampFailure/power 1")
		if r.crash(0); len(r.Open()) > 0 {
			r.t.Errorf("the store holds %s", asJSON(r.Open()))
		}
	})
}

func TestAFaultFoundWithoutAClockIsDatedLater(t *testing.T) {
	run(t, setup{prepare: func(r *rig) { r.clock.Step(time.Unix(0, 0)) }}, func(r *rig) {
		r.expect(2 * minute)
		burnOut(r.lamps[0])
		if start := r.expect(6*minute, "start lampFailure/power 1")[0]; !start.Attrs["SINCE"].IsNull() {
			r.t.Errorf("SINCE is %v", start.Attrs["SINCE"])
		}
		now := time.Date(2026, 6, 1, 21, 0, 0, 0, taipei)
		r.clock.Step(now)
		r.expect(2 * minute)
		r.crash(0)
		if age := now.Sub(r.Open()[0].Since); age < 5*minute || age > 6*minute {
			r.t.Errorf("it began %v before the step", age)
		}
	})
}

func TestDamagedRecordsAreLeftOut(t *testing.T) {
	run(t, setup{meter: true, prepare: func(r *rig) {
		for key, value := range map[string]string{
			"faults/open/7": `{"id":7,"name":"lampFailure","device":"00124B0000000002","module":"plc"}`,
			"faults/open/8": `{"id":`, "faults/load": `{"scenes":[null]}`, "faults/devices": `{"devices":[null]}`, "faults/id": `x`,
			"faults/open/5": `{"id":5,"name":"communicationFailure","cause":"link","module":"old"}`,
			"faults/open/6": `{"id":6,"name":"lampFailure","device":"00124B0000000009","module":"old"}`,
		} {
			r.store.PutLater(key, []byte(value))
		}
	}}, func(r *rig) {
		r.expect(7*minute, "end communicationFailure/link removed", "end lampFailure 9 removed", "end lampFailure 2")
		burnOut(r.lamps[0])
		r.near(r.expect(6*minute, "start lampFailure/power 1")[0], "ID", 8, 0)
	})
}
