package modbus

import (
	"fmt"
	"math"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/sim/metersim"
	"lampgate/tables"
)

// 6 kW at a power factor of 0.8 is 7.5 kVA and 4.5 kvar.
var load = metersim.Load{Volts: 125, Watts: 6000, PF: -0.8, Hz: 59.98}

func TestEachWiringHasItsClusterInEitherWordOrder(t *testing.T) {
	for wiring, c := range map[metersim.Wiring]struct {
		cluster     tables.Cluster
		meter, full numbers
	}{
		metersim.ThreePhase4Wire: {103,
			numbers{"V": 125, "V.R": 125, "V.T": 125, "A.S": 20, "W.T": 2000},
			numbers{"V.RS": 216.50635, "V.TR": 216.50635, "A.N": 0, "PF.T": -80}},
		metersim.ThreePhase3Wire: {103,
			numbers{"V": 216.5, "V.R": 216.5, "V.T": 216.5, "A.S": 20},
			numbers{"V.ST": 216.50635, "MAX.V.R": 216.50635, "A.N": null}},
		metersim.OnePhase3Wire: {102,
			numbers{"V": 250, "V.A": 125, "V.B": 125, "A.B": 30, "W.A": 3000, "PF.B": 80},
			numbers{"V.RS": 250, "V.LL": null, "V.ST": null, "V.T": null, "WH.T": null}},
		metersim.OnePhase2Wire: {101,
			numbers{"V": 125, "A": 60},
			numbers{"V.R": 125, "V.RS": null, "V.LL": null, "A.S": null}},
	} {
		for _, low := range []bool{false, true} {
			t.Run(fmt.Sprint(wiring, low), func(t *testing.T) {
				bubble(t, func(r *rig) {
					r.meter(metersim.S6300Config{Wiring: wiring, LowWordFirst: low}).SetLoad(load)
					r.start()
					meter, full := r.get(1, 1), r.get(1, 2)
					if meter.Cluster != c.cluster || full.Cluster != tables.Named {
						r.t.Errorf("clusters %d and %d, want %d and 240", meter.Cluster, full.Cluster, c.cluster)
					}
					r.expect(meter, c.meter)
					r.expect(meter, numbers{"W": 6000, "VA": 7500, "VAR": -4500, "PF": 80, "HZ": 60, "SMPL": 1, "SKWH": null, "HOUR": null})
					r.expect(full, c.full)
					r.expect(full, numbers{"W": 6000, "VAR": -4500, "PF": -80, "HZ": 59.98, "CT.RATIO": 20, "WIRING": float64(wiring)})
					if n := r.logged("level=WARN"); n > 0 {
						r.t.Errorf("warnings in a sound start:\n%s", &r.log)
					}
				})
			})
		}
	}
}

func TestTheManualsEnergyExample(t *testing.T) { // 8.12
	bubble(t, func(r *rig) {
		m := r.meter(metersim.S6300Config{})
		m.Pin(0x100, 0, 5)
		m.Pin(0x12E, 0x00BC, 0x614E, 0, 0, 0x00BC, 0x614E) // 12345678
		r.start()
		r.expect(r.get(1, 1), numbers{"KWH": 1234567.8})
		r.expect(r.get(1, 2), numbers{"KWH": 1234567.8, "WH": 1234567800, "WH.EXPORT": 0})
	})
}

func TestTheManualsIntegerExample(t *testing.T) { // 8.13.1
	bubble(t, func(r *rig) {
		m := metersim.NewS6300(metersim.S6300Config{LowWordFirst: true}) // which these registers do not follow
		m.Pin(0x1F8, 3, 2, 0, 2, 6, 3, 3, 0)
		m.Pin(0x242, 6500, 1140, 1140, 2223, 2111, 694, 950, 6000)
		m.Pin(0x250, 18, 54919)
		m.Pin(0x205, 65536-694, 64586)
		r.add(1, "s6-300-int", m)
		r.start()
		r.expect(r.get(1, 2), numbers{"V": 11400, "A": 65, "VA": 2223000, "W": 2111000, "KWH": 1234567, "PF": 95, "HZ": 60, "PF.R": -95})
		// 11.4 kV does not fit in tenths of a volt.
		r.expect(r.get(1, 1), numbers{"V": null, "A": 65, "W": 2111000, "KWH": 1234567, "PF": 95, "PF.R": 95})
	})
}

func TestBothProfilesOfTheMeterAgreeOnEveryValue(t *testing.T) {
	bubble(t, func(r *rig) {
		for unit, profile := range []string{"s6-300", "s6-300-int"} {
			m := metersim.NewS6300(metersim.S6300Config{Harmonics: true})
			m.SetEnergy(9e7, 3e6)
			r.add(uint8(unit+1), profile, m).Poll = time.Minute
			change := func(after time.Duration, to metersim.Load) {
				time.AfterFunc(after, func() {
					m.Read(3, 0x10AA, 2) // brings the demand up to now
					m.SetLoad(to)
				})
			}
			change(time.Minute, metersim.Load{Volts: 230, Watts: -20000, PF: -0.9, Unbalance: 0.02})
			change(20*time.Minute, metersim.Load{Volts: 228, Watts: 15000, PF: 0.85, Unbalance: 0.03})
		}
		r.start()
		time.Sleep(40 * time.Minute)
		floats, integers := r.get(1, 2), r.get(2, 2)
		for name := range floats.Attrs {
			switch name {
			case "HOUR.SCALE", "ADDRESS", "CLOCK.SECOND", "CLR", "CLR.MINMAX", "CLR.DEMAND":
				continue
			}
			if a, b := number(floats, name), number(integers, name); !(math.Abs(a-b) <= math.Abs(a)/50) {
				r.t.Errorf("%s is %v as a float and %v as an integer", name, a, b)
			}
		}
		r.expect(floats, numbers{"MAX.V.R": 234.84, "MIN.V.T": 217.8, "MIN.W": -20000, "MAX.W": 15000, "THD.V.ST": 1.7, "THD.A.T": 8.3})
	})
}

func TestEnergyCountsSingleWattHoursPastAFloatsReach(t *testing.T) {
	bubble(t, func(r *rig) {
		m := r.meter(metersim.S6300Config{})
		m.SetLoad(metersim.Load{Volts: 220})
		m.SetEnergy(987654321, 7)
		r.start()
		r.expect(r.get(1, 2), numbers{"WH": 987654321, "WH.EXPORT": 7, "KWH": 987654.328})
	})
}

func TestAMeterWithoutHarmonicsStaysOnline(t *testing.T) {
	for name, fault := range map[string]metersim.Fault{
		"refusing": {}, "silent": {Deaf: true}, "silent behind a Modbus gateway": {Refuse: 0x0B},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(r *rig) {
				r.meter(metersim.S6300Config{})
				r.sim.Inject(func(req metersim.Request) metersim.Fault {
					if req.Address == 0x10BA {
						return fault
					}
					return metersim.Fault{}
				})
				r.start()
				r.expect(r.get(1, 2), numbers{"THD.V": null, "THD.A.R": null, "MAX.W": 6600, "W": 6600})
				if d, _ := r.monitor.Device(1); !d.Online || r.bus.Status().Exceptions != 0 || r.logged("WARN") != 0 {
					r.t.Errorf("online %v, %+v, log:\n%s", d.Online, r.bus.Status(), &r.log)
				}
			})
		})
	}
}

func TestAChangeAtTheFrontPanelNeverShowsAsAValue(t *testing.T) {
	for _, address := range []int{0x1000, 0x105A, 0x12C, 0x100, 0x0A} { // before each request of a poll
		bubble(t, func(r *rig) {
			m := r.meter(metersim.S6300Config{})
			m.SetLoad(metersim.Load{Volts: 220.1})
			m.SetEnergy(5e6, 0)
			r.start()
			r.once(metersim.Fault{}, func(req metersim.Request) bool {
				return req.Address == address && m.Set(0x0F, 0) == 0 && m.Set(0x10, 2000) == 0 // word order and CT ratio
			})
			r.sample(1, 2, 5, func(s devices.State) { r.expect(s, numbers{"V": 220.1, "V.R": 220.1, "WH": 5e6}) })
			r.expect(r.get(1, 2), numbers{"WORD.ORDER": 0, "HOUR.SCALE": 6, "V.R": 220.1, "WH": 5e6})
		})
	}
}

func TestARewiredMeterIsListedAnew(t *testing.T) {
	bubble(t, func(r *rig) {
		r.meter(metersim.S6300Config{}).SetLoad(load)
		r.start()
		r.expectCode(r.set(1, 2, "WIRING", 3), fieldproto.CodeOK)
		time.Sleep(4 * time.Second)
		if s := r.get(1, 1); s.Cluster != tables.SinglePhaseMeter || number(s, "A") != 60 {
			r.t.Errorf("got %v", s)
		}
	})
}

func TestAWiringThatTheProfileLacksIsNamedInTheLog(t *testing.T) {
	bubble(t, func(r *rig) {
		r.add(1, "sdm630", metersim.NewSDM630(metersim.OnePhase3Wire))
		r.start()
		_, err := r.tryGet(1, 1)
		if r.expectCode(err, fieldproto.CodeDeviceMalformed); r.logged("WIRING is 4, which is none of its codes") != 1 {
			r.t.Errorf("log:\n%s", &r.log)
		}
	})
}

func TestAnSDM630(t *testing.T) {
	bubble(t, func(r *rig) {
		m, single := metersim.NewSDM630(metersim.ThreePhase4Wire), metersim.NewSDM630(metersim.OnePhase2Wire)
		m.SetLoad(metersim.Load{Volts: 125, Watts: -6000, PF: 0.8, Hz: 50})
		single.SetLoad(metersim.Load{Volts: 230})
		single.SetEnergy(1234500, 500)
		r.add(1, "sdm630", m)
		r.add(2, "sdm630", single)
		r.start()
		r.expect(r.get(1, 1), numbers{"V.S": 125, "A.T": 20, "W": -6000, "VAR.R": 1500, "PF": 80, "HZ": 50})
		r.expect(r.get(1, 2), numbers{"PF": 80, "V.TR": 216.50635, "A.N": 0, "THD.A.S": 8.2}) // lagging, though it exports
		r.expect(r.get(2, 1), numbers{"V": 230, "KWH": 1235})
		r.expect(r.get(2, 2), numbers{"V": 230, "WH": 1234500, "WH.EXPORT": 500, "V.S": null})
		single.SetLoad(metersim.Load{Volts: 230, Watts: 690, PF: 1})
		single.Pin(0x2E, 0x3F80, 0) // 1 A, the mean of three phases
		r.expect(r.get(2, 1), numbers{"A": 3})
		r.expect(r.get(2, 2), numbers{"A": 3})

		written := r.watch(writes)
		r.expectCode(r.set(1, 2, "DEMAND.PERIOD", 15), fieldproto.CodeOK)
		r.expectCode(r.set(1, 1, "CLR", 1), fieldproto.CodeDeviceBadValue) // it has none
		if got := fmt.Sprint(written()); got != "[{1 16 2 2 [16752 0]}]" {
			r.t.Errorf("wrote %s", got)
		}
	})
}

func TestOtherDevicesHaveOnlyNamedValues(t *testing.T) {
	bubble(t, func(r *rig) {
		sensor := metersim.NewPyranometer(812.3)
		sensor.Pin(1, 0x8000)
		r.add(255, "example-irradiance", sensor)
		r.start()
		d, _ := r.monitor.Device(255)
		if got := fmt.Sprint(d.Endpoints, r.get(255, 0).Attrs); got != `[{1 240}] map[MODEL:"Example sensor" ONLINE:true STATUS:0 TYPE:"MBSB"]` {
			r.t.Errorf("got %s", got)
		}
		r.expect(r.get(255, 1), numbers{"IRRADIANCE": 812.3, "TEMP": null})
	})
}

func TestOmittedValuesStayInTheMeterCluster(t *testing.T) {
	bubble(t, func(r *rig) {
		m := r.meter(metersim.S6300Config{})
		m.SetLoad(metersim.Load{Volts: 220})
		m.SetEnergy(3000, 0)
		r.cfg.Devices[0].Omit = []string{"V.R", "KWH.R", "WORD.ORDER"}
		r.start()
		r.expect(r.get(1, 1), numbers{"V.R": 220, "KWH.R": 1})
		attrs := r.get(1, 2).Attrs
		for _, name := range []string{"V.R", "KWH.R", "WORD.ORDER", "PASSWORD"} {
			if _, shown := attrs[name]; shown {
				r.t.Errorf("%s is shown", name)
			}
		}
	})
}
