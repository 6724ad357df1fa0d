package modbus

import (
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/sim/metersim"
)

func TestOneZeroInATotalIsNotBelieved(t *testing.T) {
	for _, address := range []int{0x12C, 0x102} { // read each second, and seldom
		bubble(t, func(r *rig) {
			steadyMeter(r, 9000)
			r.start()
			r.once(metersim.Fault{Mangle: zeroed}, at(address))
			want := numbers{"KWH": 9, "KWH.R": 3}
			r.expect(r.get(1, 1), want)
			if missed := r.sample(1, 1, 3, func(s devices.State) { r.expect(s, want) }); missed > 0 {
				r.t.Errorf("missed %d", missed)
			}
		})
	}
}

// A meter may give zeros while its supply comes or goes, which is also when the gateway starts.
func TestOneZeroAtEachStartOfAMeterIsNotBelieved(t *testing.T) {
	bubble(t, func(r *rig) {
		steadyMeter(r, 9000)
		reads := 0
		r.sim.Inject(func(req metersim.Request) (f metersim.Fault) {
			if req.Address == 0x12C {
				switch reads++; reads {
				case 1, 6, 9:
					f.Mangle = zeroed
				case 7, 8:
					f.Deaf = true
				}
			}
			return f
		})
		r.launch()
		seen := 0
		for range 150 {
			time.Sleep(100 * time.Millisecond)
			if s, err := r.monitor.Sample(r.t.Context(), ref(1, 1)); err == nil {
				seen++
				r.expect(s, numbers{"KWH": 9})
			}
		}
		if r.sim.Inject(nil); seen < 50 || reads < 10 {
			r.t.Errorf("%d samples of %d reads", seen, reads)
		}
	})
}

func TestALowerTotalIsBelievedWhenItRepeats(t *testing.T) {
	bubble(t, func(r *rig) {
		m := steadyMeter(r, 999999999)
		r.start()
		m.SetEnergy(12, 0)
		reads := r.watch(at(0x12C))
		if r.expect(r.get(1, 2), numbers{"WH": 12}); len(reads()) < 2 {
			r.t.Errorf("believed after %d reads", len(reads()))
		}
	})
}

func TestOurOwnClearIsBelievedAtOnce(t *testing.T) {
	for _, endpoint := range []uint8{1, 2} {
		bubble(t, func(r *rig) {
			steadyMeter(r, 9000)
			r.cfg.Devices[0].Poll = time.Minute
			r.start()
			seen := r.watch(func(req metersim.Request) bool { return writes(req) || req.Address == 0x12C })
			r.expectCode(r.set(1, endpoint, "CLR", 1), fieldproto.CodeOK)
			state, _ := r.monitor.Get(r.t.Context(), ref(1, 1))
			r.expect(state, numbers{"KWH": 0, "KWH.R": 0})
			if s := seen(); len(s) != 2 || s[0].Function != 6 || s[0].Address != 0x14 || s[0].Values[0] != 1 {
				r.t.Errorf("requests: %v", s)
			}
		})
	}
}
