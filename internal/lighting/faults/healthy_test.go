package faults_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/internal/lighting"
	"lampgate/internal/lighting/program"
	"lampgate/internal/sim"
	"lampgate/tables"
	"lampgate/wan"
)

// override sets a lamp as the central server would.
func (r *rig) override(lamp *sim.Device, level int, lasting time.Duration) {
	r.t.Helper()
	request := wan.Request{Verb: wan.Set, Device: lamp.Address().String(), Endpoint: 1, Attrs: lighting.SetLevel(level), For: lasting}
	if err := r.lights.Start(context.Background(), request)().Err(); err != nil {
		r.t.Fatal(err)
	}
}

// The cabinet has metered lamps, plain ones that follow motion, and plain ones
// behind a contactor. To be quick, by default it is small, is read rarely, and
// its gateway is stopped for most of the day.
func TestThirtyHealthyNightsRaiseNothing(t *testing.T) {
	n, poll := 1, devices.Poll{State: 15 * minute, Events: 30 * minute, Readings: 12 * time.Hour}
	if *full {
		n, poll = 4, devices.Poll{Events: minute}
	}
	var (
		parking, switched []*sim.Device
		motion            *sim.Device
		numbers           [2][]int
	)
	for i := range n {
		numbers[0], numbers[1] = append(numbers[0], 0x21+i), append(numbers[1], 0x41+i)
	}
	s := setup{at: "12:00", lamps: n, endpoints: metered, meter: true, poll: poll, program: `
[[program]]
group = "all"
steps = [{ at = "sunset", level = 100 }, { at = "22:00", level = 70 }, { at = "01:00", level = 40 }, { at = "sunrise", level = 0 }]
[[motion]]
group = "parking"
sensors = ["00000000000000B1"]
level = 100
hold = "2m"
` + group("parking", numbers[0]...) + group("switched", numbers[1]...)}
	if !*full {
		s.wiring = "[faults]\nswitched = ['switched']" // one lamp is too few to be taken for a circuit
	}
	s.prepare = func(r *rig) {
		parking, switched = r.cab.NewLamps(sim.FirstLamp+0x20, n, plain...), r.cab.NewLamps(sim.FirstLamp+0x40, n, plain...)
		motion = r.cab.NewDevice(0xB1, sim.Alarm(sim.Motion))
		for i, lamp := range parking {
			lamp.SetRating(float64(40 + 30*(i%3)))
		}
		each(switched, unplug)
		r.plc.Add(append(append([]*sim.Device{motion}, parking...), switched...)...)
		r.cab.SetNoise(0.03)
		r.cab.SetForeignLoad(25)
	}
	run(t, s, func(r *rig) {
		dice := rand.New(rand.NewPCG(1, 2))
		pick := func() *sim.Device { return [][]*sim.Device{r.lamps, parking}[dice.IntN(2)][dice.IntN(n)] }
		for night := range 30 {
			sky := r.lights.Site().Sky(r.lights.Site().NightOf(r.clock.Now()))
			time.Sleep(sky.Time(program.Sunset).Sub(r.clock.Now()) - minute)
			each(switched, plugIn)
			for dawn := sky.Time(program.Sunrise); r.clock.Now().Before(dawn.Add(-time.Hour)); {
				time.Sleep(time.Duration(60+dice.IntN(3000)) * time.Second)
				r.cab.SetVoltage(205 + 30*dice.Float64())
				switch dice.IntN(12) {
				case 0:
					r.override(pick(), 10*dice.IntN(11), time.Duration(1+dice.IntN(90))*minute)
				case 1:
					for lamp, i := pick(), 0; i < 5; i++ {
						if err := r.lights.Blink(context.Background(), lamp.Address()); err != nil {
							r.t.Fatal(err)
						}
					}
				case 2:
					pick().PowerCycle()
				case 3:
					r.crash(time.Duration(dice.IntN(120)) * time.Second)
				default:
					motion.Trigger()
				}
			}
			time.Sleep(sky.Time(program.Sunrise).Sub(r.clock.Now()) + minute)
			each(switched, unplug)
			if *full {
				r.until("12:02")
			} else {
				r.until("07:30")
				r.skipTo("18:00")
				time.Sleep(minute)
			}
			r.expect(0)
			if reports := r.take(&r.readings); len(reports) != 3 || reports[0].Attrs["NIGHT"].String() != fmt.Sprintf(`"2026-06-%02d"`, night+1) {
				r.t.Fatalf("night %d: %s", night+1, asJSON(reports))
			}
		}
		r.mu.Lock()
		r.t.Logf("%d commits and %d kB of keys a day", r.commits/30, r.written/30/1000)
		r.mu.Unlock()

		// The silence was not deafness.
		r.until("19:00")
		each(switched, plugIn)
		r.lamps[0].Fail(sim.BurntOut)
		each(switched, burnOut)
		time.Sleep(3 * time.Hour)
		var names []tables.Value
		for _, f := range r.Open() {
			names = append(names, tables.Text(string(f.Name)))
		}
		if got := asJSON(names); got != `["lampFailure","totalPowerTooLow"]` {
			r.t.Errorf("after real faults, %s are open", got)
		}
	})
}
