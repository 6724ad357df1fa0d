package dreams_test

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/internal/sim/master"
	"lampgate/wan/dnp3"
	"lampgate/wan/dreams"
)

const zeroed = "AI18=0 AI19=0"

func TestACommandIsAnsweredAtOnceThenWrittenThenShown(t *testing.T) {
	withSite(t, solar(), func(r *rig) {
		for _, tc := range []struct {
			command      dnp3.Point
			write, shown string
		}{
			{master.AO(0, -90), "PF.SET=-90", "AI14=-90 "},
			{master.AO(1, 80), "P.LIMIT=80", "AI15=80 "},
			{master.AO(1, 80), "P.LIMIT=80", "AI15=80 "},
			{master.AO(3, 109), "VPSET=109", "AI17=109 "},
			{master.AO(4, 0), "AUTONOMY=0", ""},
		} {
			r.operate(dnp3.Success, tc.command)
			r.events(zeroed)
			r.has(r.poll(), zeroed)
			time.Sleep(2 * time.Second)
			r.wrote("A4 "+tc.write, "A5 "+tc.write, "A6 "+tc.write)
			r.events(tc.shown + "AI18=7 AI19=0")
		}
		r.reported("AO0=-90 done", "AO1=80 done", "AO1=80 done", "AO3=109 done", "AO4=0 done")

		r.put(at(inverter), values{"P.LIMIT": 55})
		r.has(r.begin(), "AI14=-90 AI15=80 AI17=109 AI18=0") // after a restart
		r.has(r.read(40, 0, 6), "AO0=-90 AO1=80 AO3=109 AO4=0")
		r.wrote()
	})
}

func TestBadCommandsAreRefusedAndTouchNothing(t *testing.T) {
	withSite(t, solar(), func(r *rig) {
		for _, c := range [][2]float64{{0, 89}, {0, -89}, {0, 0}, {0, 101}, {1, 9}, {1, 101}, {1, 80.5}, {1, 65616}, {3, 104}, {3, 110}, {4, 2}, {1, math.Inf(1)}} {
			r.operate(dnp3.OutOfRange, master.AO(uint16(c[0]), c[1]))
		}
		r.operate(dnp3.NotSupported, master.AO(2, 0)) // reserved
		r.operate(dnp3.NotSupported, master.AO(16, 0), master.DO(0, true))
		time.Sleep(2 * time.Second)
		r.wrote()
		r.events()
		if len(r.reports) != 15 || slices.ContainsFunc(r.reports, func(report dreams.Report) bool { return report.Result != dreams.Refused }) {
			r.Errorf("got %+v", r.reports)
		}
	})
}

func TestSelectChangesNothingAndReportsOnlyARefusal(t *testing.T) {
	withSite(t, solar(), func(r *rig) {
		if _, err := r.master.Request(r.Context(), 4, dnp3.Select, dnp3.AppendPoints(nil, []dnp3.Point{master.AO(1, 50), master.AO(12, 1)})); err != nil {
			r.Fatal(err)
		}
		if got, err := r.master.Operate(r.Context(), 4, master.AO(1, 5)); err != nil || got[0] != dnp3.OutOfRange {
			r.Fatal(got, err)
		}
		time.Sleep(2 * time.Second)
		r.wrote()
		r.events()
		if got := r.reported("AO1=5 refused"); got[0].Reason != "expected 10 to 100" {
			r.Errorf("the reason is %q", got[0].Reason)
		}
	})
}

func TestAControlThatIsBoundToNothingIsRefused(t *testing.T) {
	withSite(t, dreams.Site{Profile: dreams.Renewable, Meter: at(meter)}, func(r *rig) {
		r.operate(dnp3.NotSupported, master.AO(0, 90), master.AO(1, 80), master.AO(3, 105), master.AO(4, 1))
	})
	site := solar()
	site.Controls = map[dreams.Point]dreams.Control{point("AO0"): {}}
	withRig(t, site, func(r *rig) {
		for _, ref := range inverters(3) {
			delete(r.states[ref].Attrs, "VPSET")
		}
		r.has(r.begin(), "AI14=100 AI15=70 AI17=105")
		r.operate(dnp3.NotSupported, master.AO(0, 90), master.AO(3, 105))
	})
}

func TestABoundControlScalesAndKeepsEachInvertersBit(t *testing.T) {
	site := solar()
	tenths := attr(inverter+2, "P.LIMIT")
	tenths.Scale = 0.01
	site.Controls = map[dreams.Point]dreams.Control{
		point("AO1"): {To: []dreams.Attribute{tenths}}, point("AO2"): {To: []dreams.Attribute{attr(ems, "Q")}},
	}
	withRig(t, site, func(r *rig) {
		r.put(at(inverter+2), values{"P.LIMIT": 0.9})
		r.has(r.begin(), "AI15=90")
		r.operate(dnp3.Success, master.AO(1, 57), master.AO(2, -300))
		time.Sleep(2 * time.Second)
		r.wrote("A3 Q=-300", "A6 P.LIMIT=0.57")
		r.events(zeroed, zeroed, "AI15=57 AI18=4 AI19=0", zeroed, "AI16=-300 AI18=8 AI19=0")
	})
}

func TestFiftyInvertersWithSomeThatNeverAnswer(t *testing.T) {
	site := solar()
	site.Inverters = inverters(50)
	withRig(t, site, func(r *rig) {
		r.addInverters(50)
		r.deadTime = 20 * time.Second
		r.kill(at(inverter), true)
		r.kill(at(inverter+26), true)
		r.has(r.begin(), "AI15=70") // the second speaks for the first
		r.operate(dnp3.Success, master.AO(1, 50))
		time.Sleep(6 * time.Second)
		const shown = "AI15=50 AI18=33554430 AI19=33554429"
		r.events(zeroed, shown)
		time.Sleep(15 * time.Second)
		r.events(shown)
		got := r.reported("AO1=50 partial")[0]
		if len(got.OK) != 48 || !slices.Equal(got.Failed, []devices.Ref{at(inverter), at(inverter + 26)}) || !strings.Contains(got.Reason, "did not answer") {
			r.Errorf("got %+v", got)
		}
	})
}

func TestASettingChangesOnlyOnSuccess(t *testing.T) {
	withSite(t, solar(), func(r *rig) {
		for _, ref := range inverters(3) {
			r.kill(ref, true)
		}
		r.operate(dnp3.Success, master.AO(1, 50))
		time.Sleep(2 * time.Second)
		r.events(zeroed, zeroed)
		r.reported("AO1=50 failed")
		r.has(r.begin(), "AI15=70") // as they were last read, before the restart
	})
}

func TestBeforeAnyCommandSettingsFollowTheInverters(t *testing.T) {
	withSite(t, solar(), func(r *rig) {
		r.put(at(inverter), values{"VPSET": 108})
		time.Sleep(30 * time.Second)
		r.events("AI17=108")
	})
}

func TestWaitingCommandsAreBoundedKeptInOrderAndAccountedFor(t *testing.T) {
	site := solar()
	site.Inverters = inverters(1)
	withSite(t, site, func(r *rig) {
		r.mu.Lock()
		r.latency = time.Second
		r.mu.Unlock()
		for i := range 16 {
			r.operate(dnp3.Success, master.AO(1, float64(50+i)))
		}
		r.operate(dnp3.TooManyOps, master.AO(1, 99))
		r.operate(dnp3.Success, master.AO(12, 99))
		time.Sleep(2500 * time.Millisecond)
		r.stop()
		r.wrote("A4 P.LIMIT=50", "A4 P.LIMIT=51")
		results := map[dreams.Result]int{}
		for _, report := range r.reports {
			results[report.Result]++
		}
		if results[dreams.Done] != 3 || results[dreams.Refused] != 1 || results[dreams.Failed] != 14 {
			r.Errorf("got %v", results)
		}
	})
}
