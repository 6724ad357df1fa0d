package devices_test

import (
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/module"
	"lampgate/internal/sim"
	"lampgate/tables"
)

func TestDevicesComeGoAndChangeWhileRunning(t *testing.T) {
	simulate(t, func(r *rig) {
		plc, _ := r.wire("plc", sim.ModuleConfig{Config: module.Config{AnnounceDevices: true}})
		r.start(second)
		lamps := r.dimmers(3)
		r.equal("unlisted", r.set(lamps[0], 1, level(1)), 0x41)
		plc.Add(lamps...)
		wait(1100 * ms)
		r.equal("read when it appears", r.known(lamps[2], 1, "LEVEL"), 0)

		relay := r.NewDevice(2, sim.Switch(), sim.Timer(2))
		plc.Remove(lamps[0])
		plc.Add(relay)
		wait(1100 * ms)
		r.equal("addresses", r.Addresses(), "[0000000000000002 0000000000000003]")
		r.equal("removed", r.known(lamps[0], 1, "LEVEL"), "unread")
		r.equal("replaced", r.known(relay, 1, "SWITCH")+r.known(relay, 2, "CAP"), "02")

		plc.Remove(relay, lamps[2])
		wait(time.Minute)
		r.equal("lists", r.seen.listed(), "[plc:0 plc:3 plc:2 plc:0]")
		r.equal("events", r.seen.events(), "[]")
	})
}

func TestListThatChangesWhileItIsReadIsReadAgain(t *testing.T) {
	simulate(t, func(r *rig) {
		lamps := r.dimmers(41)
		plc, tamper := r.wire("plc", sim.ModuleConfig{Config: module.Config{Protocol: tables.Protocol{MaxLen: 32}}}, lamps[:40]...)
		changed := false
		tamper.tell(lies{read: func(id, offset uint16, data []byte) ([]byte, fieldproto.Code) {
			if id == tables.DeviceListID && offset > 100 && !changed { // the same SIZE and COUNT, shifted by one
				changed = true
				plc.Remove(lamps[0])
				plc.Add(lamps[40])
			}
			return data, fieldproto.CodeOK
		}})
		r.start(second)
		r.equal("lists", r.seen.listed(), "[plc:40]")
		r.equal("first and last", []tables.Address{r.Addresses()[0] - 2, r.Addresses()[39] - 41}, make([]tables.Address, 2))
	})
}

func TestLyingListLeavesTheLastSoundOne(t *testing.T) {
	for name, lie := range map[string][]byte{
		"COUNT too high": {0, 20, 0, 9},
		"SIZE too high":  {1, 0, 0, 2},
		"SIZE at most":   {0xFF, 0xFF, 0, 2},
		"no EOF":         {0, 19, 0, 2},
	} {
		simulate(t, func(r *rig) {
			lamps := r.dimmers(2)
			_, tamper := r.wire("plc", sim.ModuleConfig{}, lamps...)
			r.start(second)
			tamper.overwrite(tables.DeviceListID, 4, lie...)
			wait(10 * second)
			r.equal(name+": set", r.set(lamps[1], 1, level(1)), 0)
			r.equal(name+": discards", r.link().BadTables, 1)
			r.equal(name+": lists", r.seen.listed(), "[plc:2]")
			r.contains("log", r.seen.logged(), "the device list is malformed")
		})
	}
}

func TestAddressTwiceInAListIsOneDevice(t *testing.T) {
	simulate(t, func(r *rig) {
		_, tamper := r.wire("plc", sim.ModuleConfig{}, r.dimmers(2)...)
		tamper.overwrite(tables.DeviceListID, 25, 1)
		r.start(second)
		r.equal("lists", r.seen.listed(), "[plc:1]")
	})
}

func TestDeviceThatMovesIsFollowed(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		a, _ := r.wire("a", sim.ModuleConfig{}, lamp)
		b, _ := r.wire("b", sim.ModuleConfig{})
		r.start(1500 * ms)
		for _, to := range []string{"b", "a"} {
			a.Move(b, lamp)
			a, b = b, a
			wait(second)
			r.equal("route", r.route(lamp), to)
			r.equal("set", r.set(lamp, 1, level(1)), 0)
		}
	})
}

func TestDeviceOnTwoModulesIsReachedByEither(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		r.wire("a", sim.ModuleConfig{}, lamp)
		b, _ := r.wire("b", sim.ModuleConfig{})
		r.start(second)
		b.Add(lamp)
		wait(2 * second)
		r.equal("the newer claim", r.route(lamp), "b")
		r.equal("set", r.set(lamp, 1, level(1)), 0)

		b.Line.Unplug()
		wait(0)
		r.equal("set", r.set(lamp, 1, level(2)), 0)
		r.equal("route", r.route(lamp), "a")
		r.equal("writes", lamp.Counts().Writes, 2)
		r.equal("ONLINE", r.seen.history(at(lamp, 0), "ONLINE"), "[true]")
	})
}

func TestStaleClaimIsPassedOverButAToggleIsNotRepeated(t *testing.T) {
	for _, c := range []struct {
		attrs           tables.Attrs
		stale           fieldproto.Code
		outcome, writes int
	}{
		{tables.Attrs{"SWITCH": tables.Bool(true)}, fieldproto.CodeDeviceTimeout, 0, 1},
		{toggle, fieldproto.CodeUnknownDevice, 0, 1},
		{toggle, fieldproto.CodeDeviceTimeout, 0x43, 0},
	} {
		simulate(t, func(r *rig) {
			relay, ghost := r.NewDevice(1, sim.Switch()), r.NewDevice(1, sim.Switch())
			r.wire("a", sim.ModuleConfig{}, relay)
			b, _ := r.wire("b", sim.ModuleConfig{})
			r.start(second)
			ghost.Refuse(c.stale)
			b.Add(ghost)
			wait(2 * second)
			r.equal("outcome", r.set(relay, 1, c.attrs), c.outcome)
			r.equal("writes", relay.Counts().Writes, c.writes)
			r.equal("route", r.route(relay), "a")
		})
	}
}

func TestDeviceOfAFailedModuleIsAskedAsSoonAsAnotherListsIt(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		a, _ := r.wire("a", sim.ModuleConfig{}, lamp)
		b, _ := r.wire("b", sim.ModuleConfig{})
		r.start(second)
		a.Line.Unplug()
		r.untilLink(devices.LinkDown)
		b.Add(lamp)
		r.within("ONLINE", r.until("ONLINE", func() bool { return r.online(lamp) }), 0, 1100*ms)
	})
}

func TestWaitingCallsEndWhenTheirDeviceLeaves(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		plc, _ := r.wire("plc", sim.ModuleConfig{}, lamp)
		r.start(second)
		lamp.SetLatency(5 * second)
		running, waiting := r.StartGet(r.Context(), at(lamp, 1)), r.StartSet(r.Context(), at(lamp, 1), level(1))
		wait(0)
		plc.Remove(lamp)
		r.equal("outcomes", []int{outcome(waiting), outcome(running)}, "[65 65]")
		r.equal("backlog", r.link().Backlog, 0)
	})
}
