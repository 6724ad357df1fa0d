package faults_test

import (
	"flag"
	"runtime"
	"strings"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/sim"
	"lampgate/tables"
)

var full = flag.Bool("full", false, "run the long simulations that docs/faults.md cites")

// TestMain uses one processor, as the gateway does. On a fake clock a second
// one only passes goroutines back and forth, which costs half as much again.
func TestMain(m *testing.M) {
	runtime.GOMAXPROCS(1)
	m.Run()
}

var (
	metered = []sim.Endpoint{sim.Dimmer(), sim.Meter()}
	plain   = []sim.Endpoint{sim.Dimmer()}
)

func fail(f sim.Fault) func(*rig) { return func(r *rig) { r.lamps[0].Fail(f) } }

// stickAt has the first lamp take a level, and no other after that.
func stickAt(level float64) func(*rig) {
	return func(r *rig) {
		r.deaf.Store(true)
		r.lamps[0].Operate(1, tables.Attrs{"LEVEL": tables.Number(level)})
	}
}

func unstick(r *rig) {
	r.deaf.Store(false)
	r.lamps[0].Operate(1, tables.Attrs{"LEVEL": tables.Number(r.lamps[1].Level())})
}

func TestEachFaultIsReportedOnceAndInTime(t *testing.T) {
	seeds := 1
	if *full {
		seeds = 60
	}
	for seed := range seeds {
		injectEach(t, seed)
	}
}

// The times are those that docs/faults.md states. The seed picks the noise,
// the flicker, and the second of the state period in which a fault comes.
func injectEach(t *testing.T, seed int) {
	for _, c := range []struct {
		want         string
		setup        setup
		warm         time.Duration // for what must be learnt first
		inject, mend func(*rig)
		start, end   time.Duration
		figures      map[string]float64
	}{{
		want:   "lampFailure/power 1",
		inject: fail(sim.BurntOut), mend: fail(sim.Healthy), start: 6 * minute, end: 6 * minute,
		figures: map[string]float64{"W": 0, "LEVEL": 100},
	}, {
		want: "lampFailure/health 1", setup: setup{endpoints: []sim.Endpoint{sim.Switch(), sim.LEDStatus()}},
		inject: func(r *rig) { r.lamps[0].SetHealth(50) }, mend: func(r *rig) { r.lamps[0].SetHealth(100) },
		start: 6 * minute, end: 6 * minute, figures: map[string]float64{"HEALTH": 50, "LIMIT": 80},
	}, {
		want: "lampUnexpectedOn/power 1", setup: setup{at: "09:00", endpoints: metered},
		inject: fail(sim.StuckOn), mend: fail(sim.Healthy), start: 6 * minute, end: 6 * minute,
		figures: map[string]float64{"W": 100, "LEVEL": 0},
	}, {
		want: "lampFailure/level 1", setup: setup{endpoints: plain},
		inject: stickAt(0), mend: unstick, start: 6 * minute, end: 6 * minute, figures: map[string]float64{"LEVEL": 0, "TARGET": 100},
	}, {
		want: "lampUnexpectedOn/level 1", setup: setup{at: "09:00", endpoints: plain},
		inject: stickAt(100), mend: unstick, start: 6 * minute, end: 6 * minute, figures: map[string]float64{"LEVEL": 100, "TARGET": 0},
	}, {
		want: "dimmingFailure/level 1", setup: setup{endpoints: plain},
		inject: stickAt(40), mend: unstick, start: 6 * minute, end: 6 * minute, figures: map[string]float64{"LEVEL": 40, "TARGET": 100},
	}, {
		want: "communicationFailure/unlisted 1", setup: setup{endpoints: plain, poll: devices.Poll{Events: 30 * time.Second}},
		inject: func(r *rig) { r.plc.Remove(r.lamps[0]) }, mend: func(r *rig) { r.plc.Add(r.lamps[0]) },
		start: 7 * minute, end: 7 * minute,
	}, {
		want: "cyclingFailure 1", setup: setup{endpoints: metered},
		inject: fail(sim.Cycling), mend: fail(sim.Healthy), start: 20 * minute, end: 63 * minute,
	}, {
		want: "dimmingFailure/power 1", setup: setup{at: "22:55", endpoints: metered}, warm: 4 * minute,
		inject: fail(sim.IgnoresDimming), mend: fail(sim.Healthy), start: 6 * minute, end: 6 * minute,
		figures: map[string]float64{"W": 100, "W.NORMAL": 60, "LEVEL": 60},
	}, {
		want: "communicationFailure 1", setup: setup{endpoints: plain},
		inject: func(r *rig) { r.lamps[0].SetDead(true) }, mend: func(r *rig) { r.lamps[0].SetDead(false) },
		start: 7 * minute, end: 7 * minute,
	}, {
		want: "communicationFailure/unreadable 1", setup: setup{endpoints: metered},
		inject: func(r *rig) { r.lamps[0].Refuse(fieldproto.CodeDeviceMalformed) }, mend: func(r *rig) { r.lamps[0].Refuse(fieldproto.CodeOK) },
		start: 11 * minute, end: 7 * minute,
	}, {
		want: "communicationFailure [1 2 3]", setup: setup{lamps: 5, endpoints: plain},
		inject: func(r *rig) { each(r.lamps[:3], unplug) }, mend: func(r *rig) { each(r.lamps, plugIn) },
		start: 7 * minute, end: 7 * minute,
	}, {
		want: "communicationFailure/link [1 2]", setup: setup{meter: true, endpoints: plain},
		inject: func(r *rig) { r.plc.Line.Unplug() }, mend: func(r *rig) { r.plc.Line.Plug() },
		start: 6 * minute, end: 6 * minute,
	}, {
		want: "cabinetDoorOpen D1", setup: setup{door: true, endpoints: plain, poll: devices.Poll{Events: time.Second}},
		inject: func(r *rig) { r.door.SetOpen(true) }, mend: func(r *rig) { r.door.SetOpen(false) },
		start: 2 * time.Second, end: 6 * minute,
	}, {
		want: "supplyLoss A1 [1 2 3]", setup: setup{lamps: 3, meter: true, door: true}, warm: 20 * minute,
		inject: func(r *rig) { r.cab.SetSupply(false) }, mend: func(r *rig) { r.cab.SetSupply(true) },
		start: 6 * minute, end: 6 * minute,
	}, {
		want: "supplyVoltageTooHigh A1", setup: setup{meter: true, endpoints: metered},
		inject: func(r *rig) { r.cab.SetVoltage(250) }, mend: func(r *rig) { r.cab.SetVoltage(220) },
		start: 6 * minute, end: 6 * minute, figures: map[string]float64{"V": 250, "LIMIT": 242},
	}, {
		want: "supplyVoltageTooLow [1 2 3]", setup: setup{lamps: 3, endpoints: metered},
		inject: func(r *rig) { r.cab.SetVoltage(120) }, mend: func(r *rig) { r.cab.SetVoltage(220) },
		start: 6 * minute, end: 6 * minute,
	}, {
		want: "powerFactorTooLow A1", setup: setup{meter: true, endpoints: metered}, warm: 5 * minute,
		inject: func(r *rig) { r.cab.SetPowerFactor(0.6) }, mend: func(r *rig) { r.cab.SetPowerFactor(0.95) },
		start: 6 * minute, end: 6 * minute, figures: map[string]float64{"PF": 60, "LIMIT": 80},
	}, {
		want: "totalPowerTooLow A1", setup: setup{lamps: 8, meter: true, endpoints: plain}, warm: 15 * minute,
		inject: func(r *rig) { each(r.lamps[:2], burnOut) }, mend: func(r *rig) { each(r.lamps, mend) },
		start: 9 * minute, end: 9 * minute, figures: map[string]float64{"LAMPS.OUT.EST": 2, "W": 600, "W.NORMAL": 800},
	}, {
		want: "totalPowerTooHigh/theft A1", setup: setup{at: "04:50", lamps: 6, meter: true, endpoints: plain}, warm: 25 * minute,
		inject: func(r *rig) { r.cab.SetForeignLoad(120) }, mend: func(r *rig) { r.cab.SetForeignLoad(0) },
		start: 9 * minute, end: 9 * minute, figures: map[string]float64{"W": 120, "W.NORMAL": 0},
	}, {
		want: "totalPowerTooHigh/contactor A1", setup: setup{at: "04:50", meter: true, endpoints: plain}, warm: 25 * minute,
		inject: func(r *rig) { each(r.lamps, func(l *sim.Device) { l.Fail(sim.StuckOn) }) }, mend: func(r *rig) { each(r.lamps, mend) },
		start: 9 * minute, end: 9 * minute, figures: map[string]float64{"W": 200},
	}} {
		t.Run(strings.ReplaceAll(c.want, "/", " "), func(t *testing.T) {
			c.setup.seed = uint64(seed)
			run(t, c.setup, func(r *rig) {
				r.expect(3*minute + time.Duration(seed)*time.Second + c.warm)
				injected := r.clock.Now()
				c.inject(r)
				start := r.expect(c.start, "start "+c.want)[0]
				for name, want := range c.figures {
					r.near(start, name, want, want*0.08)
				}
				r.expect(4 * minute)
				r.crash(minute)
				r.expect(10 * minute)
				open := r.Open()
				if len(open) != 1 || open[0].Since.Before(injected.Add(-time.Second)) || open[0].Since.After(start.Time) {
					r.t.Fatalf("injected at %v, and open is %s", injected, asJSON(open))
				}

				c.mend(r)
				end := r.expect(c.end, "end "+c.want)[0]
				if !end.Attrs["ID"].Equal(start.Attrs["ID"]) || !end.Attrs["SINCE"].Equal(start.Attrs["SINCE"]) {
					r.t.Errorf("%s does not pair with %s", asJSON(end), asJSON(start))
				}
				r.crash(0)
				if r.expect(6 * minute); len(r.Open()) > 0 {
					r.t.Errorf("still open: %s", asJSON(r.Open()))
				}
			})
		})
	}
}
