package faults_test

import (
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/sim"
	"lampgate/tables"
	"lampgate/wan"
)

// On the street program a lamp of 100 W burns 4 h at 100 and 6 h at 60: 0.76 kWh of 1.

var leisurely = devices.Poll{State: 15 * minute, Events: time.Hour, Readings: 24 * time.Hour}

// reports waits for noon, and returns the readings by group.
func (r *rig) reports(night string, groups int) map[string]wan.Update {
	r.t.Helper()
	r.until("12:02")
	all, byGroup := r.take(&r.readings), map[string]wan.Update{}
	for _, u := range all {
		if date, _ := u.Attrs["NIGHT"].Text(); date == night {
			byGroup[u.Group] = u
		}
	}
	if len(all) != groups || len(byGroup) != groups {
		r.t.Fatalf("want %d reports of %s, got %s", groups, night, asJSON(all))
	}
	return byGroup
}

func (r *rig) null(u wan.Update, names ...string) {
	r.t.Helper()
	for _, name := range names {
		if value, ok := u.Attrs[name]; !ok || !value.IsNull() {
			r.t.Errorf("%s is not null in %s", name, asJSON(u.Attrs))
		}
	}
}

func TestOnlyAMeterMakesAMeasurement(t *testing.T) {
	s := setup{at: "12:03", endpoints: metered, meter: true, poll: leisurely, wiring: group("metered", 1, 2) + group("plain", 3, 4)}
	s.prepare = func(r *rig) { r.plc.Add(r.cab.NewLamps(sim.FirstLamp+2, 2, plain...)...) }
	run(t, s, func(r *rig) {
		got := r.reports("2026-06-01", 3)
		for _, name := range []string{"metered", "plain"} {
			r.near(got[name], "BURN.HOURS", 10, 0.01)
			r.near(got[name], "KWH.EST", 1.52, 0.04)
			r.near(got[name], "SAVED.KWH.EST", 0.48, 0.05)
			r.near(got[name], "COVERAGE", 100, 0)
		}
		r.near(got["metered"], "KWH", 1.52, 0)
		r.null(got["plain"], "KWH")
		r.null(got["all"], "KWH")
		r.near(got["all"], "LAMPS.TOTAL", 4, 0)
		r.near(got["all"], "LAMPS.MEASURED", 2, 0)
		r.near(got["all"], "CABINET.KWH", 3.04, 0)
	})
}

func TestEnergyThatCannotBeKnownIsNull(t *testing.T) {
	run(t, setup{at: "12:03", endpoints: plain, poll: leisurely}, func(r *rig) {
		all := r.reports("2026-06-01", 1)["all"]
		r.near(all, "BURN.HOURS", 10, 0.01)
		r.null(all, "KWH", "KWH.EST", "SAVED.KWH.EST")

		r.rewire("[faults]\nlamp_watts = 50")
		all = r.reports("2026-06-02", 1)["all"]
		r.null(all, "KWH")
		r.near(all, "KWH.EST", 0.76, 0)
		r.near(all, "SAVED.KWH.EST", 0.24, 0)
	})
}

func TestADeadLampSavesNothing(t *testing.T) {
	run(t, setup{at: "12:03", lamps: 1, endpoints: metered, poll: leisurely}, func(r *rig) {
		r.until("22:00")
		burnOut(r.lamps[0])
		all := r.reports("2026-06-01", 1)["all"]
		r.near(all, "BURN.HOURS", 3, 0.3)
		r.near(all, "KWH", 0.3, 0)
		r.near(all, "SAVED.KWH.EST", 0, 0.01)
	})
}

func TestAClearedRegisterIsNoMeasurement(t *testing.T) {
	run(t, setup{at: "12:03", lamps: 1, endpoints: metered, poll: leisurely}, func(r *rig) {
		r.until("22:00")
		clr := wan.Request{Verb: wan.Set, Device: sim.FirstLamp.String(), Endpoint: 2, Attrs: tables.Attrs{"CLR": tables.Number(1)}}
		if err := r.lights.Start(r.t.Context(), clr)().Err(); err != nil {
			r.t.Fatal(err)
		}
		all := r.reports("2026-06-01", 1)["all"]
		r.null(all, "KWH")
		r.near(all, "KWH.EST", 0.76, 0.02)
	})
}

func TestAnOutageCostsCoverageAndRepeatsNoNight(t *testing.T) {
	run(t, setup{at: "12:03", lamps: 1, endpoints: metered, poll: leisurely}, func(r *rig) {
		r.until("20:00")
		r.crash(2 * time.Hour)
		r.until("11:00")
		r.stop()
		r.until("13:00")
		r.start()
		time.Sleep(minute)
		r.crash(0)
		time.Sleep(minute)
		reports := r.take(&r.readings)
		if len(reports) != 1 {
			r.t.Fatal(asJSON(reports))
		}
		r.near(reports[0], "KWH", 0.76, 0)
		r.near(reports[0], "BURN.HOURS", 7.9, 0.15)
		r.near(reports[0], "COVERAGE", 87, 1)

		// What the lamp uses while the gateway is away for days belongs to no night.
		r.until("20:00")
		r.restart(40*time.Hour + 30*minute)
		time.Sleep(minute)
		part := r.take(&r.readings)[0]
		r.null(part, "KWH")
		r.near(part, "KWH.EST", 0.1, 0.03)
		r.near(r.reports("2026-06-04", 1)["all"], "KWH", 0.76, 0)
	})
}

func TestAClockThatStepsRepeatsNoNight(t *testing.T) {
	run(t, setup{at: "11:50", lamps: 1, endpoints: metered, poll: leisurely}, func(r *rig) {
		r.reports("2026-05-31", 1)
		r.clock.Step(r.clock.Now().Add(-10 * minute))
		r.reports("", 0)
		r.clock.Step(r.clock.Now().Add(-48 * time.Hour))
		r.reports("2026-05-30", 1)
		r.reports("", 0)

		right := r.clock.Now()
		r.clock.Step(time.Unix(0, 0))
		time.Sleep(time.Hour)
		r.clock.Step(right.Add(time.Hour))
		r.near(r.reports("2026-06-01", 1)["all"], "COVERAGE", 96, 0)
		r.expect(0)
	})
}

func TestPartOfANightIsNoMeasurement(t *testing.T) {
	run(t, setup{at: "12:03", endpoints: metered, meter: true, poll: leisurely, wiring: group("well", 2)}, func(r *rig) {
		silence := func(dead bool) { r.lamps[0].SetDead(dead); r.meter.SetDead(dead) }
		r.until("21:00")
		silence(true)
		for _, night := range []string{"2026-06-01", "2026-06-02"} { // without its end, and without its beginning
			got := r.reports(night, 2)
			r.near(got["well"], "KWH", 0.76, 0)
			r.near(got["all"], "LAMPS.MEASURED", 1, 0)
			r.null(got["all"], "KWH")
			if kWh, ok := got["all"].Attrs["CABINET.KWH"]; ok {
				r.t.Errorf("the cabinet is said to have used %v kWh in the night of %s", kWh, night)
			}
			r.until("21:00")
			silence(false)
		}
		r.near(r.reports("2026-06-03", 2)["all"], "CABINET.KWH", 1.52, 0)
	})
}

func TestLampsWithNoPowerByDayAreMeasured(t *testing.T) {
	s := setup{at: "12:03", lamps: 1, endpoints: metered, poll: devices.Poll{State: 3 * minute, Events: time.Hour, Readings: 24 * time.Hour}}
	s.program = "[[program]]\ngroup = 'all'\nsteps = [{ at = '19:00', level = 100 }, { at = '20:00', level = 0 }]"
	s.prepare = func(r *rig) { unplug(r.lamps[0]) }
	run(t, s, func(r *rig) {
		for _, night := range []string{"2026-06-01", "2026-06-02"} {
			r.until("18:59")
			plugIn(r.lamps[0])
			r.until("19:58") // the contactor's clock is fast
			unplug(r.lamps[0])
			r.until("09:00")
			r.crash(0)
			r.near(r.reports(night, 1)["all"], "KWH", 0.1, 0.015)
		}
	})
}

func TestACabinetsRegisterThatIsIdleOrLeapsIsNoMeasurement(t *testing.T) {
	for name, alter := range map[string]func(tables.Attrs){
		"idle": func(attrs tables.Attrs) { attrs["KWH"] = tables.Number(0) },
		"another meter": func(attrs tables.Attrs) {
			if kWh, _ := attrs["KWH"].Number(); kWh > 0.5 {
				attrs["KWH"] = tables.Number(kWh + 5000)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, setup{at: "12:03", lamps: 1, endpoints: plain, meter: true, poll: leisurely, alter: alter}, func(r *rig) {
				if kWh, ok := r.reports("2026-06-01", 1)["all"].Attrs["CABINET.KWH"]; ok {
					r.t.Errorf("the cabinet is said to have used %v kWh", kWh)
				}
			})
		})
	}
}

func TestACabinetsMeterThatGivesOnlyErrorsIsNoMeasurement(t *testing.T) {
	run(t, setup{at: "16:00", lamps: 1, endpoints: plain, meter: true, poll: leisurely}, func(r *rig) {
		r.until("21:00")
		r.meter.Refuse(fieldproto.CodeDeviceMalformed)
		if kWh, ok := r.reports("2026-06-01", 1)["all"].Attrs["CABINET.KWH"]; ok {
			r.t.Errorf("the cabinet is said to have used %v kWh", kWh)
		}
	})
}
