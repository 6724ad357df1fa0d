package dreams_test

import (
	"testing"
	"time"

	"lampgate/internal/sim/master"
	"lampgate/wan/dnp3"
	"lampgate/wan/dreams"
)

// microgrid hands its mode back by a hold and P by a release, and cannot hand back Q.
func microgrid() dreams.Site {
	return dreams.Site{
		Profile: dreams.Microgrid, Meter: at(meter),
		Points: map[dreams.Point]dreams.Binding{point("AI0"): from(attr(ems, "STATE"))},
		Controls: map[dreams.Point]dreams.Control{
			point("DO0"): {To: []dreams.Attribute{attr(ems, "MODE")}, Hold: []dreams.Attribute{attr(ems, "REMOTE")}},
			point("AO1"): {To: []dreams.Attribute{attr(ems, "P")}, Release: new(-32768.0)},
			point("AO3"): {To: []dreams.Attribute{attr(ems, "Q")}},
		},
	}
}

func TestAModeHoldsForItsDuration(t *testing.T) {
	withSite(t, microgrid(), func(r *rig) {
		r.operate(dnp3.Success, master.AO(0, 2), master.DO(0, false))
		time.Sleep(119 * time.Second)
		r.wrote("A3 MODE=0", "A3 REMOTE=1")
		r.events("AI23=0", "AI23=4")
		r.has(r.read(10, 0, 6, 40, 0, 0, 0, 0), "DO0=0 AO0=1")
		time.Sleep(3 * time.Second)
		r.wrote("A3 REMOTE=0")
		r.events()
		if got := r.reported("DO0=0 done", "DO0=0 released"); *got[0].Duration != 2*time.Minute {
			r.Errorf("the duration is %v", *got[0].Duration)
		}
	})
}

func TestACommandWithNoDurationReplacesOneWithAndHoldsForEver(t *testing.T) {
	withSite(t, microgrid(), func(r *rig) {
		r.operate(dnp3.Success, master.AO(1, -200), master.AO(2, 1))
		r.operate(dnp3.Success, master.AO(1, 300))
		time.Sleep(2 * time.Minute)
		r.wrote("A3 P=-200", "A3 P=300")

		r.operate(dnp3.Success, master.AO(1, 5), master.AO(2, 0))
		time.Sleep(2 * time.Second)
		r.wrote("A3 P=-32768") // no time at all hands it back
		r.reported("AO1=-200 done", "AO1=300 done", "AO1=5 released")
	})
}

func TestADurationIsUnsigned(t *testing.T) {
	withSite(t, microgrid(), func(r *rig) {
		r.operate(dnp3.Success, master.AO(1, 10), master.AO(2, -1))
		time.Sleep(time.Second)
		r.has(r.read(40, 0, 0, 1, 2), "AO1=10 AO2=65535")
	})
}

func TestADurationEndsOnTimeAcrossARestartAndAStepOfTheClock(t *testing.T) {
	withSite(t, microgrid(), func(r *rig) {
		r.operate(dnp3.Success, master.AO(1, 10), master.AO(2, 3))
		time.Sleep(30 * time.Second)
		r.clock.Step(r.clock.Now().Add(time.Hour))
		time.Sleep(30 * time.Second)
		r.stop()
		time.Sleep(30 * time.Second)
		r.run()
		time.Sleep(89 * time.Second)
		r.wrote("A3 P=10")
		time.Sleep(3 * time.Second)
		r.wrote("A3 P=-32768")
	})
}

func TestADurationAfterARestartWithNoClock(t *testing.T) {
	for name, setAfter := range map[string]time.Duration{"set in time": 20 * time.Second, "never set": 0} {
		t.Run(name, func(t *testing.T) {
			withSite(t, microgrid(), func(r *rig) {
				r.operate(dnp3.Success, master.AO(1, 10), master.AO(2, 2))
				time.Sleep(time.Minute)
				r.stop()
				truth, left := r.clock.Now(), 2*time.Minute // at worst, all of it again
				r.clock.Step(time.Unix(0, 0))
				r.run()
				if time.Sleep(setAfter); setAfter > 0 {
					r.clock.Step(truth.Add(setAfter))
					left = time.Minute - setAfter
				}
				time.Sleep(left - time.Second)
				r.wrote("A3 P=10")
				time.Sleep(3 * time.Second)
				r.wrote("A3 P=-32768")
			})
		})
	}
}

func TestAFailedReleaseIsRepeatedAndReportedOnce(t *testing.T) {
	withRig(t, microgrid(), func(r *rig) {
		disk := &countingStore{Store: r.store}
		r.store = disk
		r.begin()
		r.operate(dnp3.Success, master.AO(1, 10), master.AO(2, 1))
		time.Sleep(30 * time.Second)
		r.kill(at(ems), true)
		time.Sleep(20 * time.Second)
		before := disk.flushes.Load()
		time.Sleep(70 * time.Second)
		if n := disk.flushes.Load() - before; n > 0 {
			r.Errorf("the retries took %d flushes", n)
		}
		r.kill(at(ems), false)
		time.Sleep(12 * time.Second)
		r.wrote("A3 P=10", "A3 P=-32768")
		r.reported("AO1=10 done", "AO1=10 failed", "AO1=10 released")
	})
}

func TestAFailedCommandLeavesTheEarlierDurationRunning(t *testing.T) {
	withSite(t, microgrid(), func(r *rig) {
		r.operate(dnp3.Success, master.DO(0, false), master.AO(0, 1))
		time.Sleep(time.Second)
		r.kill(at(ems), true)
		r.operate(dnp3.Success, master.DO(0, true), master.AO(0, 60))
		time.Sleep(time.Second)
		r.has(r.poll(), "AI23=1")
		r.kill(at(ems), false)
		time.Sleep(time.Minute)
		r.wrote("A3 MODE=0", "A3 REMOTE=1", "A3 REMOTE=0")
	})
}

func TestACommandWhoseHoldIsNotTakenHasFailed(t *testing.T) {
	withRig(t, microgrid(), func(r *rig) {
		delete(r.states[at(ems)].Attrs, "REMOTE")
		r.begin()
		r.operate(dnp3.Success, master.DO(0, false))
		time.Sleep(time.Second)
		r.events("AI23=0", "AI23=1")
		r.reported("DO0=0 failed")
	})
}

func TestPAndQAreRefusedUnlessConnectedToTheGrid(t *testing.T) {
	withSite(t, microgrid(), func(r *rig) {
		refused := func() {
			r.Helper()
			r.operate(dnp3.Inhibited, master.AO(1, 10), master.AO(2, 5), master.AO(3, 10))
		}
		r.change(ems, values{"STATE": 1}, "AI0=1")
		refused()
		r.change(ems, values{"STATE": 6}, "AI0=6")
		refused()
		r.change(ems, values{"STATE": 0}, "AI0=0")
		r.operate(dnp3.Success, master.AO(3, 10))

		r.operate(dnp3.Success, master.DO(0, false))
		refused() // while that waits,
		time.Sleep(time.Second)
		refused() // and before the plant says that it has left
		r.operate(dnp3.Success, master.DO(0, true), master.AO(3, 20))
		time.Sleep(time.Second)
		r.wrote("A3 Q=10", "A3 MODE=0", "A3 REMOTE=1", "A3 MODE=1", "A3 REMOTE=1", "A3 Q=20")

		r.kill(at(ems), true)
		time.Sleep(5 * time.Second)
		refused()
	})
}

func TestWithNoStateThePlantsOwnModeDecides(t *testing.T) {
	site := microgrid()
	site.Points = nil
	withRig(t, site, func(r *rig) {
		r.put(at(ems), values{"MODE": 0})
		r.begin()
		r.operate(dnp3.Inhibited, master.AO(3, 10))
		r.operate(dnp3.Success, master.DO(0, true))
		r.operate(dnp3.Success, master.AO(3, 10))
	})
}

func TestACommandAndItsDurationStandOrFallTogether(t *testing.T) {
	withSite(t, microgrid(), func(r *rig) {
		r.operate(dnp3.NotSupported, master.AO(3, 10), master.AO(4, 5)) // Q could never be handed back
		r.operate(dnp3.OutOfRange, master.AO(1, 10), master.AO(2, 65536))
		r.operate(dnp3.OutOfRange, master.AO(2, 5), master.AO(1, 40000))
		r.operate(dnp3.FormatError, master.AO(2, 5))
		pulse := master.DO(0, true)
		pulse.Value = 1
		r.operate(dnp3.NotSupported, pulse, master.AO(0, 5))
		time.Sleep(time.Second)
		r.wrote()
	})
}
