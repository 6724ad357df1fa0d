package dreams_test

import (
	"math"
	"testing"
	"time"

	"lampgate/internal/sim/master"
	"lampgate/wan/dreams"
)

// nextSnapshot lets things settle, and returns the snapshot of the next minute.
func (r *rig) nextSnapshot() master.Record {
	r.Helper()
	time.Sleep(10 * time.Second)
	r.take()
	now := r.clock.Now()
	time.Sleep(now.Truncate(time.Minute).Add(time.Minute + 2*time.Second).Sub(now))
	return r.snapshot()
}

func TestAQuantityThatTheMeterLacksIs0AndOneThatItLosesIsLeftOut(t *testing.T) {
	withRig(t, solar(), func(r *rig) {
		r.cfg.ReportEvery = time.Minute
		r.put(at(meter), values{"VAR": math.NaN()})
		if first := r.begin(); len(first.Points) != 32 {
			r.Errorf("not a whole snapshot: %s", text(first))
		}
		r.put(at(meter), values{"HZ": math.NaN()})
		r.has(r.nextSnapshot(), "AI7=6000 AI8=0 AI10=")
		r.has(r.begin(), "AI7=6000 AI8=0 AI10=") // a restart does not make it 0 Hz
	})
}

func TestASolarSiteSendsWholeSnapshotsAtNight(t *testing.T) {
	withRig(t, solar(), func(r *rig) {
		r.cfg.ReportEvery = time.Minute
		r.begin()
		r.put(at(meter), values{"PF": math.NaN()})
		r.has(r.nextSnapshot(), "AI9=") // by day it has one, which is not 0

		r.put(at(meter), values{"W": 0, "VAR": 0})
		for _, ref := range inverters(3) {
			r.kill(ref, true)
		}
		for _, night := range []master.Record{r.nextSnapshot(), r.begin()} {
			if r.has(night, "AI7=0 AI9=0 AI14=98 AI15=70 AI17=107"); len(night.Points) != 32 {
				r.Errorf("not a whole snapshot: %s", text(night))
			}
		}
	})
}

func TestADeviceThatSleepsGivesNoPowerAndKeepsItsTotal(t *testing.T) {
	both := func(name string, scale float64) (b dreams.Binding) {
		for _, ref := range inverters(2) {
			b.Sum = append(b.Sum, dreams.Attribute{Ref: ref, Name: name, Scale: scale, Sleeps: true})
		}
		return b
	}
	site := dreams.Site{Profile: dreams.Microgrid, Meter: at(meter), Points: map[dreams.Point]dreams.Binding{
		point("AI8"): both("W", 0.001), point("AI9"): both("MISSPELT", 1), point("CO8"): both("KWH", 1),
	}}
	withRig(t, site, func(r *rig) {
		r.cfg.ReportEvery = time.Minute
		r.put(at(inverter), values{"KWH": 700})
		r.put(at(inverter+1), values{"KWH": 50})
		r.has(r.begin(), "AI8=4 AI9= CO8=750")
		r.kill(at(inverter), true)
		r.has(r.nextSnapshot(), "DI0=0 AI8=2 AI9= CO8=750")
		r.kill(at(inverter+1), true)
		r.has(r.nextSnapshot(), "DI0=0 AI8=0 CO8=750")
		r.has(r.begin(), "DI0=0 AI8=0 CO8=") // a total is never taken for 0
	})

	site.Points[point("AI12")] = both("SOC", 1)
	site.Plant = map[dreams.Figure]dreams.Binding{dreams.StoredKWh: both("KWH", 1)}
	if faults := site.Faults(); len(faults) != 2 || faults[0].Key != "points.AI12" || faults[1].Key != "plant.stored_kwh" {
		t.Errorf("a sleeping battery is not an empty one, but the faults are %v", faults)
	}
}
