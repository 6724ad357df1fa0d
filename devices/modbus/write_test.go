package modbus

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/sim/metersim"
	"lampgate/tables"
)

func TestAWriteIsReadBackAndTheOutputFollows(t *testing.T) {
	bubble(t, func(r *rig) {
		v := r.inverter(2)
		r.meter(metersim.S6300Config{}).Follow(metersim.Plant(v))
		r.start()
		seen := r.watch(func(req metersim.Request) bool { return req.Unit == 2 && req.Count == 1 })
		r.expectCode(r.set(2, 1, "PF.SET", -92.5), fieldproto.CodeOK)
		if got := fmt.Sprint(seen()); got != "[{2 6 257 1 [64611]} {2 3 257 1 []}]" {
			r.t.Errorf("requests: %s", got)
		}
		err := r.monitor.Set(r.t.Context(), ref(2, 1), tables.Attrs{"p.limit": tables.Number(80), "VPSET": tables.Number(107), "AUTONOMY": tables.Bool(true)})
		if want := (metersim.InverterSettings{Limit: 80, PF: -92.5, Vpset: 107, Autonomy: true}); err != nil || v.Settings() != want {
			r.t.Errorf("%v, %+v", err, v.Settings())
		}
		state, _ := r.monitor.Sample(r.t.Context(), ref(2, 1))
		r.expect(state, numbers{"P.LIMIT": 80, "W": 8000, "W.RATED": 10000})
		r.expect(r.get(1, 2), numbers{"W": 8000, "PF": -92.5})
	})
}

func TestAWriteThatIsNotKeptFails(t *testing.T) {
	bubble(t, func(r *rig) {
		v := r.inverter(2)
		r.start()
		v.Pin(0x100, 1000)
		r.expectCode(r.set(2, 1, "P.LIMIT", 80), fieldproto.CodeDeviceBadValue)
		time.AfterFunc(500*time.Millisecond, func() { v.Pin(0) }) // one that is only slow to show it
		r.expectCode(r.set(2, 1, "P.LIMIT", 70), fieldproto.CodeOK)
		r.once(metersim.Fault{Refuse: metersim.BadValue}, writes)
		r.expectCode(r.set(2, 1, "P.LIMIT", 60), fieldproto.CodeDeviceBadValue)
	})
}

func TestAWriteThatCannotBeReadBackFails(t *testing.T) {
	bubble(t, func(r *rig) {
		r.inverter(2)
		r.start()
		r.sim.Inject(func(req metersim.Request) metersim.Fault { return metersim.Fault{Deaf: !writes(req)} })
		r.expectCode(r.set(2, 1, "P.LIMIT", 80), fieldproto.CodeDeviceTimeout)
	})
}

func TestASettingIsSentAgainButNeverAnAction(t *testing.T) {
	bubble(t, func(r *rig) {
		m := r.meter(metersim.S6300Config{})
		r.start()
		r.once(metersim.Fault{Deaf: true}, writes)
		if r.expectCode(r.set(1, 2, "CT.RATIO", 40), fieldproto.CodeOK); m.Setting(0x10) != 40 {
			r.t.Error("the ratio is not set")
		}
		r.once(metersim.Fault{Mute: true}, writes)
		r.expectCode(r.set(1, 2, "CLR.DEMAND", 1), fieldproto.CodeDeviceTimeout)
	})
}

func TestWhatMayNotBeWrittenNeverReachesTheBus(t *testing.T) {
	bubble(t, func(r *rig) {
		r.meter(metersim.S6300Config{})
		r.inverter(2)
		r.start()
		written := r.watch(writes)
		for _, c := range []struct {
			unit, endpoint uint8
			name           string
			x              float64
		}{
			{1, 2, "ADDRESS", 5}, {1, 2, "BAUD", 4}, {1, 2, "FRAMING", 0}, {1, 2, "PASSWORD", 1},
			{1, 2, "W", 1}, {1, 2, "CT.RATIO", 0}, {1, 2, "CT.RATIO", 1.5}, {1, 2, "CLR", 0},
			{1, 1, "SMPL", 5}, {1, 0, "STATUS", 0x8000},
			{2, 1, "PF.SET", 50}, {2, 1, "P.LIMIT", 80.01}, {2, 1, "P.LIMIT", 101},
		} {
			if err := r.set(c.unit, c.endpoint, c.name, c.x); err == nil {
				r.t.Errorf("%+v is confirmed", c)
			}
		}
		if r.expectCode(r.set(1, 1, "SMPL", 1), fieldproto.CodeOK); len(written()) > 0 {
			r.t.Errorf("wrote %v", written())
		}
	})
}

func TestAPlantTakesALimitInTimeThoughSomeInvertersAreDead(t *testing.T) {
	bubble(t, func(r *rig) {
		r.meter(metersim.S6300Config{})
		var inverters []*metersim.Inverter
		for i := range uint8(25) {
			inverters = append(inverters, r.inverter(2+i))
			r.sim.SetDead(2+i, i%10 == 0)
		}
		r.start()
		time.Sleep(10 * time.Second)
		var sampler sync.WaitGroup
		defer sampler.Wait()
		sampler.Go(func() {
			if missed := r.sample(1, 2, 15, nil); missed > 2 {
				r.t.Errorf("missed %d samples", missed)
			}
		})
		time.Sleep(3 * time.Second)

		ctx, cancel := context.WithTimeout(r.t.Context(), 10*time.Second) // what certification allows
		defer cancel()
		var calls []*devices.Call
		for i := range uint8(25) {
			calls = append(calls, r.monitor.StartSet(ctx, ref(2+i, 1), tables.Attrs{"P.LIMIT": tables.Number(80)}))
		}
		began := time.Now()
		for i, call := range calls {
			if _, err := call.Wait(); (err != nil) != (i%10 == 0) || (inverters[i].Settings().Limit == 80) != (err == nil) {
				r.t.Errorf("inverter %d: %v, %+v", i+1, err, inverters[i].Settings())
			}
		}
		if r.t.Logf("took %v", time.Since(began)); ctx.Err() != nil {
			r.t.Error("too late")
		}
	})
}

func TestNewRefusesWhatCannotWork(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		`bus "rs485": it has no address`:                                      func(c *Config) { c.Dial = nil },
		`bus "rs485": 300 baud is not from 1200 to 115200`:                    func(c *Config) { c.Baud = 300 },
		`bus "rs485", device 0000000000000002: it has no profile`:             func(c *Config) { c.Devices[0].Profile = nil },
		`bus "rs485", device 0000000000000002: its unit is not from 1 to 255`: func(c *Config) { c.Devices[0].Unit = 0 },
		`bus "rs485", device 0000000000000002: it is on the bus twice`:        func(c *Config) { c.Devices = append(c.Devices, c.Devices[0]) },
	} {
		r := newRig(t)
		r.inverter(2)
		spoil(&r.cfg)
		if _, err := New(r.cfg); fmt.Sprint(err) != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
