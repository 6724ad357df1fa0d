package gateway

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/clock"
	"lampgate/internal/lighting"
	"lampgate/internal/sim"
	"lampgate/wan"
)

func TestAProgramDrivesWhateverEachLampHas(t *testing.T) {
	onAvenue(t, "1 18:39:00", avenueProgram, nil, func(a *avenue) {
		a.until("1 18:39:20")
		a.levels("before sunset", "0 0 0 0")
		a.says(a.dimmer, "0 program")
		a.until("1 18:39:40")
		a.levels("after sunset", "90 100 90 90")
		a.says(a.relay, "90 program")
		a.jump("1 23:00:00")
		a.levels("at 23:00", "60 100 60 60")
		a.says(a.relay, "60 program") // though nothing was written to it
		a.jump("2 05:05:00")
		a.levels("after sunrise", "0 0 0 0")
		a.jump("1 20:00:00")
		a.levels("after the clock has gone back", "90 100 90 90")
		a.says(a.free, "null")
		if on := a.relay.Counts().Writes; on != 3 || a.free.Counts().Writes != 0 {
			t.Errorf("the relay was written %d times, and the lamp with no program %d", on, a.free.Counts().Writes)
		}
		for d, want := range map[*sim.Device]int{a.both: 90, a.relay: 100, a.free: 0, a.eye: -1} {
			device, _ := a.monitor.Device(d.Address())
			if level, known := lighting.Level(device, a.monitor.State); known != (want >= 0) || known != lighting.IsLamp(device) || known && level != want {
				t.Errorf("Level of %v: %d, %t", d.Address(), level, known)
			}
		}
	})
}

func TestALampThatIsRightIsNotWritten(t *testing.T) {
	onAvenue(t, "1 20:00:00", avenueProgram, nil, func(a *avenue) {
		before := a.writes()
		a.restart(nil)
		a.Reload(a.parse(a.wiring))
		time.Sleep(10 * time.Minute)
		if n := a.writes() - before; n != 0 || before == 0 {
			t.Errorf("%d writes at first, and %d more", before, n)
		}
	})
	dimmerUp := func(a *avenue, _ *Options) { a.both.Operate(1, numbers("LEVEL", 100)) }
	onAvenue(t, "1 13:00:00", avenueProgram+"[lighting]\ntimers = 'off'", dimmerUp, func(a *avenue) {
		if n := a.writes(); n != 0 {
			t.Errorf("%d writes to lamps that were dark by day", n)
		}
	})
}

func TestEachLampReturnsToItsTarget(t *testing.T) {
	onAvenue(t, "1 22:59:00", avenueProgram, nil, func(a *avenue) {
		a.dimmer.SetDead(true)
		a.rgb.Refuse(fieldproto.CodeDeviceOutOfRange)
		a.until("1 23:01:00")
		a.levels("with two commands missed", "90 100 60 90")
		a.dimmer.SetDead(false)
		a.rgb.Refuse(fieldproto.CodeOK)
		time.Sleep(2 * time.Minute)
		a.levels("once they answer", "60 100 60 60")

		a.both.PowerCycle()
		time.Sleep(time.Minute)
		a.levels("after a power cut", "60 100 60 60")

		a.relay.Operate(1, numbers("SWITCH", 0))
		time.Sleep(time.Second)
		a.levels("after a hand on the switch", "60 100 60 60")

		a.restart(func() { a.clock.Step(june("2 09:00:00")) })
		a.levels("after sleeping through sunrise", "0 0 0 0")

		a.plc.Remove(a.dimmer)
		time.Sleep(5 * time.Second)
		a.dimmer.PowerCycle()
		a.plc.Add(a.dimmer)
		time.Sleep(5 * time.Second)
		a.levels("after leaving the list and joining it", "0 0 0 0")
	})
}

const eyeRule = "[[light_sensor]]\nsensor = 'eye'\n" // on below 30 lx, off above 60, within 30m, after 1m

func lux(n float64) func(*avenue, *Options) { return func(a *avenue, _ *Options) { a.eye.SetLux(n) } }

func TestALightSensorMovesTheSwitchingWithinItsWindow(t *testing.T) {
	const slowPoll = "[poll]\nstate = '1h'\n"
	onAvenue(t, "1 18:08:00", avenueProgram+eyeRule+slowPoll, lux(5), func(a *avenue) {
		a.levels("in a storm before the window", "0 0 0 0")
		a.until("1 18:09:40")
		a.levels("as the window opens", "90 100 90 90")
		a.says(a.dimmer, "90 sensor")
		a.eye.SetLux(500)
		time.Sleep(3 * time.Minute)
		a.Reload(a.parse(a.wiring))
		a.levels("when they light their own sensor", "90 100 90 90")

		a.eye.SetLux(5)
		a.jump("2 05:05:00")
		a.levels("bright before", "0 0 0 0")
	})
	onAvenue(t, "1 18:40:00", avenueProgram+eyeRule+slowPoll, lux(200), func(a *avenue) {
		a.levels("in a bright dusk", "0 0 0 0")
		a.says(a.dimmer, "0 sensor")
		a.eye.SetLux(45)
		time.Sleep(3 * time.Minute)
		a.eye.SetLux(5)
		time.Sleep(45 * time.Second)
		a.eye.SetLux(45)
		time.Sleep(time.Minute)
		a.levels("between the thresholds, and after a passing shadow", "0 0 0 0")
		a.restart(func() { a.eye.SetLux(200) })
		if n := a.dimmer.Counts().Writes; n != 0 {
			t.Errorf("the lamps were written %d times", n)
		}
		a.jump("1 19:09:00")
		a.levels("before the window closes", "0 0 0 0")
		a.until("1 19:09:40")
		a.levels("when it has", "90 100 90 90")
		a.says(a.dimmer, "90 program")
	})
	onAvenue(t, "2 05:05:00", avenueProgram+eyeRule, lux(5), func(a *avenue) {
		a.eye.SetLux(45)
		time.Sleep(3 * time.Minute)
		a.levels("in a dark dawn", "60 100 60 60")
		a.eye.SetLux(70)
		time.Sleep(85 * time.Second)
		a.levels("once it is light", "0 0 0 0")
	})
}

func TestADeadLightSensorLeavesItToTheSun(t *testing.T) {
	for name, kill := range map[string]func(*avenue){
		"silent":   func(a *avenue) { a.eye.SetDead(true) },
		"no value": func(a *avenue) { a.eye.SetLux(-1) },
		"unlisted": func(a *avenue) { a.plc.Remove(a.eye) },
	} {
		onAvenue(t, "1 18:33:00", avenueProgram+eyeRule, lux(200), func(a *avenue) {
			kill(a)
			a.until("1 18:39:20")
			a.levels(name+", before sunset", "0 0 0 0")
			a.until("1 18:39:40")
			a.levels(name+", after sunset", "90 100 90 90")
			a.says(a.dimmer, "90 fallback")
		})
	}
	onAvenue(t, "1 15:00:00", avenueProgram+eyeRule, lux(15000), func(a *avenue) {
		a.eye.SetLux(-1) // which is also how sunshine reads
		a.jump("1 18:39:00")
		a.until("1 18:39:40")
		a.levels("dead since the afternoon", "90 100 90 90")
		a.says(a.dimmer, "90 fallback")
	})
}

func TestABootWithNoClockAndASlowModuleChangesNothing(t *testing.T) {
	onAvenue(t, "1 13:00:00", avenueProgram+eyeRule, lux(5000), func(a *avenue) {
		a.answers(0, "set/dimmer/1", `"attrs":{"LEVEL":10}`)
		before := a.writes()
		a.restart(func() { a.clock.Step(june("unset")); a.plc.Line.Silence(45 * time.Second) })
		time.Sleep(time.Minute)
		if a.levels("once the module answers", "10 0 0 0"); a.writes() != before {
			t.Errorf("%d writes before the sensor had been read", a.writes()-before)
		}
		a.eye.SetDead(true)
		time.Sleep(time.Minute)
		a.levels("while the sensor is dead", "10 100 90 90")
		a.eye.SetLux(5)
		a.eye.SetDead(false)
		time.Sleep(3 * time.Minute)
		a.levels("when it returns, and finds it dark", "90 100 90 90")
	})
}

func TestWithNoClockTheLampsBurnOrFollowTheSensor(t *testing.T) {
	onAvenue(t, "unset", avenueProgram, nil, func(a *avenue) {
		a.levels("with no sensor", "90 100 90 90")
		a.says(a.dimmer, "90 fallback")
		if n := a.both.Counts().Writes; n != 2 {
			t.Errorf("%d writes: the timer has been given a false time", n)
		}
		a.jump("1 13:00:00")
		a.levels("once the clock is set", "0 0 0 0")
	})
	onAvenue(t, "unset", avenueProgram+eyeRule, lux(15000), func(a *avenue) {
		a.says(a.dimmer, "0 sensor")
		a.eye.SetLux(80000)
		time.Sleep(10 * time.Minute)
		if a.levels("in sunshine beyond the sensor's range", "0 0 0 0"); a.writes() != 0 {
			t.Error("the lamps were lit before the sensor had been read")
		}
		a.answers(0, "set/dimmer/1", `"attrs":{"LEVEL":10}`)
		a.eye.SetLux(5)
		time.Sleep(85 * time.Second)
		a.levels("in the dark, which ends the override", "90 100 90 90")
		a.eye.SetLux(500)
		time.Sleep(85 * time.Second)
		a.levels("by day", "0 0 0 0")
		a.eye.SetDead(true)
		time.Sleep(time.Minute)
		a.levels("when the sensor dies", "90 100 90 90")
	})
}

func TestMotionRaisesAGroupForItsHoldTime(t *testing.T) {
	const rule = "[[motion]]\ngroup = 'street'\nsensors = ['pir']\nhold = '1m'\n"
	onAvenue(t, "1 23:30:00", avenueProgram+rule, nil, func(a *avenue) {
		move := func() { a.pir.Trigger(); time.Sleep(time.Second) }
		a.answers(0, "set/rgb/1", `"attrs":{"TARGET":20},"for":"3m"`)
		move()
		a.levels("on motion", "100 100 100 20")
		a.says(a.dimmer, "100 sensor")
		time.Sleep(40 * time.Second)
		move()
		time.Sleep(55 * time.Second)
		a.levels("within the renewed hold", "100 100 100 20")
		time.Sleep(5 * time.Second)
		a.levels("after it", "60 100 60 20")

		a.pir.SetOpen(true)
		time.Sleep(3 * time.Minute)
		a.levels("while the sensor stays triggered", "100 100 100 100")
		a.pir.SetOpen(false)
		a.jump("2 10:00:00")
		move()
		a.levels("by day", "0 0 0 0")
	})
	onAvenue(t, "1 13:00:00", rule+"by_day = true\nlevel = 70", nil, func(a *avenue) {
		a.pir.Trigger()
		time.Sleep(time.Second)
		a.levels("in a garage with no program", "70 100 70 70")
		time.Sleep(time.Minute)
		a.levels("when all is still", "0 0 0 0")
	})
}

func TestTimersSwitchWhenTheGatewayIsDead(t *testing.T) {
	timer := func(a *avenue, name, want string) {
		t.Helper()
		if got := a.both.Attrs(3)[name].String(); got != want {
			t.Errorf("the timer's %s is %s, want %s", name, got, want)
		}
	}
	onAvenue(t, "1 13:00:00", avenueProgram, nil, func(a *avenue) {
		timer(a, "CLOCK", `"13:00"`)
		timer(a, "DATA", "[]")
		a.answers(0, "set/both/3", `"attrs":{"CLOCK":"01:00"}`)
		time.Sleep(2 * time.Minute)
		timer(a, "CLOCK", `"01:02"`)
	})
	onAvenue(t, "1 13:00:00", avenueProgram+eyeRule+"[lighting]\ntimers = 'times'", nil, func(a *avenue) {
		timer(a, "DATA", `[{"at":"05:34","on":false},{"at":"19:10","on":true}]`)
	})
	onAvenue(t, "1 13:00:00", avenueProgram+"[lighting]\ntimers = 'times'", nil, func(a *avenue) {
		timer(a, "DATA", `[{"at":"05:04","on":false},{"at":"18:40","on":true}]`)
		before := a.writes()
		if time.Sleep(10 * time.Minute); a.writes() != before {
			t.Error("a timer that is right was written again")
		}
		a.both.PowerCycle()
		time.Sleep(time.Minute)
		timer(a, "CLOCK", `"13:10"`) // it was set to the minute that had begun
		a.jump("21 12:00:00")
		timer(a, "DATA", `[{"at":"05:06","on":false},{"at":"18:47","on":true}]`)
		a.stop()
		a.until("21 18:48:00")
		a.levels("at dusk", "0 0 100 0")
		a.until("22 05:07:00")
		a.levels("at dawn", "0 0 0 0")
	})
}

func TestABlinkRestoresTheLampAndIsNoOverride(t *testing.T) {
	onAvenue(t, "1 20:00:00", avenueProgram, nil, func(a *avenue) {
		blink := func(ctx context.Context, d *sim.Device) <-chan error {
			done := make(chan error, 1)
			go func() { done <- a.Lighting().Blink(ctx, d.Address()) }()
			time.Sleep(500 * time.Millisecond)
			return done
		}
		a.free.Operate(1, numbers("LEVEL", 35))
		for _, d := range []*sim.Device{a.both, a.relay, a.free} {
			before, done, changes := d.Level(), blink(context.Background(), d), 0
			for last := before; a.Lighting().Blinking(d.Address()); time.Sleep(100 * time.Millisecond) {
				if (d.Level() > 0) != (last > 0) {
					changes++
				}
				last = d.Level()
			}
			if err := <-done; err != nil || changes != 6 || d.Level() != before {
				t.Errorf("%v: %v, %d changes, from %g to %g", d.Address(), err, changes, before, d.Level())
			}
		}
		a.says(a.both, "90 program")

		ctx, cancel := context.WithCancel(context.Background())
		done := blink(ctx, a.free)
		if cancel(); <-done == nil || a.free.Level() != 0 || a.free.Attrs(1)["LEVEL"].String() != "35" {
			t.Errorf("a blink that was given up left %v", a.free.Attrs(1))
		}

		done = blink(context.Background(), a.both)
		a.answers(0, "set/both/1", `"attrs":{"LEVEL":25}`)
		if <-done == nil {
			t.Error("a blink that was cut short reports success")
		}
		a.levels("after a set during a blink", "90 100 25 90")

		a.rgb.SetDead(true)
		ok, failed, err := a.Lighting().BlinkGroup(context.Background(), "all")
		if err != nil || ok != 4 || len(failed) != 1 || failed[0].Code != wan.CodeNoAnswer {
			t.Errorf("the group: %d, %v, %v", ok, failed, err)
		}
	})
}

// On this line, a lamp's read or write takes about a twelfth of a second.
func TestLampsAreLitBeforeTheirMetersAreRead(t *testing.T) {
	const lamps = 96
	synctest.Test(t, func(t *testing.T) {
		cab := sim.NewCabinet(1)
		t.Cleanup(cab.Close)
		plc := cab.NewModule(sim.ModuleConfig{Latency: 20 * time.Millisecond, Link: fieldproto.Config{Baud: 9600}})
		plc.Add(cab.NewLamps(sim.FirstLamp, lamps)...)
		wiring := baseWiring + "baud = 9600\n" + strings.Replace(avenueProgram, "street", "all", 1)
		startRig(t, wiring, Options{Clock: clock.At(june("1 20:00:00")), Links: map[string]Dialer{"plc": plc.Dial}})
		start := time.Now()
		for cab.Watts() < lamps*90-1 {
			if time.Sleep(time.Second); time.Since(start) > lamps*time.Second/4 {
				t.Fatalf("after %v the street draws only %g W", time.Since(start), cab.Watts())
			}
		}
		t.Log("lit after", time.Since(start))
	})
}
