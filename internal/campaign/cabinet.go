package campaign

import (
	"fmt"
	"strings"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/module"
	"lampgate/internal/sim"
	"lampgate/tables"
)

// root is that of the gateway's topics.
const root = "lighting/cab/"

// eventCap holds the alarms of the longest outage that a scene means to be survived.
const eventCap = 256

// A pace is how fast things happen in a scene.
type pace struct {
	events, state, readings time.Duration // the gateway's periods
	dreams                  time.Duration // between snapshots; there is no DREAMS if it is zero
	keepalive               time.Duration
	timeout                 time.Duration // the modules' TIMEOUT, in whole seconds
	alarm, command          time.Duration // the mean time between two from one source
	patience                time.Duration // before the server sends a request again
	step                    time.Duration // of the program, which has 48
}

// A cabinet has a device for each thing that the ledger checks.
type cabinet struct {
	*sim.Cabinet
	plc, radio *sim.Module // on a serial port, and on TCP

	street       []*sim.Device // follow the program
	spare        *sim.Device   // is dimmed by the server
	relay        *sim.Device   // is toggled
	submeter     *sim.Device   // is cleared
	meter        *sim.Device
	door, motion *sim.Device
}

func newCabinet(seed uint64, p pace) *cabinet {
	c := &cabinet{Cabinet: sim.NewCabinet(seed)}
	limits := module.Config{EventCap: eventCap, Protocol: tables.Protocol{Timeout: uint16(p.timeout.Seconds())}}
	c.plc = c.NewModule(sim.ModuleConfig{Config: limits, Link: fieldproto.Config{Baud: 38400}, Latency: 20 * time.Millisecond})
	c.radio = c.NewModule(sim.ModuleConfig{Config: limits, Link: fieldproto.Config{Stream: fieldproto.Reliable}, Latency: 50 * time.Millisecond})

	c.street = c.NewLamps(sim.FirstLamp, 2, sim.Dimmer(), sim.Meter())
	c.spare = c.NewDevice(0xB1, sim.Dimmer())
	c.relay = c.NewDevice(0xB2, sim.Switch())
	c.meter = c.NewDevice(0xA1, sim.MainMeter(tables.ThreePhaseMeter))
	c.submeter = c.NewDevice(0xA2, sim.MainMeter(tables.SinglePhaseMeter))
	c.door, c.motion = c.NewDevice(0xD1, sim.Alarm(sim.DoorOpen)), c.NewDevice(0xD2, sim.Alarm(sim.Motion))
	c.plc.Add(c.street[0], c.spare, c.relay, c.submeter, c.door)
	c.radio.Add(c.street[1], c.meter, c.motion)
	return c
}

func (c *cabinet) meters() []endpoint {
	return []endpoint{{c.street[0].Address(), 2}, {c.street[1].Address(), 2}, {c.meter.Address(), 1}, {c.submeter.Address(), 1}}
}

// addresses are where the gateway finds its peers.
type addresses struct {
	broker, serial string
	radio, dreams  string // to listen on
}

// The program rises by these steps to that level.
const steps, highest = 48, 98

// level returns what the program asks for at t. Each step differs from the last.
func (r *run) level(t time.Time) float64 {
	const day = 24 * time.Hour
	n := (t.Sub(r.began.Truncate(r.step))%day + day) % day / r.step
	return float64(highest - 2*(steps-1-min(n, steps-1)))
}

func (r *run) wiring(a addresses) []byte {
	var program strings.Builder
	for i := range steps {
		at := r.began.Truncate(r.step).Add(time.Duration(i) * r.step)
		fmt.Fprintf(&program, "  { at = %q, level = %v },\n", at.UTC().Format("15:04"), r.level(at))
	}
	text := fmt.Appendf(nil, `
[gateway]
id = "cab"
data_dir = "data"
timezone = "UTC"

[mqtt]
brokers = [%q]
keepalive = "%v"

[poll]
events = "%v"
state = "%v"
readings = "%v"

[[module]]
name = "plc"
serial = %q

[[module]]
name = "radio"
listen = %q

[[group]]
name = "street"
devices = ["%v", "%v"]

[[program]]
group = "street"
steps = [
%s]
`, a.broker, r.keepalive, r.events, r.state, r.readings, a.serial, a.radio,
		r.street[0].Address(), r.street[1].Address(), &program)
	if r.dreams == 0 {
		return text
	}
	return fmt.Appendf(text, `
[dreams]
listen = %q
report_every = "%v"

[[dreams.site]]
address = %d
master = 3
profile = "renewable"
meter = "%v"
voltages = "phase"
`, a.dreams, r.dreams, outstation, r.meter.Address())
}
