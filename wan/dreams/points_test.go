package dreams_test

import (
	"fmt"
	"maps"
	"math"
	"strings"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/internal/sim/master"
	"lampgate/tables"
	"lampgate/wan/dnp3"
	"lampgate/wan/dreams"
)

// shape sums up runs of objects, as "g32v3 0-10, g32v6 11-11".
func shape(record master.Record) string {
	var runs []string
	for points := record.Points; len(points) > 0; {
		n := 1
		for n < len(points) && points[n].Object == points[0].Object && points[n].Index == points[0].Index+uint16(n) {
			n++
		}
		runs, points = append(runs, fmt.Sprintf("%v %d-%d", points[0].Object, points[0].Index, points[n-1].Index)), points[n:]
	}
	return strings.Join(runs, ", ")
}

func (r *rig) read(header ...byte) master.Record {
	r.Helper()
	records, err := r.master.Request(r.Context(), 4, dnp3.Read, header)
	if err != nil {
		r.Fatal(err)
	}
	return records[0]
}

func TestEachProfileHasTheDocumentsObjects(t *testing.T) {
	for _, tc := range []struct {
		site                      dreams.Site
		static, snapshot, outputs string
	}{
		{
			dreams.Site{Profile: dreams.Renewable},
			"g30v3 0-10, g30v6 11-11, g30v3 12-30, g30v3 32-32",
			"g32v3 0-10, g32v6 11-11, g32v3 12-30, g32v3 32-32", "g40v2 0-15",
		},
		{
			dreams.Site{Profile: dreams.Storage},
			"g30v3 0-10, g30v6 11-12, g30v3 13-14, g30v6 15-15, g30v3 16-27",
			"g32v3 0-10, g32v6 11-12, g32v3 13-14, g32v6 15-15, g32v3 16-27", "g40v2 0-10",
		},
		{
			dreams.Site{Profile: dreams.Microgrid},
			"g1v1 0-2, g30v3 0-24, g30v3 26-64, g21v1 0-19",
			"g2v1 0-2, g32v3 0-24, g32v3 26-64, g20v1 0-19",
			"g10v2 0-0, g40v1 0-0, g40v2 1-1, g40v1 2-2, g40v2 3-3, g40v1 4-42",
		},
		{
			dreams.Site{Profile: dreams.Microgrid, CounterEvents: true},
			"g1v1 0-2, g30v3 0-24, g30v3 26-64, g21v1 0-19",
			"g2v1 0-2, g32v3 0-24, g32v3 26-64, g22v5 0-19",
			"g10v2 0-0, g40v1 0-0, g40v2 1-1, g40v1 2-2, g40v2 3-3, g40v1 4-42",
		},
	} {
		tc.site.Meter.Device = meter
		withRig(t, tc.site, func(r *rig) {
			for _, pair := range [][2]string{
				{shape(r.begin()), tc.snapshot}, {shape(r.poll()), tc.static}, {shape(r.read(10, 0, 6, 40, 0, 6)), tc.outputs},
			} {
				if pair[0] != pair[1] {
					r.Errorf("%s\n got %s\nwant %s", tc.site.Profile, pair[0], pair[1])
				}
			}
		})
	}
}

func TestRenewableSnapshotInFull(t *testing.T) {
	site := solar()
	site.Points = map[dreams.Point]dreams.Binding{point("AI12"): from(attr(sensor, "SUN"))}
	withRig(t, site, func(r *rig) {
		const want = "AI0=101 AI1=102 AI2=103 AI3=0 AI4=38192 AI5=38365 AI6=38278 AI7=6000 AI8=2000 AI9=95 AI10=600 " +
			"AI11=123456780 AI12=812 AI13=0 AI14=98 AI15=70 AI16=0 AI17=107 AI18=0 AI19=0 " +
			"AI20=500 AI21=500 AI22=500 AI23=500 AI24=100 AI25=100 AI26=100 AI27=200 AI28=500 AI29=100 AI30=50 AI32="
		got := r.begin()
		if stamp := stampOf(got); !strings.HasPrefix(text(got), want) || stamp != "04:01:00" {
			r.Errorf("at %s\n got %s\nwant %s", stamp, text(got), want)
		}
		for _, p := range got.Points {
			if p.Flags != 0x81 {
				r.Errorf("%v: want the flags online and bit 7", p)
			}
		}
	})
}

func TestMeterFeedsTheElectricalPoints(t *testing.T) {
	none := math.NaN()
	named := values{
		"A.R": 10.149, "A.N": 0.26, "V.RS": 380.014, "V.ST": 380.5, "V.TR": 379, "PF": -94.6, "VAR": -2000,
		"WH": 20_000_001, "WH.EXPORT": 7_000_600, "KWH": 27_000, "KVARH.IND": 30, "KVARH.CAP": 12,
	}
	for name, tc := range map[string]struct {
		site     dreams.Site
		cluster  tables.Cluster
		standard values
		named    values
		want     string
	}{
		"line voltages":       {site: dreams.Site{LineVoltages: true}, want: "AI4=22000 AI5=22100 AI6=22200"},
		"leading":             {standard: values{"VAR": -2000}, want: "AI8=-2000 AI9=-95"},
		"unity has no sign":   {standard: values{"VAR": -1, "PF": 100}, want: "AI9=100"},
		"negative current":    {standard: values{"A.R": -10.1}, want: "AI0=101"},
		"reversed":            {site: dreams.Site{Reversed: true}, want: "AI0=101 AI7=-6000 AI8=-2000 AI9=-95 AI11=0"},
		"not measured":        {standard: values{"HZ": none, "V.S": none}, want: "AI4=0 AI5=0 AI6=38278 AI10=0 AI7=6000"},
		"W has no value":      {standard: values{"W": none}, want: "AI7= AI8=2000"},
		"rounded and clamped": {standard: values{"W": 3e9, "VAR": 0.5, "A.R": 0.04}, want: "AI7=2147483647 AI8=1 AI0=0"},
		"single phase":        {cluster: 101, want: "AI0=102 AI1=0 AI2=0 AI4=22100 AI5=0 AI6=0 AI7=6000 AI11=123456780"},
		"two circuits":        {cluster: 102, standard: values{"A.A": 4, "A.B": 6}, want: "AI0=40 AI1=60 AI2=0 AI4=22100 AI5=0"},
		"named values":        {named: named, want: "AI0=101 AI3=3 AI4=38001 AI5=38050 AI6=37900 AI9=-95 AI11=20000001"},
		"named, reversed":     {site: dreams.Site{Reversed: true}, named: named, want: "AI8=2000 AI9=95 AI11=7000600"},
		"no neutral":          {named: values{"A.N": none}, want: "AI3=0"},
		"Wh has no value":     {named: values{"WH": none}, want: "AI11="},
		"storage":             {site: dreams.Site{Profile: dreams.Storage}, named: named, want: "AI7=6 AI8=-2 AI11=20000 AI12=7001"},
		"storage, reversed":   {site: dreams.Site{Profile: dreams.Storage, Reversed: true}, named: named, want: "AI7=-6 AI11=7001 AI12=20000"},
		"storage in W": {
			site: dreams.Site{Profile: dreams.Storage, Scale: map[dreams.Point]float64{point("AI7"): 1000}}, want: "AI7=6000 AI8=2",
		},
		"microgrid": {
			site: dreams.Site{Profile: dreams.Microgrid}, named: named,
			want: "DI0=0 AI1=6 AI2=-2 AI3=-95 AI4=600 AI16=101 AI19=3 AI20=38001 AI22=37900 CO0=20000 CO1=7001 CO2=30 CO3=12 CO4=0",
		},
	} {
		t.Run(name, func(t *testing.T) {
			if tc.site.Meter.Device = meter; tc.site.Profile == "" {
				tc.site.Profile = dreams.Renewable
			}
			withRig(t, tc.site, func(r *rig) {
				if state := r.states[at(meter)]; tc.cluster != 0 {
					state.Cluster = tc.cluster
					maps.DeleteFunc(state.Attrs, func(name string, _ tables.Value) bool { return strings.Contains(name, ".") })
					r.states[at(meter)] = state
				}
				if r.put(at(meter), tc.standard); tc.named != nil {
					r.add(devices.Ref{Device: meter, Endpoint: 2}, tables.Named, tc.named)
				}
				r.has(r.begin(), tc.want)
				r.has(r.poll(), tc.want)
			})
		})
	}
}

func TestBindingsScaleSumAndOverrideTheMeter(t *testing.T) {
	site := solar()
	half := attr(inverter+1, "W")
	half.Scale = 0.5
	probe := attr(sensor, "WIND")
	probe.Probe, probe.Offset = 1, 1
	site.Points = map[dreams.Point]dreams.Binding{
		point("AI7"): from(attr(inverter, "W"), half), point("AI13"): from(probe),
		point("AI3"): {Constant: 1.5}, point("AI12"): from(attr(sensor, "MISSPELT")),
	}
	withRig(t, site, func(r *rig) {
		r.states[at(sensor)].Attrs["WIND"] = tables.List(tables.Number(3), tables.Number(7))
		r.has(r.begin(), "AI3=15 AI7=3000 AI8=2000 AI12= AI13=8")

		r.kill(at(inverter+1), true)
		time.Sleep(5 * time.Second)
		r.events() // half of a sum is no value
		r.has(r.poll(), "AI7= AI8=2000")
	})
}

func TestFormulas(t *testing.T) {
	figure := func(name string) dreams.Binding { return from(attr(ems, name)) }
	withRig(t, dreams.Site{Profile: dreams.Storage, Meter: at(meter), Plant: map[dreams.Figure]dreams.Binding{
		dreams.BatteryKWh: {Constant: 500},
	}, Scale: map[dreams.Point]float64{point("AI11"): 1000}}, func(r *rig) {
		r.has(r.begin(), "AI11=123456780 AI15=247")
	})

	withRig(t, dreams.Site{Profile: dreams.Microgrid, Meter: at(meter), Plant: map[dreams.Figure]dreams.Binding{
		dreams.StoredKWh: figure("STORED"), dreams.FullKWh: figure("FULL"), dreams.BatteryKWh: {Constant: 500},
		dreams.FuelKWh: figure("FUEL"), dreams.CriticalKW: {Constant: 80}, dreams.AvailableKW: figure("READY"),
		dreams.GeneratorsOK: from(attr(ems, "G1"), attr(ems, "G2")),
	}}, func(r *rig) {
		r.put(at(ems), values{"STORED": 180, "FULL": 450, "FUEL": 220, "READY": 100, "G1": 1, "G2": 1})
		r.has(r.begin(), "AI5=300 AI12=40 AI13=90 AI24=4")
		r.change(ems, values{"G2": 0, "READY": 79}, "AI5=0 AI24=2")
		r.change(ems, values{"G1": 0, "FULL": 0}, "AI24=1")
		r.has(r.poll(), "AI12= AI13=0")

		r.kill(at(ems), true)
		time.Sleep(5 * time.Second)
		r.events("DI0=1")
	})
}

func TestGroupsCanBeReadByThemselves(t *testing.T) {
	withSite(t, microgrid(), func(r *rig) {
		for header, want := range map[string]string{
			"\x14\x00\x00\x00\x02": "g20v1 0-2", "\x15\x01\x06": "g21v1 0-19", "\x01\x02\x06": "g1v2 0-2",
			"\x1E\x01\x00\x18\x1A": "g30v1 24-24, g30v1 26-26",
		} {
			if got := shape(r.read([]byte(header)...)); got != want {
				r.Errorf("READ % X: got %s, want %s", header, got, want)
			}
		}
		r.has(r.read(20, 0, 6), "CO0=123457 CO2=4000")
	})
}

func TestSitesShareAConnectionAndNothingElse(t *testing.T) {
	withRig(t, solar(), func(r *rig) {
		r.cfg.Sites = append(r.cfg.Sites, dreams.Site{Address: 5, Master: 3, Profile: dreams.Storage, Meter: at(sensor)})
		r.begin() // site 5 has no meter there, and says nothing
		r.operate(dnp3.Success, master.AO(5, 42))
		records, err := r.master.Poll(r.Context(), 5, 1, 2, 3, 0)
		if err != nil {
			r.Fatal(err)
		}
		r.has(records[0], "AI7= AI16=500 AI21=100 AI27=")
		if s := r.bridge.Status().Sites; !s[0].Live || s[1].Live || !strings.Contains(fmt.Sprint(s[1].Err), "not a meter") {
			r.Errorf("live: %v and %v, with %v", s[0].Live, s[1].Live, s[1].Err)
		}
	})
}

func TestStatusShowsValuesSourcesAndBacklogs(t *testing.T) {
	withSite(t, solar(), func(r *rig) {
		r.operate(dnp3.Success, master.AO(5, 250))
		r.events("AI20=250")
		r.hangUp()
		r.change(meter, values{"A.R": 20})
		r.kill(at(meter), true)
		time.Sleep(10 * time.Second)

		status := r.bridge.Status()
		site := status.Sites[0]
		if status.Link.Connected || site.Live || site.Events.Waiting != 1 || site.Snapshots.Waiting != 0 || len(site.Points) != 32+16 {
			r.Errorf("got %+v", status)
		}
		for i, want := range map[int]string{
			0:  "AI0 20 A, 2.5 %, meter 00000000000000A1: A.R, unbound false, stale true",
			3:  "AI3 0 A, 5 %, no source (the meter has no A.N), unbound true, stale true",
			20: "AI20 250 0.01 %, any change, set by AO5, unbound false, stale false",
			34: "AO2 null var, -32768 to 32767, not bound, unbound true, stale false",
		} {
			p := site.Points[i]
			if got := fmt.Sprintf("%v %v %s, %s, %s, unbound %v, stale %v", p.Point, p.Value, p.Unit, p.Trigger, p.Source, p.Unbound, p.Stale); got != want {
				r.Errorf("\n got %s\nwant %s", got, want)
			}
		}
	})
}

func TestAliveFailsOnceSamplingHasStopped(t *testing.T) {
	withSite(t, solar(), func(r *rig) {
		r.kill(at(meter), true)
		time.Sleep(3 * time.Minute)
		if err := r.bridge.Alive(); err != nil {
			r.Errorf("with a dead meter, which no restart mends: %v", err)
		}
		r.stop()
		time.Sleep(3 * time.Minute)
		if r.bridge.Alive() == nil {
			r.Error("alive with no loop")
		}
	})
}
