package devices_test

import (
	"context"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/module"
	"lampgate/internal/sim"
	"lampgate/internal/sim/line"
	"lampgate/tables"
)

func TestBringUpTakesTheFourStepsAndThenResets(t *testing.T) {
	simulate(t, func(r *rig) {
		lamps := r.NewLamps(1, 2, sim.Dimmer(), sim.Disabled(), sim.Meter())
		_, spy := r.wire("plc", sim.ModuleConfig{Link: fieldproto.Config{CRC: fieldproto.CRC1D0F}}, lamps...)
		r.start(0)
		r.within("a wrong guess of the CRC", r.untilLink(devices.LinkUp), 0, second)
		wait(second)
		r.equal("commands", spy.heard()[:8], "[version read 0000 read 0100 read 0101 read 0101 read 0101 read 1000 reset]")
		r.equal("CRC", r.link().CRC, "0x1D0F")
		r.equal("lists", r.seen.listed(), "[plc:2]")
		r.equal("device", r.Devices()[1], "{0000000000000002 plc true [{1 203} {3 101}]}")
		r.equal("MODEL", r.known(lamps[1], 0, "MODEL"), `"lampsim"`)
		r.equal("V", r.known(lamps[1], 3, "V"), 220)
		r.equal("events", r.seen.events(), "[]")
	})
}

func TestWrongVersionDisablesThatModuleAlone(t *testing.T) {
	for want, spoil := range map[string]func(*tamperer){
		"protocol version is 0xA0130000": func(t *tamperer) { t.tell(lies{version: 0xA0130000}) },
		"LAYOUT 0xFD000001":              func(t *tamperer) { t.overwrite(tables.VersionID, 0, 0xFD) },
	} {
		simulate(t, func(r *rig) {
			lamps := r.dimmers(2)
			_, odd := r.wire("odd", sim.ModuleConfig{}, lamps[0])
			r.wire("sound", sim.ModuleConfig{}, lamps[1])
			spoil(odd)
			r.start(3 * time.Minute)
			r.equal("state", r.link().State, "disabled")
			r.contains("reason", r.link().Err, want)
			r.equal("commands beyond the versions", only(odd.heard(), "reset", "get", "read 01"), "[]")
			r.equal("the other module", r.set(lamps[1], 1, level(5)), 0)
			r.equal("alive", r.Alive(), nil)

			odd.tell(lies{})
			r.within("taking new firmware", r.untilLink(devices.LinkUp), 0, 71*second)
			r.equal("set", r.set(lamps[0], 1, level(5)), 0)
			r.equal("events", r.seen.events(), "[EVT:404 EVT:200]")
		})
	}
}

func TestProtocolTableThatBreaksTheStandardIsRefused(t *testing.T) {
	simulate(t, func(r *rig) {
		_, tamper := r.wire("plc", sim.ModuleConfig{}, r.dimmers(1)...)
		tamper.overwrite(tables.ProtocolID, 0x0A, 0, 0)
		r.start(second / 2)
		r.contains("reason", r.link().Err, "MAP.CAP is 0")
		tamper.tell(lies{read: func(_, _ uint16, data []byte) ([]byte, fieldproto.Code) { return data[:5], 0 }})
		wait(5 * second)
		r.contains("reason", r.link().Err, "ends at 5 bytes")

		tamper.overwrite(tables.ProtocolID, 0x0A, 1, 0)
		r.untilLink(devices.LinkUp)
		r.equal("a MAP.CAP of 256", r.link().Protocol.MapCap, 255)
	})
}

func TestFailedCommunicationPausesForTheModulesTimeoutAndResets(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		plc, spy := r.wire("plc", sim.ModuleConfig{Config: module.Config{Protocol: tables.Protocol{Timeout: 15}}}, lamp)
		r.start(2100 * ms)
		plc.Line.Silence(2 * second)
		r.equal("set", r.set(lamp, 1, level(10)), 404)
		r.untilLink(devices.LinkRecovering)
		spy.heard()
		waiting := r.StartSet(r.Context(), at(lamp, 1), level(20))
		r.within("the pause", r.untilLink(devices.LinkUp), 14900*ms, 15100*ms)
		r.equal("first command", spy.heard()[0], "reset")
		r.equal("a set made meanwhile", outcome(waiting), 0)
		r.equal("writes", lamp.Counts().Writes, 1)
		r.equal("events", r.seen.events(), "[]")
		r.equal("ONLINE", r.seen.history(at(lamp, 0), "ONLINE"), "[true]")
	})
}

func TestFailedLinkIsEVT404OnceAndIsTriedForEver(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		plc, _ := r.wire("plc", sim.ModuleConfig{}, lamp)
		r.start(2 * second)
		plc.Line.Silence(time.Hour)
		r.untilLink(devices.LinkRecovering)
		waiting := r.StartSet(r.Context(), at(lamp, 1), level(20))
		r.within("pause and failed reset", r.untilLink(devices.LinkDown), 10*second, 12*second)
		r.equal("a set that waited", outcome(waiting), 404)
		r.equal("a set now takes", timed(func() { r.equal("set", r.set(lamp, 1, level(1)), 404) }), "0s")
		r.equal("STATUS", r.known(lamp, 0, "STATUS"), "null")

		lamp.PowerCycle()
		wait(59 * time.Minute)
		r.equal("alive", r.Alive(), nil)
		r.untilLink(devices.LinkUp)
		wait(second)
		r.equal("events", r.seen.events(), "[EVT:404 EVT:200]")
		r.equal("ONLINE", r.seen.history(at(lamp, 0), "ONLINE"), "[true false true]")
		r.equal("the level that it took meanwhile", r.known(lamp, 1, "LEVEL"), 100)
		r.equal("writes", lamp.Counts().Writes, 0)
	})
}

func TestPortMayBeAbsentAtFirstAndBeUnpluggedLater(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		plc, _ := r.wire("plc", sim.ModuleConfig{}, lamp)
		for range 2 {
			plc.Line.Unplug()
			wait(time.Minute)
			r.stop() // a restart must not say it again
			r.start(time.Minute)
			r.contains("reason", r.link().Err, "unplugged")
			r.contains("a set", r.Set(r.Context(), at(lamp, 1), level(1)), `the list of "plc" has not been read: its link is down`)
			plc.Line.Plug()
			r.within("return", r.untilLink(devices.LinkUp), 0, 10100*ms)
			r.equal("set", r.set(lamp, 1, level(1)), 0)
			r.equal("events", r.seen.events(), "[EVT:404 EVT:200]")
		}
	})
}

func TestDevicesAreNotHeldBackForTheirLinksFailure(t *testing.T) {
	simulate(t, func(r *rig) {
		lamps := r.dimmers(80)
		plc, _ := r.wire("plc", sim.ModuleConfig{Latency: 400 * ms}, lamps...)
		r.start(15 * second)
		plc.Line.HangUp()
		r.untilLink(devices.LinkDown)
		r.untilLink(devices.LinkUp)
		_, err := r.Sample(r.Context(), at(lamps[79], 1))
		r.equal("a sample of the last device", err, nil)
		r.within("a group set", r.timeSetAll(level(50)), 4*second, 5*second)
	})
}

// listen adds a module on TCP, and returns its way to dial.
func (r *rig) listen(list ...*sim.Device) (*sim.Module, func() net.Conn) {
	link, listener := fieldproto.Config{Stream: fieldproto.Reliable}, line.Listen()
	m := r.NewModule(sim.ModuleConfig{Link: link})
	m.Add(list...)
	r.cfg.Modules = append(r.cfg.Modules, devices.Module{Name: "radio", Listener: listener, Link: link})
	return m, func() net.Conn {
		conn, err := listener.Dial(r.Context())
		if err != nil {
			r.Fatal(err)
		}
		return conn
	}
}

// A halfOpen connection can stop passing bytes and yet stay open.
type halfOpen struct {
	net.Conn
	dead chan struct{}
}

func (h halfOpen) Write(b []byte) (int, error) {
	select {
	case <-h.dead:
		return len(b), nil
	default:
		return h.Conn.Write(b)
	}
}

func TestRedialReplacesAHalfOpenConnectionAtOnce(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		radio, dial := r.listen(lamp)
		r.start(0)
		first, ended := halfOpen{dial(), make(chan struct{})}, make(chan error, 2)
		go func() { ended <- radio.Serve(r.Context(), first) }()
		wait(2 * second)
		close(first.dead)
		wait(3 * second)

		go func() { ended <- radio.Serve(r.Context(), dial()) }()
		wait(0)
		r.within("a set", timed(func() { r.equal("set", r.set(lamp, 1, level(9)), 0) }), 0, 100*ms)
		r.contains("the old connection", <-ended, "closed")
		r.equal("events", r.seen.events(), "[]")
		r.equal("ONLINE", r.seen.history(at(lamp, 0), "ONLINE"), "[true]")
	})
}

func TestModuleThatNeverDialsOrOnlyRedialsHasFailed(t *testing.T) {
	for _, redials := range []bool{false, true} {
		simulate(t, func(r *rig) {
			_, dial := r.listen()
			r.start(0)
			for range 20 {
				if wait(2 * second); redials {
					dial()
				}
			}
			r.equal("state", r.link().State, "down")
			r.equal("events", r.seen.events(), "[EVT:404]")
		})
	}
}

func TestRestartFindsBusyBuffersAndResetsThem(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.dimmers(1)[0]
		r.wire("plc", sim.ModuleConfig{Config: module.Config{Protocol: tables.Protocol{MapCap: 1}}}, lamp)
		r.start(second)
		lamp.SetLatency(time.Hour)
		inFlight, waiting := r.StartSet(r.Context(), at(lamp, 1), level(1)), r.StartSet(r.Context(), at(lamp, 1), level(2))
		wait(second)
		r.stop()
		r.equal("outcomes", []int{outcome(inFlight), outcome(waiting), r.set(lamp, 1, level(3))}, "[504 404 404]")

		lamp.SetLatency(0)
		r.start(second)
		r.equal("set", r.set(lamp, 1, level(4)), 0)
		r.equal("failures", r.link().Failures, 0)
	})
}

func TestConfigIsChecked(t *testing.T) {
	dial := func(context.Context) (io.ReadWriteCloser, error) { return nil, errors.ErrUnsupported }
	for name, cfg := range map[string]devices.Config{
		"no way to the module": {Modules: []devices.Module{{Name: "a"}}},
		"a name twice":         {Modules: []devices.Module{{Name: "a", Dial: dial}, {Name: "a", Dial: dial}}},
		"a negative period":    {Poll: devices.Poll{State: -1}},
	} {
		if _, err := devices.New(cfg); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}
