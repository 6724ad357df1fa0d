package dreams_test

import (
	"strings"
	"testing"
	"time"

	"lampgate/internal/sim/master"
	"lampgate/wan/dnp3"
	"lampgate/wan/dreams"
)

func TestAMoveMustExceedTheBandFromTheValueLastReported(t *testing.T) {
	withSite(t, solar(), func(r *rig) {
		r.change(meter, values{"W": 6060})
		r.change(meter, values{"W": 6120}) // just 2 %
		r.change(meter, values{"W": 6121}, "AI7=6121")
		r.change(meter, values{"W": 5999}) // 2 % of 6121 is 122.42
		r.change(meter, values{"W": 5998, "HZ": 60.4, "A.S": 10.3, "KWH": 999999}, "AI7=5998 AI10=604")
		r.change(meter, values{"W": 0}, "AI7=0")
		r.change(meter, values{"W": -1}, "AI7=-1")
		r.change(meter, values{"W": -1.4})
	})
}

func TestASnapshotDoesNotMoveTheBase(t *testing.T) {
	withRig(t, solar(), func(r *rig) {
		r.cfg.ReportEvery = time.Minute
		r.begin()
		r.change(meter, values{"W": 6100})
		time.Sleep(time.Minute)
		r.has(r.snapshot(), "AI7=6100")
		r.change(meter, values{"W": 6130}, "AI7=6130")
	})
}

func TestTheFirstSnapshotWaitsForSourcesThatAreLate(t *testing.T) {
	withRig(t, solar(), func(r *rig) {
		for _, ref := range inverters(3) {
			r.kill(ref, true)
		}
		r.run()
		r.connect()
		time.Sleep(time.Second)
		r.kill(at(inverter), false)
		time.Sleep(4 * time.Second)
		r.has(r.snapshot(), "AI15=70") // and no event from the default to that
	})
}

func TestADeadSourceDoesNotDelayTheMetersEvents(t *testing.T) {
	site := solar()
	site.Points = map[dreams.Point]dreams.Binding{point("AI12"): from(attr(sensor, "SUN"))}
	withRig(t, site, func(r *rig) {
		r.deadTime = 20 * time.Second
		r.kill(at(sensor), true)
		r.has(r.begin(), "AI7=6000 AI12=")
		r.change(meter, values{"W": 7000}, "AI7=7000")
	})
}

// The pairs are written out from the document's tables.
func TestEachBandIsSetByItsOwnOutputAndSurvivesARestart(t *testing.T) {
	for profile, tc := range map[dreams.Profile]struct{ firstAO, firstAI, n uint16 }{
		dreams.Renewable: {5, 20, 11}, dreams.Storage: {0, 16, 11}, dreams.Microgrid: {5, 26, 38},
	} {
		withSite(t, dreams.Site{Profile: profile, Meter: at(meter)}, func(r *rig) {
			var all []string
			for i := range tc.n {
				r.operate(dnp3.Success, master.AO(tc.firstAO+i, float64(1000+i)))
				all = append(all, text(master.Record{Points: []dnp3.Point{{Object: dnp3.Object{Group: 32}, Index: tc.firstAI + i, Value: float64(1000 + i)}}}))
				r.events(all[i])
			}
			r.operate(dnp3.OutOfRange, master.AO(tc.firstAO, -1))
			r.operate(dnp3.NotSupported, master.AO(tc.firstAO+tc.n, 1))
			r.has(r.begin(), strings.Join(all, " "))
		})
	}
}

func TestASetBandTakesEffect(t *testing.T) {
	withSite(t, solar(), func(r *rig) {
		r.operate(dnp3.Success, master.AO(12, 1000))
		r.change(meter, values{"W": 6600}, "AI27=1000")
		r.operate(dnp3.Success, master.AO(12, 999))
		r.change(meter, nil, "AI27=999", "AI7=6600")
	})
}

// The first three are the examples of note 3.
func TestMicrogridBandsFollowNote3(t *testing.T) {
	site := dreams.Site{
		Profile: dreams.Microgrid, Meter: at(meter), LineVoltages: true,
		Points: map[dreams.Point]dreams.Binding{point("AI8"): from(attr(ems, "PV")), point("DI1"): from(attr(ems, "ALARM"))},
		Plant:  map[dreams.Figure]dreams.Binding{dreams.RenewableKW: {Constant: 100}, dreams.NominalV: {Constant: 380}},
	}
	withRig(t, site, func(r *rig) {
		r.put(at(meter), values{"W": 500_000})
		r.put(at(ems), values{"PV": 10, "ALARM": 0})
		r.begin()
		r.change(meter, values{"W": 510_000})
		r.change(meter, values{"W": 511_000}, "AI1=511")
		r.change(meter, values{"PF": 96})
		r.change(meter, values{"PF": 97}, "AI3=97")
		r.change(ems, values{"PV": 12})
		r.change(ems, values{"PV": 13, "ALARM": 0.2}, "DI1=1 AI8=13")

		r.change(meter, values{"V.R": 223.8})
		r.change(meter, values{"V.R": 223.81}, "AI20=22381")
		r.change(meter, values{"HZ": 60.1}, "AI4=601")
		r.operate(dnp3.Success, master.AO(8, 4)) // 0.2 Hz
		r.change(meter, values{"HZ": 60.3}, "AI29=4")
		r.change(meter, values{"HZ": 60.4}, "AI4=604")
		r.change(meter, values{"KWH": 123507})
		r.change(meter, values{"KWH": 123508}, "CO0=123508")
	})
}
