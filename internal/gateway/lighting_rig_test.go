package gateway

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/sim"
	"lampgate/tables"
	"lampgate/wan"
)

// On 1 June 2026 the sun sets at 18:39:32 and rises again at 05:03:59.
const (
	avenueNames = `
[[device]]
id = "0000000000000001"
name = "dimmer"
[[device]]
id = "0000000000000002"
name = "relay"
[[device]]
id = "0000000000000003"
name = "both"
[[device]]
id = "0000000000000004"
name = "rgb"
[[device]]
id = "0000000000000005"
name = "free"
[[device]]
id = "00000000000000F1"
name = "eye"
[[device]]
id = "00000000000000F2"
name = "pir"
[[group]]
name = "street"
devices = ["dimmer", "relay", "both", "rgb"]
`
	avenueProgram = `
[[program]]
group = "street"
steps = [{ at = "sunset", level = 90 }, { at = "23:00", level = 60 }, { at = "sunrise", level = 0 }]
`
)

// An avenue is a running gateway with a lamp of each kind in the group
// "street", one in no group, a light sensor and a motion sensor.
type avenue struct {
	*rig
	cab *sim.Cabinet
	plc *sim.Module

	dimmer, relay, both, rgb, free, eye, pir *sim.Device
}

var taipeiTime = time.FixedZone("", 8*3600)

// june returns a time like "1 18:30:00" in June 2026, or 1970 for "unset".
func june(when string) time.Time {
	if when == "unset" {
		return time.Unix(0, 0)
	}
	t, err := time.ParseInLocation("2006-01-2 15:04:05", "2026-06-"+when, taipeiTime)
	if err != nil {
		panic(err)
	}
	return t
}

// onAvenue starts the gateway at a time in June, after prepare, and gives it five seconds.
func onAvenue(t *testing.T, when, rules string, prepare func(*avenue, *Options), test func(*avenue)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		cab := sim.NewCabinet(1)
		t.Cleanup(cab.Close)
		a := &avenue{
			cab: cab, plc: cab.NewModule(sim.ModuleConfig{Latency: 20 * time.Millisecond}),
			dimmer: cab.NewDevice(1, sim.Dimmer()), relay: cab.NewDevice(2, sim.Switch()),
			both: cab.NewDevice(3, sim.Dimmer(), sim.Switch(), sim.Timer(4)), rgb: cab.NewDevice(4, sim.Dimmer2(3)),
			free: cab.NewDevice(5, sim.Dimmer(), sim.Switch()),
			eye:  cab.NewDevice(0xF1, sim.Sensor(tables.Temperature, tables.Illuminance)),
			pir:  cab.NewDevice(0xF2, sim.Alarm(sim.Motion)),
		}
		a.plc.Add(a.dimmer, a.relay, a.both, a.rgb, a.free, a.eye, a.pir)
		opts := Options{Clock: clock.At(june(when)), Links: map[string]Dialer{"plc": a.plc.Dial}}
		if prepare != nil {
			prepare(a, &opts)
		}
		a.rig = startRig(t, baseWiring+avenueNames+rules, opts)
		time.Sleep(5 * time.Second)
		test(a)
	})
}

// jump steps the clock, which is cheaper than waiting, and lets the gateway notice.
func (a *avenue) jump(when string) {
	a.clock.Step(june(when))
	time.Sleep(7 * time.Second)
}

func (a *avenue) until(when string) { time.Sleep(june(when).Sub(a.clock.Now())) }

func (a *avenue) restart(meanwhile func()) {
	a.stop()
	if meanwhile != nil {
		meanwhile()
	}
	a.start()
	time.Sleep(5 * time.Second)
}

// levels compares those of dimmer, relay, both and rgb, after a second in which to settle.
func (a *avenue) levels(when, want string) {
	a.t.Helper()
	time.Sleep(time.Second)
	if got := fmt.Sprint(a.dimmer.Level(), a.relay.Level(), a.both.Level(), a.rgb.Level()); got != want {
		a.t.Errorf("%s: the lamps are at %s, want %s", when, got, want)
	}
}

// says compares the target, reason and end that the broker holds for a device's first endpoint.
func (a *avenue) says(d *sim.Device, want string) {
	a.t.Helper()
	time.Sleep(time.Second)
	attrs := decoded[wan.Update](a.t, []byte(a.retained(fmt.Sprintf("state/%v/1", d.Address())))).Attrs
	got := strings.NewReplacer(`"`, "", " null", "", "2026-06-0", "", "+08:00", "").Replace(fmt.Sprint(attrs["TARGET"], attrs["REASON"], attrs["UNTIL"]))
	if got != want {
		a.t.Errorf("the state of %v says %s, want %s", d.Address(), got, want)
	}
}

// answers sends a request, and compares the code of its reply.
func (a *avenue) answers(code wan.Code, topic, members string) wan.Reply {
	a.t.Helper()
	reply := a.ask(topic, members)
	if reply.Code != code {
		a.t.Errorf("%s %s: code %d (%s), want %d", topic, members, reply.Code, reply.Error, code)
	}
	return reply
}

func (a *avenue) writes() (n int) {
	for _, d := range a.plc.Devices() {
		n += d.Counts().Writes
	}
	return n
}

func numbers(name string, n float64) tables.Attrs { return tables.Attrs{name: tables.Number(n)} }
