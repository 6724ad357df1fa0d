package lighting

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/lighting/program"
	"lampgate/internal/lighting/sun"
	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan"
)

// The year has restarts, power cuts and lost commands, and is judged minute by
// minute by the sun's height, not by the program's own times.
func TestAYearHasNoDarkMinuteAndNoBurningByDay(t *testing.T) {
	const (
		sweep    = time.Minute      // within which the monitor reads a lamp
		recovery = 15 * time.Second // three retries
	)
	synctest.Test(t, func(t *testing.T) {
		f, luck, losses := newField(3), rand.New(rand.NewPCG(1, 1)), rand.New(rand.NewPCG(2, 2))
		f.keep = func(level float64) (float64, bool) { return level, losses.IntN(20) > 0 }
		cfg := Config{Clock: at(time.January, 1, 12), Store: store.Memory(), Recheck: time.Hour}
		stop := f.run(t, cfg, streetProgram, 1)
		var restarts, cuts, excused, nightMinutes int
		var downUntil, excusedUntil time.Time
		nightAt := func(t time.Time) bool { return taipei.Position.Elevation(t) < sun.Horizon }
		for range 365 * 24 * 60 {
			time.Sleep(time.Minute)
			synctest.Wait()
			now := cfg.Clock.Now()
			night := nightAt(now)
			if night {
				nightMinutes++
			}
			f.mu.Lock()
			wrong := slices.ContainsFunc(f.levels, func(level float64) bool { return (level > 0) != night })
			f.mu.Unlock()
			switch {
			case !wrong:
			case now.Before(excusedUntil), nightAt(now.Add(-recovery)) != nightAt(now.Add(time.Second)): // steps are in whole seconds
				excused++
			default:
				stop()
				t.Fatalf("at %v the lamps are at %v", now.In(taipei.Location), f.levels)
			}

			switch n := luck.IntN(3 * 24 * 60); {
			case now.Equal(downUntil):
				stop = f.run(t, cfg, streetProgram, 1)
			case now.Before(downUntil):
			case n == 0:
				stop()
				restarts, downUntil = restarts+1, now.Add(time.Duration(1+luck.IntN(90))*time.Minute)
				excusedUntil = downUntil.Add(recovery)
			case n == 1:
				lamp := luck.IntN(len(f.levels))
				f.locked(func() { f.levels[lamp] = float64(100 * luck.IntN(2)) })
				time.AfterFunc(sweep, func() { f.read(tables.Address(lamp + 1)) })
				cuts, excusedUntil = cuts+1, now.Add(sweep+recovery)
			}
		}
		stop()
		t.Logf("%d restarts, %d power cuts, %d writes; %d minutes wrong while recovering, of %d at night", restarts, cuts, f.writes, excused, nightMinutes)
		// Each lamp has four steps a night at most, and a twentieth of the writes is lost.
		if most := (365*4*len(f.levels) + cuts) * 21 / 20; restarts < 100 || cuts < 100 || f.writes > most {
			t.Errorf("expected a hundred of each, and at most %d writes", most)
		}
	})
}

func TestADimmerThatRoundsIsNotWornOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newField(1)
		f.keep = func(level float64) (float64, bool) { return 10 * math.Floor(level/10), true }
		defer f.run(t, Config{Clock: at(time.January, 2, 0)}, streetProgram, 1)()
		time.Sleep(6*time.Hour - time.Second)
		f.locked(func() {
			if f.writes < 70 || f.writes > 80 {
				t.Errorf("%d writes in six hours, want one every five minutes", f.writes)
			}
		})
		time.Sleep(2 * time.Second)
		f.locked(func() {
			if f.levels[0] != 100 {
				t.Error("its next step had to wait")
			}
		})
	})
}

func TestALampThatCannotBeReadIsLitAllTheSame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newField(1)
		f.unreadable = true
		stop := f.run(t, Config{Clock: at(time.January, 1, 20)}, streetProgram, 1)
		time.Sleep(5 * time.Minute)
		f.locked(func() {
			if f.levels[0] != 100 {
				t.Error("it is dark")
			}
		})
		time.Sleep(time.Hour)
		if stop(); f.writes != 1 {
			t.Errorf("%d writes", f.writes)
		}
	})
}

func TestAStepLeavesRoomOnTheLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newField(500)
		f.latency = time.Second
		stop := f.run(t, Config{Clock: at(time.January, 1, 20)}, streetProgram, 2)
		time.Sleep(9 * time.Second)
		if stop(); f.peak != 2*perLine || f.writes != 500 || slices.Min(f.levels) != 100 {
			t.Errorf("%d writes, %d at once, and the darkest lamp is at %g", f.writes, f.peak, slices.Min(f.levels))
		}
	})
}

func TestALampFollowsTheSmallestOfItsGroups(t *testing.T) {
	const overlapping = `{"groups":[
		{"name":"a","devices":["000000000001","000000000002","000000000003"]},
		{"name":"b","devices":["000000000003","000000000004"]},
		{"name":"c","devices":["000000000002"]}],
	"programs":[
		{"group":"b","steps":[{"at":"00:00","level":20}]},
		{"group":"a","steps":[{"at":"00:00","level":10}]},
		{"group":"c","days":["mon"],"steps":[{"at":"13:00","level":30}]},
		{"group":"all","steps":[{"at":"00:00","level":5}]}]}`
	synctest.Test(t, func(t *testing.T) {
		f := newField(5)
		defer f.run(t, Config{Clock: at(time.June, 1, 20), Recheck: time.Hour}, overlapping, 1)()
		for _, want := range []string{"[10 30 20 20 5]", "[10 30 20 20 5]", "[10 10 20 20 5]"} { // Monday, Tuesday evening, Wednesday
			time.Sleep(time.Second)
			f.locked(func() {
				if got := fmt.Sprint(f.levels); got != want {
					t.Errorf("%s, want %s", got, want)
				}
			})
			time.Sleep(24 * time.Hour)
		}
	})
}

func TestWhatIsStoredMayBeDamaged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, s := newField(2), store.Memory()
		s.PutLater(pushedKey, []byte(`{"programs":`))
		s.PutLater(overridePrefix+"0000000000000001", []byte(`{"level":"dim"}`))
		s.PutLater(overridePrefix+"0000000000000002", []byte(`{"level":7,"until":"2026-01-01T21:00:00+08:00","timed":true,"left":7200000000000}`))
		stop := f.run(t, Config{Clock: at(time.January, 1, 20), Store: s}, streetProgram, 1)
		time.Sleep(time.Second)
		if stop(); !slices.Equal(f.levels, []float64{100, 7}) {
			t.Errorf("the lamps are at %v", f.levels)
		}
	})
}

func TestTheWatchdogSeesALoopThatHasStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newField(1)
		stop := f.run(t, Config{Clock: at(time.January, 1, 13)}, streetProgram, 1)
		time.Sleep(time.Hour)
		running := f.controller.Alive()
		stop()
		time.Sleep(2 * time.Minute)
		if stopped := f.controller.Alive(); running != nil || stopped == nil {
			t.Errorf("running: %v; stopped: %v", running, stopped)
		}
	})
}

func TestATimerWithLittleRoomLosesThePauses(t *testing.T) {
	z, start := new(zone), time.Date(2026, 1, 1, 18, 0, 1, 0, time.UTC)
	for i, hours := range []int{0, 5, 11, 12} {
		z.night.Steps = append(z.night.Steps, program.Change{Step: program.Step{Level: 1 - i%2}, Time: start.Add(time.Duration(hours) * time.Hour)})
	}
	for capacity, want := range []string{
		"[]", "[{18:01 true}]", "[{06:01 false} {18:01 true}]", "[{06:01 false} {18:01 true}]",
		"[{05:01 true} {06:01 false} {18:01 true} {23:01 false}]",
	} {
		if got := fmt.Sprint(z.times(time.UTC, capacity)); got != want {
			t.Errorf("with room for %d: %s, want %s", capacity, got, want)
		}
	}
}

// BenchmarkController shows the controller's own cost, without the monitor's.
func BenchmarkController(b *testing.B) {
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	for _, lamps := range []int{1000, 10000} {
		f, before := newField(lamps), heap()
		stop := f.run(b, Config{Clock: at(time.January, 1, 13)}, streetProgram, 8)
		c, perLamp := f.controller, (heap()-before)/float64(lamps)
		turn := func(b *testing.B) {
			for b.Loop() {
				c.turn(context.Background())
			}
		}
		b.Run(fmt.Sprint("turn/", lamps), turn)
		b.Run(fmt.Sprint("sweep/", lamps), func(b *testing.B) {
			for b.Loop() {
				for i := range lamps {
					f.read(tables.Address(i + 1))
				}
			}
			b.ReportMetric(perLamp, "heap-B/lamp")
		})
		b.Run(fmt.Sprint("override/", lamps), func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				if reply := c.Start(context.Background(), wan.Request{Verb: wan.Set, Group: "all", Attrs: SetLevel(i % 100)})(); reply.OK != lamps {
					b.Fatal(reply)
				}
			}
		})
		b.Run(fmt.Sprint("turn-overridden/", lamps), turn)
		stop()
	}
}
