package modbus

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/mbdevice"
	"lampgate/internal/sim/metersim"
	"lampgate/internal/testkit"
	"lampgate/tables"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig is a monitor, a bus, and a simulated line at 9600 baud. A device's address is its unit id.
type rig struct {
	t       testing.TB
	sim     *metersim.Bus
	cfg     Config
	bus     *Bus
	monitor *devices.Monitor
	log     testkit.Output
}

// logged counts a text in the log.
func (r *rig) logged(text string) int { return strings.Count(r.log.String(), text) }

func bubble(t *testing.T, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(newRig(t)) })
}

func newRig(t testing.TB) *rig {
	r := &rig{t: t, sim: metersim.NewBus(9600)}
	r.cfg = Config{Name: "rs485", Dial: r.sim.Dial, Log: slog.New(slog.NewTextHandler(&r.log, nil))}
	return r
}

// add wires a device, given a built-in profile's name or a profile's text. With no simulator it is dead.
func (r *rig) add(unit uint8, profile string, sim metersim.Device) *Device {
	r.t.Helper()
	load := mbdevice.Load
	if strings.Contains(profile, "=") {
		load = func(text string) (*mbdevice.Profile, error) { return mbdevice.Parse("test", []byte(text)) }
	}
	p, err := load(profile)
	if err != nil {
		r.t.Fatal(err)
	}
	if sim != nil {
		r.sim.Attach(unit, sim)
	}
	r.cfg.Devices = append(r.cfg.Devices, Device{Address: tables.Address(unit), Unit: unit, Profile: &Profile{p}})
	return &r.cfg.Devices[len(r.cfg.Devices)-1]
}

// meter wires an S6-300 as unit 1.
func (r *rig) meter(cfg metersim.S6300Config) *metersim.S6300 {
	m := metersim.NewS6300(cfg)
	r.add(1, "s6-300", m)
	return m
}

func (r *rig) inverter(unit uint8) *metersim.Inverter {
	v := metersim.NewInverter(10000)
	r.add(unit, "example-inverter", v)
	return v
}

// start runs everything until the test ends, and returns when it has settled.
func (r *rig) start() {
	r.t.Helper()
	r.launch()
	time.Sleep(6 * time.Second)
}

func (r *rig) launch() {
	r.t.Helper()
	var err error
	if r.bus, err = New(r.cfg); err != nil {
		r.t.Fatal(err)
	}
	if r.monitor, err = devices.New(devices.Config{Modules: []devices.Module{r.bus.Module()}, Log: r.cfg.Log}); err != nil {
		r.t.Fatal(err)
	}
	var running sync.WaitGroup
	running.Go(func() { r.bus.Run(r.t.Context()) })
	running.Go(func() { r.monitor.Run(r.t.Context()) })
	r.t.Cleanup(running.Wait)
}

func ref(unit, endpoint uint8) devices.Ref {
	return devices.Ref{Device: tables.Address(unit), Endpoint: endpoint}
}

// tryGet reads as the gateway does for a request.
func (r *rig) tryGet(unit, endpoint uint8) (devices.State, error) {
	r.bus.Refresh(tables.Address(unit))
	return r.monitor.Get(r.t.Context(), ref(unit, endpoint))
}

func (r *rig) get(unit, endpoint uint8) devices.State {
	r.t.Helper()
	state, err := r.tryGet(unit, endpoint)
	if err != nil {
		r.t.Fatalf("get %d/%d: %v", unit, endpoint, err)
	}
	return state
}

func (r *rig) set(unit, endpoint uint8, name string, x float64) error {
	return r.monitor.Set(r.t.Context(), ref(unit, endpoint), tables.Attrs{name: tables.Number(x)})
}

// sample reads an endpoint each second as DREAMS does, shows f each state, and
// returns how many did not come within their second.
func (r *rig) sample(unit, endpoint uint8, seconds int, f func(devices.State)) (missed int) {
	for range seconds {
		second, cancel := context.WithTimeout(r.t.Context(), time.Second)
		if state, err := r.monitor.Sample(second, ref(unit, endpoint)); err != nil {
			missed++
		} else if f != nil {
			f(state)
		}
		<-second.Done()
		cancel()
	}
	return missed
}

// once injects a fault into the next request that matches.
func (r *rig) once(fault metersim.Fault, matches func(metersim.Request) bool) {
	done := false
	r.sim.Inject(func(req metersim.Request) metersim.Fault {
		if done || !matches(req) {
			return metersim.Fault{}
		}
		done = true
		return fault
	})
	r.t.Cleanup(func() {
		if r.sim.Inject(nil); !done {
			r.t.Error("the fault never happened")
		}
	})
}

func at(address int) func(metersim.Request) bool {
	return func(req metersim.Request) bool { return req.Address == address }
}

func writes(req metersim.Request) bool { return req.Values != nil }

// watch returns a function that gives the requests since, which match.
func (r *rig) watch(matches func(metersim.Request) bool) func() []metersim.Request {
	var mu sync.Mutex
	var seen []metersim.Request
	r.sim.Inject(func(req metersim.Request) metersim.Fault {
		mu.Lock()
		defer mu.Unlock()
		if matches(req) {
			seen = append(seen, req)
		}
		return metersim.Fault{}
	})
	return func() []metersim.Request {
		mu.Lock()
		defer mu.Unlock()
		return seen
	}
}

var null = math.NaN()

type numbers map[string]float64

func (r *rig) expect(state devices.State, want numbers) {
	r.t.Helper()
	for name, x := range want {
		if got, ok := state.Attrs[name]; !ok || !got.Equal(tables.Number(x)) {
			r.t.Errorf("%v %s = %v (present: %v), want %v", state.Ref, name, got, ok, x)
		}
	}
}

func number(state devices.State, name string) float64 {
	if x, ok := state.Attrs[name].Number(); ok {
		return x
	}
	return null
}

func (r *rig) expectCode(err error, want fieldproto.Code) {
	r.t.Helper()
	failure, _ := errors.AsType[*devices.Error](err)
	if got := cmp.Or(failure, &devices.Error{}).Code; got != want {
		r.t.Errorf("got code %#x (%v), want %#x", uint16(got), err, uint16(want))
	}
}
