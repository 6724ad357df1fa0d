package devices_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/module"
	"lampgate/internal/sim"
	"lampgate/tables"
)

func eventCap(n int) sim.ModuleConfig { return sim.ModuleConfig{Config: module.Config{EventCap: n}} }

func trigger(d *sim.Device, times int) {
	for range times {
		d.Trigger()
	}
}

func TestFirstContactDeliversNothingAndARestartNeitherLosesNorRepeats(t *testing.T) {
	simulate(t, func(r *rig) {
		door := r.NewDevice(1, sim.Alarm(sim.DoorOpen))
		r.wire("plc", sim.ModuleConfig{}, door)
		trigger(door, 3)
		r.start(1500 * ms)
		r.equal("events", r.seen.events(), "[]")
		r.equal("COUNT", r.known(door, 1, "COUNT"), 3)

		door.SetOpen(true)
		wait(600 * ms)
		r.seen.with(func() {
			e := r.seen.raised[0]
			r.equal("event", fmt.Sprint(e.Ref, e.Cluster, e.Module, e.Gateway), "0000000000000001/1 152plcfalse")
		})
		r.equal("events", r.seen.events(), "[COUNT:4 TYPE:2]")
		r.equal("the read that follows", r.known(door, 1, "STAT"), 1)

		r.stop()
		trigger(door, 2)
		r.start(3 * second)
		r.equal("events", r.seen.events(), "[COUNT:5 TYPE:2 COUNT:6 TYPE:2]")
	})
}

func TestEventsAreOfferedAgainUntilTheJournalTakesThem(t *testing.T) {
	simulate(t, func(r *rig) {
		door := r.NewDevice(1, sim.Alarm(sim.DoorOpen))
		plc, _ := r.wire("plc", sim.ModuleConfig{}, door)
		r.start(second)
		plc.Line.Unplug()
		r.untilLink(devices.LinkDown)
		wait(0)
		r.seen.with(func() { r.seen.refusal = errors.New("no room") })
		plc.Line.Plug()
		door.Trigger()
		wait(10 * second)
		r.equal("events", r.seen.events(), "[EVT:404]")
		r.seen.with(func() { r.seen.refusal = nil })
		wait(5 * second)
		r.equal("events", r.seen.events(), "[EVT:200 COUNT:1 TYPE:2]")
	})
}

func TestLostEventsAreCountedAndReportingEndpointsAreRead(t *testing.T) {
	simulate(t, func(r *rig) {
		door, lamp := r.NewDevice(1, sim.Alarm(sim.DoorOpen)), r.NewLamps(2, 1)[0]
		_, spy := r.wire("plc", eventCap(2), door, lamp)
		r.start(1500 * ms)
		lamp.Operate(1, level(30))
		trigger(door, 4)
		spy.heard()
		wait(second)
		r.equal("events", r.seen.events(), "[LOST:3 COUNT:3 TYPE:2 COUNT:4 TYPE:2]")
		r.equal("the state whose event was lost", r.known(lamp, 1, "LEVEL"), 30)
		r.equal("reads of the meter, which reports nothing", only(spy.heard(), "get 2/2"), "[]")
	})
}

func TestModuleThatRestartsIsSeenEvenAtTheSameLATEST(t *testing.T) {
	for after, want := range []string{
		"[LOST:0 RESTARTED:true]",
		"[LOST:0 RESTARTED:true COUNT:3 TYPE:2]",
		"[LOST:0 RESTARTED:true COUNT:3 TYPE:2 COUNT:4 TYPE:2]",
		"[LOST:0 RESTARTED:true COUNT:3 TYPE:2 COUNT:4 TYPE:2 COUNT:5 TYPE:2]",
	} {
		simulate(t, func(r *rig) {
			door := r.NewDevice(1, sim.Alarm(sim.DoorOpen))
			plc, _ := r.wire("plc", sim.ModuleConfig{}, door)
			trigger(door, 2)
			r.start(1500 * ms)
			plc.Reboot(0)
			trigger(door, after)
			wait(3 * second)
			r.equal("events", r.seen.events(), want)
		})
	}
}

func TestModuleWithoutEventsWorks(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		r.wire("plc", eventCap(-1), lamp)
		r.start(5 * second)
		r.equal("set", r.set(lamp, 1, level(1)), 0)
		r.equal("events", r.seen.events(), "[]")
		r.equal("failures", r.link().Failures+r.link().BadTables, 0)
	})
}

func TestCAPThatLiesAndUnknownClustersDoNoHarm(t *testing.T) {
	simulate(t, func(r *rig) {
		plc, tamper := r.wire("plc", eventCap(2))
		tamper.overwrite(tables.EventListID, 0, 0xFF, 0xFF)
		r.start(1500 * ms)
		for i := range byte(3) {
			plc.Raise(tables.Event{Address: 5, Endpoint: 1, Cluster: 77, Data: [4]byte{i}})
		}
		wait(3 * second)
		r.equal("events", r.seen.events(), `[LOST:1 RAW:"01000000" RAW:"02000000"]`)
	})
}

// Events come in bursts, and between the pages of a list that is being read, across the wrap of SEQ.
func TestEveryEventIsDeliveredOnceInOrderOrIsCountedAsLost(t *testing.T) {
	for seed := range uint64(12) {
		simulate(t, func(r *rig) {
			dice := rand.New(rand.NewPCG(seed, 0))
			capacity := 1 + dice.IntN(20)
			cfg := eventCap(capacity)
			cfg.Protocol.MaxLen = uint16(32 + dice.IntN(80))
			door := r.NewDevice(1, sim.Alarm(sim.DoorOpen))
			plc, tamper := r.wire("plc", cfg, door)
			for range seed % 4 / 3 * 65400 {
				plc.Raise(tables.Event{Address: 9})
			}
			r.start(500 * ms)
			tamper.tell(lies{read: func(id, _ uint16, data []byte) ([]byte, fieldproto.Code) {
				if id == tables.EventListID && dice.IntN(3) == 0 {
					trigger(door, dice.IntN(1+dice.IntN(3*capacity)))
				}
				return data, fieldproto.CodeOK
			}})
			wait(100 * second)
			tamper.tell(lies{})
			wait(2 * second)
			raised := door.Trigger()
			wait(2 * second)

			next := 1.0
			for _, e := range r.seen.raised {
				lost, _ := e.Attrs["LOST"].Number()
				if count, isAlarm := e.Attrs["COUNT"].Number(); isAlarm && count != next || len(e.Attrs) == 2 && !isAlarm {
					r.Fatalf("seed %d: %v where COUNT %v was due", seed, e.Attrs, next)
				}
				next += max(lost, 1)
			}
			r.equal("events accounted for", next-1, raised)
		})
	}
}
