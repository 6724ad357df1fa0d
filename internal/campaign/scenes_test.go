package campaign

import (
	"bytes"
	"fmt"
	"os"
	"syscall"
	"testing"
	"time"

	"lampgate/internal/sim/line"
	"lampgate/internal/sim/mqttsim"
)

// play runs a scene with the first seed, or in the long campaign with several.
func play(t *testing.T, p pace, scene func(*box)) {
	t.Helper()
	for i := range pick[uint64](1, 5) {
		t.Run(fmt.Sprint("seed ", *seed+i), func(t *testing.T) { simulate(t, *seed+i, p, scene) })
	}
}

// pick returns what the short or the long campaign uses.
func pick[T any](short, inLong T) T {
	if *long {
		return inLong
	}
	return short
}

func TestEachFault(t *testing.T) {
	for _, f := range passing {
		t.Run(f.name, func(t *testing.T) {
			play(t, usual, func(b *box) {
				b.start()
				b.sleep(b.upTo(time.Minute))
				f.play(b)
				b.sleep(time.Minute)
				b.verdict()
			})
		})
	}
}

// storm plays n faults at random, on a line that is never quite clean.
func (b *box) storm(n int) {
	for range n {
		b.plc.Line.SetFaults(line.Faults{Loss: 0.01, Corrupt: 0.01, Repeat: 0.01, Noise: 0.01})
		f := passing[b.dice.IntN(len(passing))]
		if *showLog {
			b.t.Log(b.now(), f.name)
		}
		f.play(b)
		b.sleep(lag + b.upTo(time.Minute))
	}
}

func TestAStormOfFaults(t *testing.T) {
	p := usual
	p.step = pick(p.step, 30*time.Minute) // so that the program lasts all day
	play(t, p, func(b *box) {
		b.start()
		b.storm(pick(3, 100))
		b.verdict()
	})
}

func TestAnEventListThatOverflowsIsCountedExactly(t *testing.T) {
	play(t, usual, func(b *box) {
		b.start()
		b.door.Trigger()
		b.sleep(spell)
		b.excuse(overflow)()
		b.unplug(func() {
			b.plc.Line.Unplug()
			for range eventCap + 10 {
				b.door.Trigger()
			}
		}, b.plc.Line.Plug, time.Minute)
		if r := b.verdict(); r.Alarms.Due-r.Alarms.Got < 10 {
			b.t.Errorf("the list did not overflow: %v", r.Alarms)
		}
	})
}

func TestAHarmedDatabase(t *testing.T) {
	for name, harm := range harms {
		t.Run(name, func(t *testing.T) {
			play(t, usual, func(b *box) {
				b.start()
				b.sleep(time.Minute)
				harmed, offline := b.excuse(damaged), b.excuse(deaf)
				b.setUplink(mqttsim.Down)
				b.sleep(spell) // a backlog to lose
				b.powerCycle(func() {
					b.harmDatabase(harm)
					b.setUplink(mqttsim.Up)
				})
				b.awaitNews(1, "STORE", `"damaged"`)
				harmed()
				offline()
				b.sleep(spell)
				b.verdict()
			})
		})
	}
}

func TestABootOnAReadOnlyDiskStillSendsTheBacklog(t *testing.T) {
	play(t, usual, func(b *box) {
		b.start()
		b.excuse(renumbered)()
		offline := b.excuse(deaf)
		b.setUplink(mqttsim.Down)
		b.sleep(spell)
		b.powerCycle(func() {
			b.disk.Store(new(syscall.EROFS))
			b.setUplink(mqttsim.Up)
		})
		offline()
		b.awaitNews(1, "STORE", `"failed"`)
		b.sleep(spell)
		b.verdict()
	})
}

func TestANewerDatabaseIsReportedAndLeftUntouched(t *testing.T) {
	simulate(t, *seed, usual, func(b *box) {
		newer := b.installNewerDatabase()
		b.start()
		b.awaitNews(1, "STORE", `"failed"`)
		b.sleep(spell)
		b.verdict()
		b.halt()
		if now, _ := os.ReadFile(b.database()); !bytes.Equal(now, newer) {
			t.Error("the file was changed")
		}
	})
}

func TestAClockThatStartsIn1970(t *testing.T) {
	// The modem that sets the clock also opens the uplink, or did so long before.
	for name, uplink := range map[string]mqttsim.Mode{"offline": mqttsim.Down, "online": mqttsim.Up} {
		t.Run(name, func(t *testing.T) {
			play(t, usual, func(b *box) {
				b.start()
				b.sleep(time.Minute)
				unset, offline := b.excuse(timeless), b.excuse(dead)
				b.kill()
				b.wall.Step(time.Unix(0, 0))
				b.setUplink(uplink)
				b.boot()
				b.sleep(spell)
				if level := b.street[0].Level(); level != highest {
					b.t.Errorf("with no clock, a lamp is at %v", level)
				}
				if uplink == mqttsim.Up {
					b.awaitControl()
				}
				b.wall.Step(b.now())
				b.setUplink(mqttsim.Up)
				b.awaitControl()
				b.awaitNews(1, "TIME", `"unset"`)
				b.awaitNews(1, "TIME", `"ok"`)
				offline()
				unset()
				b.sleep(spell)
				if r := b.verdict(); (r.Marked > 0) != (uplink == mqttsim.Up) {
					b.t.Errorf("%d records are marked", r.Marked)
				}
			})
		})
	}
}

func TestDaysOffline(t *testing.T) {
	days := time.Duration(pick(1, 30)) * 24 * time.Hour
	slow := pace{
		events: 30 * time.Second, state: time.Hour, readings: 15 * time.Minute,
		keepalive: 30 * time.Second, timeout: 10 * time.Second,
		alarm: 2 * time.Hour, command: 2 * time.Hour, patience: 20 * time.Second, step: 30 * time.Minute,
	}
	simulate(t, *seed, slow, func(b *box) {
		b.broker.Rate = pick(1000, 2000) // a poor modem, which still carries the stored alarms in time
		b.start()
		offline := b.excuse(deaf)
		b.setUplink(mqttsim.Down)
		b.sleep(days / 2)
		down := b.excuse(blind)
		b.kill()
		b.boot()
		b.sleep(time.Minute)
		down()
		b.sleep(days / 2)
		b.setUplink(mqttsim.Up)
		b.await("the gateway connected", func() bool { return b.gateway.Uplink().Listening })
		offline()

		alarmsCame := func() bool { r := b.audit(b.began, nil); return r.Alarms.Got == r.Alarms.Due }
		b.await("the stored alarms came", alarmsCame)
		before := b.gateway.Uplink().Readings
		b.awaitControl()
		if passed := before - b.gateway.Uplink().Readings; passed > 20 {
			b.t.Errorf("%d stored readings went ahead of two replies", passed)
		}
		b.door.Trigger()
		b.await("a live alarm came", alarmsCame)
		if b.gateway.Uplink().Readings < before/2 {
			b.t.Error("the stored readings went ahead of a live alarm")
		}
		b.sleep(days / 10)
		if r := b.verdict(); r.Readings.Due < 4*int(days/slow.readings) || r.Readings.Got < r.Readings.Due-4 {
			b.t.Errorf("readings: %v", r.Readings)
		}
	})
}

// DREAMS reads its meter each second, which makes a month too dear even on a fake clock.
func TestDaysOfflineWithDREAMS(t *testing.T) {
	if !*long {
		t.Skip("only in the long campaign")
	}
	p := usual
	p.dreams, p.readings, p.step = 15*time.Minute, 15*time.Minute, 30*time.Minute
	p.alarm, p.command = 10*time.Minute, 10*time.Minute
	simulate(t, *seed, p, func(b *box) {
		b.start()
		b.breakUplink(mqttsim.Down, 48*time.Hour)
		b.sleep(time.Hour)
		if r := b.verdict(); r.Snapshots.Got < 2*96 {
			b.t.Errorf("snapshots: %v", r.Snapshots)
		}
	})
}
