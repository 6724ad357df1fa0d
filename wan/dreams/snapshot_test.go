package dreams_test

import (
	"sync/atomic"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/tables"
	"lampgate/wan/dnp3"
	"lampgate/wan/dreams"
)

// until sleeps until the rig's clock reads a time in UTC.
func (r *rig) until(hour, minute, second int) {
	time.Sleep(time.Date(2026, 6, 1, hour, minute, second, 5e8, time.UTC).Sub(r.clock.Now()))
}

// stepTo sets the rig's clock.
func (r *rig) stepTo(hour, minute, second int) {
	r.clock.Step(time.Date(2026, 6, 1, hour, minute, second, 7e8, time.UTC))
}

func TestSnapshotsComeOnTheQuartersAndStayAlignedWhenTheClockSteps(t *testing.T) {
	withSite(t, solar(), func(r *rig) {
		r.until(4, 14, 59)
		r.stamps()
		r.until(4, 15, 0)
		r.stamps("04:15:00")

		r.stepTo(4, 14, 50) // back over the last one
		r.until(4, 15, 20)
		r.stamps()
		r.stepTo(6, 59, 0) // nothing was measured at those in between
		r.until(7, 0, 5)
		r.stamps("07:00:00")
		r.stepTo(7, 14, 57)
		r.until(7, 14, 59)
		r.stepTo(7, 15, 2) // a small correction loses none
		r.until(7, 15, 5)
		r.stamps("07:15:00")
		r.stepTo(5, 29, 50)
		r.until(5, 30, 5)
		r.stamps("05:30:00")
	})
}

func TestAPeriodThatDoesNotDivideAQuarterStillKeepsTheQuarters(t *testing.T) {
	withRig(t, solar(), func(r *rig) {
		r.cfg.ReportEvery = 7 * time.Minute
		r.stepTo(4, 13, 0)
		r.begin()
		r.until(4, 15, 5)
		r.stamps("04:14:00", "04:15:00")
	})
}

func TestASlowMeterIsNotSilent(t *testing.T) {
	withRig(t, dreams.Site{Profile: dreams.Renewable, Meter: at(meter)}, func(r *rig) {
		r.latency = 4500 * time.Millisecond
		r.stepTo(4, 14, 2)
		r.begin()
		r.until(4, 16, 0)
		r.stamps("04:15:00")
	})
}

func TestABacklogComesWholeInOrderOneToAFragmentAfterARestart(t *testing.T) {
	withRig(t, solar(), func(r *rig) {
		r.cfg.ReportEvery, r.cfg.KeepSnapshots, r.cfg.KeepEvents = time.Minute, 4, 2
		r.run()
		for i := range 10 {
			time.Sleep(25 * time.Second)
			r.put(at(meter), values{"W": float64(1000 * (i + 1))})
		}
		r.until(4, 5, 20)
		if s := r.bridge.Status().Sites[0]; s.Snapshots != (dreams.Backlog{Waiting: 4, Dropped: 1}) || s.Events != (dreams.Backlog{Waiting: 2, Dropped: 8}) {
			r.Errorf("backlogs: %+v and %+v", s.Snapshots, s.Events)
		}
		r.run()
		time.Sleep(5 * time.Second)
		r.connect()
		got := r.take()
		if len(got) != 6 {
			r.Fatalf("got %q", texts(got))
		}
		for i, want := range []string{"04:03:00", "04:04:00", "04:05:00"} {
			if stampOf(got[i]) != want || len(got[i].Points) != 32 {
				r.Errorf("record %d: want all points of %s, got %s", i, want, text(got[i]))
			}
		}
		r.has(got[3], "AI7=10000 AI0=101") // of the restart
		if text(got[4]) != "AI7=9000" || text(got[5]) != "AI7=10000" {
			r.Errorf("the newest events are %q", texts(got[4:]))
		}
	})
}

func TestASilentMeterMakesNoRecordAndKeepsItsLastValuesWithTheirTime(t *testing.T) {
	withRig(t, solar(), func(r *rig) {
		r.stepTo(4, 14, 0)
		r.begin()
		r.until(4, 14, 30)
		r.kill(at(meter), true)
		r.put(at(meter), values{"W": 1})
		check := func() {
			r.Helper()
			r.stamps()
			static := r.poll()
			if r.has(static, "AI7=6000 AI11=123456780 AI27=200"); stampOf(static) != "04:14:30" || static.Points[11].Flags != dnp3.CommLost {
				r.Errorf("static data is stamped %s, with %v", stampOf(static), static.Points[11])
			}
		}
		r.until(4, 15, 30)
		check()
		r.run()
		r.connect()
		r.until(4, 15, 40)
		check()

		r.kill(at(meter), false)
		r.until(4, 15, 45)
		r.stamps("04:15:41")
	})
}

func TestWithNoValuesYetMeasuredPointsAreLeftOut(t *testing.T) {
	withRig(t, dreams.Site{Profile: dreams.Renewable, Meter: at(meter)}, func(r *rig) {
		r.kill(at(meter), true)
		r.run()
		r.connect()
		time.Sleep(10 * time.Second)
		r.stamps()
		const want = "g30v3 14-30"
		if got := r.poll(); shape(got) != want {
			r.Errorf("got %s, want %s", shape(got), want)
		}
		r.has(r.poll(), "AI14=100 AI15=100 AI16=0 AI17=105")
	})
}

func TestOneLostReadAtTheBoundaryLosesNothing(t *testing.T) {
	withRig(t, solar(), func(r *rig) {
		r.stepTo(4, 14, 50)
		r.begin()
		r.until(4, 14, 59)
		r.kill(at(meter), true)
		r.until(4, 15, 0)
		r.stamps() // not from the reading before
		r.kill(at(meter), false)
		r.until(4, 15, 10)
		r.stamps("04:15:00")
	})
}

func TestAMeterWhoseNamedValuesFailIsSilentAsAWhole(t *testing.T) {
	withRig(t, solar(), func(r *rig) {
		named := devices.Ref{Device: meter, Endpoint: 2}
		r.add(named, tables.Named, values{"WH": 5})
		r.begin()
		r.kill(named, true)
		r.change(meter, values{"W": 9000})
		r.has(r.poll(), "AI7=6000 AI11=5")
	})
}

func TestSnapshotsAreHeldUntilTheClockIsSetAndThenGetTheirTrueTimes(t *testing.T) {
	withRig(t, dreams.Site{Profile: dreams.Renewable, Meter: at(meter)}, func(r *rig) {
		r.cfg.ReportEvery = time.Minute
		r.clock.Step(time.Unix(30, 0))
		r.run()
		r.connect()
		time.Sleep(100*time.Second + 500*time.Millisecond)
		r.stamps()
		r.has(r.poll(), "AI7=6000 AI32=")
		if held := r.bridge.Status().Sites[0].Held; held != 3 {
			r.Errorf("%d are held, want 3", held)
		}
		r.stepTo(9, 0, 25)
		r.until(9, 1, 5)
		r.stamps("08:58:45", "08:59:15", "09:00:15", "09:01:00")
	})
}

// countingStore counts flushes.
type countingStore struct {
	dreams.Store
	flushes atomic.Int64
}

func (s *countingStore) Flush() { s.flushes.Add(1) }

func TestANoisyMeterDoesNotWearTheFlashOut(t *testing.T) {
	withRig(t, solar(), func(r *rig) {
		disk := &countingStore{Store: r.store}
		r.store = disk
		r.begin()
		r.change(meter, values{"W": 100}, "AI7=100")
		if n := disk.flushes.Load(); n != 2 {
			r.Errorf("a snapshot and a lone event took %d flushes, want one each", n)
		}
		for i := range 600 {
			r.put(at(meter), values{"W": float64(1000 + i%2*1000)})
			time.Sleep(time.Second)
		}
		if events, n := len(r.take()), disk.flushes.Load(); events != 600 || n > 30+11 {
			r.Errorf("%d events took %d flushes", events, n)
		}
	})
}

func TestUnreadableSettingsStartAfresh(t *testing.T) {
	withRig(t, solar(), func(r *rig) {
		r.store.Put("dreams/4/renewable/settings", []byte(`{"commanded":{"AO12":7,"XX":1}}`))
		r.store.Put("dreams/4/renewable/values", []byte(`{"counts":`))
		r.has(r.begin(), "AI27=200")
	})
}
