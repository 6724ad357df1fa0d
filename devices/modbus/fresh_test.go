package modbus

import (
	"testing"
	"testing/synctest"
	"time"

	"lampgate/devices"
	"lampgate/internal/sim/metersim"
)

// stopwatch has a meter's watts count the milliseconds, so that a value shows its age.
func stopwatch(m *metersim.S6300) (age func(devices.State) time.Duration) {
	began := time.Now()
	m.Follow(func() metersim.Load {
		return metersim.Load{Volts: 220, Watts: float64(time.Since(began).Milliseconds())}
	})
	return func(s devices.State) time.Duration {
		return time.Since(began) - time.Duration(number(s, "W"))*time.Millisecond
	}
}

func TestLiveValuesAreReadEachSecondAndTheRestLessOften(t *testing.T) {
	bubble(t, func(r *rig) {
		r.meter(metersim.S6300Config{Harmonics: true})
		r.start()
		seen := r.watch(func(metersim.Request) bool { return true })
		time.Sleep(time.Minute)
		reads := map[int]int{}
		for _, req := range seen() {
			reads[req.Address]++
		}
		for address, n := range reads {
			live := address == 0x1000 || address == 0x105A || address == 0x12C || address == 0x100 || address == 0x0A
			if live && (n < 59 || n > 61) || !live && (n < 1 || n > 2) || len(reads) != 10 {
				r.t.Fatalf("reads in a minute, by address: %v", reads)
			}
		}
	})
}

func TestAGetReadsEveryRegisterAnew(t *testing.T) {
	bubble(t, func(r *rig) {
		m := r.meter(metersim.S6300Config{})
		r.start()
		for i := range 8 {
			time.Sleep(130 * time.Millisecond) // at every stage of a poll
			m.SetLoad(metersim.Load{Volts: 230 + float64(i)})
			m.Set(0x0B, uint16(1+i))
			r.expect(r.get(1, 2), numbers{"V.R": 230 + float64(i), "MAX.V.R": 230 + float64(i), "DEMAND.PERIOD": float64(1 + i)})
		}
		if missed := r.sample(1, 2, 10, nil); missed > 0 {
			r.t.Errorf("missed %d samples afterwards", missed)
		}
	})
}

func TestALongPollPeriodDoesNotMakeAReadingOld(t *testing.T) {
	bubble(t, func(r *rig) {
		age := stopwatch(r.meter(metersim.S6300Config{}))
		r.cfg.Devices[0].Poll = time.Hour
		r.start()
		time.Sleep(3*time.Minute + 30*time.Second)
		if s, err := r.monitor.Sample(r.t.Context(), ref(1, 2)); err != nil || age(s) > 11*time.Second {
			r.t.Errorf("%v, %v old", err, age(s))
		}
	})
}

func TestASilentMeterGivesNoSampleAndComesBack(t *testing.T) {
	bubble(t, func(r *rig) {
		age := stopwatch(r.meter(metersim.S6300Config{}))
		r.start()
		fresh := func(s devices.State) {
			if age(s) > 1700*time.Millisecond {
				r.t.Errorf("a sample is %v old", age(s))
			}
		}
		r.sim.SetDead(1, true)
		if missed := r.sample(1, 2, 40, fresh); missed < 38 {
			r.t.Errorf("missed only %d of 40", missed)
		}
		if d, _ := r.monitor.Device(1); d.Online {
			r.t.Error("it is still online")
		}
		r.sim.SetDead(1, false)
		if missed := r.sample(1, 2, 30, fresh); missed > 17 {
			r.t.Errorf("back after %d s", missed)
		}
	})
}

func TestOnACrowdedBusTheSampledMeterGoesFirst(t *testing.T) {
	bubble(t, func(r *rig) {
		var ages []func(devices.State) time.Duration
		for unit := range uint8(5) { // twice what the line can carry
			m := metersim.NewS6300(metersim.S6300Config{})
			r.add(unit+1, "s6-300", m)
			ages = append(ages, stopwatch(m))
		}
		r.start()
		time.Sleep(6 * time.Second)
		r.sample(3, 2, 2, nil)
		polls := r.watch(func(req metersim.Request) bool { return req.Unit == 3 && req.Address == 0x105A })
		missed := r.sample(3, 2, 30, func(s devices.State) {
			if age := ages[2](s); age > 2*time.Second {
				r.t.Errorf("a sample is %v old", age)
			}
		})
		if missed > 1 || len(polls()) < 29 {
			r.t.Errorf("missed %d of 30, and polled %d times", missed, len(polls()))
		}
		if s, err := r.monitor.Get(r.t.Context(), ref(5, 2)); err != nil || ages[4](s) > 2*time.Second {
			r.t.Errorf("another meter: %v, %v old", err, ages[4](s))
		}
	})
}

func TestASlowLineIsReadAsOftenAsItAllows(t *testing.T) {
	bubble(t, func(r *rig) {
		r.sim.CharTime, r.cfg.Baud = r.sim.CharTime*8, 1200
		r.meter(metersim.S6300Config{})
		r.start()
		r.expect(r.get(1, 1), numbers{"W": 6600})
		if s := r.bus.Status(); s.Timeouts > 0 {
			r.t.Errorf("%+v", s)
		}
	})
}

// A lineRun is the outcome of sampling an S6-300 at 9600 baud.
type lineRun struct{ share, missed float64 }

// runLine samples both endpoints each second as DREAMS does. A sample counts
// only if it comes within its second, with values read in the last two.
func runLine(r *rig, seconds int, deadUnit bool) lineRun {
	age := stopwatch(r.meter(metersim.S6300Config{Harmonics: true}))
	if deadUnit {
		r.add(2, "example-inverter", nil)
	}
	r.start()
	before := r.sim.Stats().Busy
	polls := r.watch(at(0x105A))
	old := 0
	missed := r.sample(1, 1, seconds, func(devices.State) {
		if s, err := r.monitor.Sample(r.t.Context(), ref(1, 2)); err != nil || age(s) > 2*time.Second {
			old++
		}
	})
	missed = max(missed+old, seconds-len(polls())) // a poll that is served twice is a sample missed
	return lineRun{(r.sim.Stats().Busy - before).Seconds() / float64(seconds), float64(missed) / float64(seconds)}
}

func TestAMeterTakesHalfTheLineAtMost(t *testing.T) {
	for _, deadUnit := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			if run := runLine(newRig(t), 60, deadUnit); run.share > 0.5 || run.missed > 0.05 {
				t.Errorf("with a dead unit (%v): %+v", deadUnit, run)
			}
		})
	}
}

// BenchmarkLine takes a real second for each sample: use -benchtime 120x.
func BenchmarkLine(b *testing.B) {
	for _, name := range []string{"alone", "dead-unit"} {
		b.Run(name, func(b *testing.B) {
			run := runLine(newRig(b), b.N, name == "dead-unit")
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(100*run.share, "%line")
			b.ReportMetric(100*run.missed, "%missed")
			if b.N >= 60 && (run.share > 0.5 || run.missed > 0.05) {
				b.Errorf("%+v: expected half of the line at most, and 1 sample in 20 missed at most", run)
			}
		})
	}
}
