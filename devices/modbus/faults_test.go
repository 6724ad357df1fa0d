package modbus

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/sim/metersim"
)

// twins has two requests whose replies look alike.
const twins = `
model = "twins"
[[registers]]
type = "f32"
live = true
values = [{ name = "VOLTS", address = 0x1002 }, { name = "WATTS", address = 0x1062 }]
`

func TestALateReplyIsNeverTakenForTheNext(t *testing.T) {
	for late := 280 * time.Millisecond; late < 3*time.Second; late += late / 8 {
		for _, transport := range []Transport{Serial, TCP} {
			bubble(t, func(r *rig) {
				m := metersim.NewS6300(metersim.S6300Config{})
				m.SetLoad(metersim.Load{Volts: 220, Watts: 900})
				r.add(1, twins, m).Timeout = 300 * time.Millisecond
				r.use(transport)
				r.start()
				r.once(metersim.Fault{Late: late}, at(0x1002))
				want := numbers{"VOLTS": 220, "WATTS": 900}
				r.sample(1, 1, 12, func(s devices.State) { r.expect(s, want) })
				r.expect(r.get(1, 1), want)
			})
		}
	}
}

// use has the simulator speak as one does on this transport.
func (r *rig) use(t Transport) {
	if r.cfg.Transport = t; t == TCP {
		r.cfg.Dial = func(context.Context) (io.ReadWriteCloser, error) { return r.sim.Pipe(metersim.TCP), nil }
	}
}

func TestDeadDevicesCostTheirNeighbourNoSample(t *testing.T) {
	bubble(t, func(r *rig) {
		for unit := range uint8(12) {
			r.add(unit+2, "s6-300", nil)
		}
		r.meter(metersim.S6300Config{})
		r.start()
		time.Sleep(10 * time.Second)
		probes := r.watch(func(req metersim.Request) bool { return req.Unit != 1 })
		if missed := r.sample(1, 2, 60, nil); missed > 0 {
			r.t.Errorf("missed %d samples", missed)
		}
		const inAQuarterMinute = 48 // at a time-out each
		if n := len(probes()); n < 24 || n > inAQuarterMinute || slices.ContainsFunc(probes(), func(p metersim.Request) bool { return p.Count != 1 }) {
			r.t.Errorf("probes in a minute: %v", probes())
		}
		_, err := r.tryGet(2, 1)
		r.expectCode(err, fieldproto.CodeDeviceTimeout)
		if n := r.logged("cannot be read"); n != 12 {
			r.t.Errorf("%d warnings for 12 dead devices", n)
		}
	})
}

func TestAMeterThatNeedsAPauseAndTimeGetsThem(t *testing.T) {
	for _, told := range []bool{false, true} {
		bubble(t, func(r *rig) {
			r.inverter(2)
			r.meter(metersim.S6300Config{})
			r.sim.SetPause(1, 80*time.Millisecond)
			r.sim.Inject(func(req metersim.Request) metersim.Fault {
				if req.Unit == 1 && req.Address == 0x105A {
					return metersim.Fault{Late: 400 * time.Millisecond}
				}
				return metersim.Fault{}
			})
			if told {
				r.cfg.Devices[1].Pause, r.cfg.Devices[1].Timeout = 100*time.Millisecond, 500*time.Millisecond
			}
			r.start()
			time.Sleep(10 * time.Second)
			if timeouts := r.bus.Status().Timeouts; (timeouts == 0) != told {
				r.t.Errorf("with its timing set (%v): %d time-outs", told, timeouts)
			}
		})
	}
}

func steadyMeter(r *rig, wh float64) *metersim.S6300 {
	m := r.meter(metersim.S6300Config{})
	m.SetLoad(metersim.Load{Volts: 220})
	m.SetEnergy(wh, 0)
	return m
}

// zeroed is a reply with a good CRC whose registers are all 0.
func zeroed(frame []byte) []byte {
	body := frame[:len(frame)-2]
	clear(body[3:])
	return metersim.Seal(body)
}

func TestNaNIsNullAndTheRestIsSent(t *testing.T) {
	bubble(t, func(r *rig) {
		m := steadyMeter(r, 0)
		m.Pin(0x1002, 0x7FC0, 0) // NaN
		m.Pin(0x1062, 0xFF80, 0) // minus infinity
		r.start()
		for _, endpoint := range []uint8{1, 2} {
			state := r.get(1, endpoint)
			r.expect(state, numbers{"V.R": null, "W": null, "V.S": 220})
			if _, err := json.Marshal(state.Attrs); err != nil {
				r.t.Error(err)
			}
		}
	})
}

func TestAnEchoingAdapter(t *testing.T) {
	bubble(t, func(r *rig) {
		r.sim.Echo = true
		steadyMeter(r, 9000)
		r.start()
		r.expect(r.get(1, 1), numbers{"V": 220, "KWH": 9})
		r.expectCode(r.set(1, 2, "CT.RATIO", 21), fieldproto.CodeOK)
		if s := r.bus.Status(); s.Timeouts+s.BadReplies > 0 {
			r.t.Errorf("%+v", s)
		}
		// The echo of this write is the very reply that it expects.
		r.once(metersim.Fault{Deaf: true}, writes)
		r.expectCode(r.set(1, 1, "CLR", 1), fieldproto.CodeDeviceTimeout)
	})
}

func TestABadReplyNeverBecomesAValue(t *testing.T) {
	reseal := func(change func(body []byte) []byte) metersim.Fault {
		return metersim.Fault{Mangle: func(frame []byte) []byte { return metersim.Seal(change(zeroed(frame)[:len(frame)-2])) }}
	}
	for name, fault := range map[string]metersim.Fault{
		"CRC":      {Mangle: func(frame []byte) []byte { frame[8] ^= 0x10; return frame }},
		"cut off":  {Mangle: func(frame []byte) []byte { return frame[:20] }},
		"unit":     reseal(func(b []byte) []byte { b[0]++; return b }),
		"function": reseal(func(b []byte) []byte { b[1]++; return b }),
		"shorter":  reseal(func(b []byte) []byte { b[2] -= 2; return b[:len(b)-2] }),
		"longer":   reseal(func(b []byte) []byte { b[2] += 2; return append(b, 1, 2) }),
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(r *rig) {
				steadyMeter(r, 0)
				r.start()
				r.once(fault, at(0x1000))
				r.expect(r.get(1, 2), numbers{"V.R": 220})
				if s := r.bus.Status(); s.BadReplies != 1 {
					r.t.Errorf("%+v", s)
				}
				r.sim.Inject(func(metersim.Request) metersim.Fault {
					return metersim.Fault{Mangle: func(f []byte) []byte { f[3]++; return f }}
				})
				_, err := r.tryGet(1, 2)
				r.expectCode(err, fieldproto.CodeDeviceTimeout)
			})
		})
	}
}

func TestRefusedRegistersAreNullAndNotTheirLastValues(t *testing.T) {
	bubble(t, func(r *rig) {
		steadyMeter(r, 9000)
		r.start()
		var all atomic.Bool
		r.sim.Inject(func(req metersim.Request) metersim.Fault {
			if req.Address == 0x1000 || all.Load() {
				return metersim.Fault{Refuse: 4}
			}
			return metersim.Fault{}
		})
		r.expect(r.get(1, 2), numbers{"V.R": null, "V": 220, "WH": 9000})
		time.Sleep(3 * time.Second)
		if r.logged("A.R to HZ.T (76 registers at 0x1000): exception 04") != 1 || r.bus.Status().Exceptions < 2 {
			r.t.Errorf("%+v, log:\n%s", r.bus.Status(), &r.log)
		}
		all.Store(true)
		_, err := r.tryGet(1, 2)
		r.expectCode(err, fieldproto.CodeDeviceMalformed)
	})
}

func TestAPortThatComesAndGoes(t *testing.T) {
	bubble(t, func(r *rig) {
		steadyMeter(r, 0)
		var plugged atomic.Bool
		ports := make(chan io.Closer, 2)
		r.cfg.Dial = func(ctx context.Context) (io.ReadWriteCloser, error) {
			if !plugged.Load() {
				return nil, errors.New("no such port")
			}
			port, err := r.sim.Dial(ctx)
			ports <- port
			return port, err
		}
		r.start()
		for round := range 2 {
			_, err := r.tryGet(1, 1)
			r.expectCode(err, fieldproto.CodeFieldDown)
			time.Sleep(time.Minute)
			if s := r.bus.Status(); s.Err == nil || s.LinkFailures != uint64(round+1) || r.logged("cannot be reached") != round+1 {
				r.t.Errorf("%+v, log:\n%s", s, &r.log)
			}
			plugged.Store(true)
			r.expect(r.get(1, 1), numbers{"V": 220})
			if err := r.bus.Status().Err; err != nil {
				r.t.Error(err)
			}
			plugged.Store(false)
			(<-ports).Close()
		}
	})
}

func TestAPortThatOpensOnNoiseIsNoLongerSaidToBeMissing(t *testing.T) {
	bubble(t, func(r *rig) {
		steadyMeter(r, 0)
		r.sim.Inject(func(metersim.Request) metersim.Fault {
			return metersim.Fault{Mangle: func(f []byte) []byte { f[3]++; return f }}
		})
		plugged := time.Now().Add(time.Second)
		r.cfg.Dial = func(ctx context.Context) (io.ReadWriteCloser, error) {
			if time.Now().Before(plugged) {
				return nil, errors.New("no such port")
			}
			return r.sim.Dial(ctx)
		}
		r.start()
		if s := r.bus.Status(); s.Err != nil || s.LinkFailures != 1 || s.BadReplies == 0 {
			r.t.Errorf("%+v", s)
		}
	})
}

func TestAConnectionThatDiesSilentlyIsMadeAnew(t *testing.T) {
	bubble(t, func(r *rig) {
		steadyMeter(r, 0)
		r.cfg.Transport = TCP
		server := metersim.NewBus(0) // it takes requests, and has no units
		r.cfg.Dial = func(context.Context) (io.ReadWriteCloser, error) {
			conn := server.Pipe(metersim.TCP)
			server = r.sim
			return conn, nil
		}
		r.start()
		time.Sleep(time.Minute)
		if state := r.get(1, 0); state.Attrs["TYPE"].String() != `"MBIP"` {
			r.t.Errorf("got %v", state)
		}
	})
}
