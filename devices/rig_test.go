package devices_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/sim"
	"lampgate/tables"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	ms     = time.Millisecond
	second = time.Second
)

// A rig is a monitor and a simulated cabinet on a fake clock.
type rig struct {
	*testing.T
	*sim.Cabinet
	*devices.Monitor
	cfg  devices.Config
	seen *witness
	stop func()
}

func simulate(t *testing.T, f func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, Cabinet: sim.NewCabinet(1), seen: &witness{positions: map[string][]byte{}}, stop: func() {}}
		r.cfg = devices.Config{Journal: r.seen, Observer: r.seen, Log: slog.New(slog.NewTextHandler(r.seen, nil))}
		defer func() {
			r.stop()
			r.Close()
			if t.Failed() {
				t.Logf("the monitor's log:\n%.4000s", r.seen.log.String())
			}
		}()
		f(r)
	})
}

// wire adds a module on a basic stream, and a way to tamper with its answers.
func (r *rig) wire(name string, cfg sim.ModuleConfig, list ...*sim.Device) (*sim.Module, *tamperer) {
	tamper := new(tamperer)
	cfg.Wrap = tamper.wrap
	m := r.NewModule(cfg)
	m.Add(list...)
	link := fieldproto.Config{Stream: cfg.Link.Stream, Baud: cfg.Link.Baud}
	r.cfg.Modules = append(r.cfg.Modules, devices.Module{Name: name, Dial: m.Dial, Link: link})
	return m, tamper
}

// dimmers returns lamps at the addresses from 1, with one endpoint.
func (r *rig) dimmers(n int) []*sim.Device { return r.NewLamps(1, n, sim.Dimmer()) }

// start runs a new monitor, and gives it time to settle.
func (r *rig) start(settle time.Duration) {
	r.Helper()
	m, err := devices.New(r.cfg)
	if err != nil {
		r.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { m.Run(ctx) })
	r.Monitor, r.stop = m, func() { cancel(); running.Wait() }
	wait(settle)
}

func wait(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// until returns how long it took for ok to hold.
func (r *rig) until(what string, ok func() bool) time.Duration {
	r.Helper()
	start := time.Now()
	for !ok() {
		if wait(50 * ms); time.Since(start) > 10*time.Minute {
			r.Fatalf("still waiting for %s", what)
		}
	}
	return time.Since(start)
}

func timed(f func()) time.Duration {
	start := time.Now()
	f()
	return time.Since(start)
}

func (r *rig) equal(what string, got, want any) {
	r.Helper()
	if g, w := fmt.Sprint(got), fmt.Sprint(want); g != w {
		r.Errorf("%s = %s, want %s", what, g, w)
	}
}

func (r *rig) contains(what string, got any, want string) {
	r.Helper()
	if !strings.Contains(fmt.Sprint(got), want) {
		r.Errorf("%s = %v, want %q in it", what, got, want)
	}
}

func (r *rig) within(what string, got, least, most time.Duration) {
	r.Helper()
	if got < least || got > most {
		r.Errorf("%s = %v, want %v to %v", what, got, least, most)
	}
}

func at(d *sim.Device, endpoint uint8) devices.Ref {
	return devices.Ref{Device: d.Address(), Endpoint: endpoint}
}

func level(n int) tables.Attrs { return tables.Attrs{"LEVEL": tables.Number(float64(n))} }

var toggle = tables.Attrs{"SWITCH": tables.Text("toggle")}

// code returns the code of a request's error, which is 0 for none.
func code(err error) int {
	if failure, ok := errors.AsType[*devices.Error](err); ok {
		return int(failure.Code)
	}
	if err != nil {
		return -1
	}
	return 0
}

func outcome(c *devices.Call) int {
	_, err := c.Wait()
	return code(err)
}

func (r *rig) set(d *sim.Device, endpoint uint8, attrs tables.Attrs) int {
	return code(r.Set(r.Context(), at(d, endpoint), attrs))
}

// get returns the attributes, or the error's code.
func (r *rig) get(d *sim.Device, endpoint uint8, names ...string) string {
	state, err := r.Get(r.Context(), at(d, endpoint), names...)
	if err != nil {
		return fmt.Sprint(code(err))
	}
	return fmt.Sprint(state.Attrs)
}

func (r *rig) setAll(attrs tables.Attrs) (devices.GroupResult, error) {
	return r.StartGroupSet(r.Context(), r.Addresses(), attrs).Wait()
}

func (r *rig) timeSetAll(attrs tables.Attrs) time.Duration {
	r.Helper()
	start := time.Now()
	result, err := r.setAll(attrs)
	r.equal("error and failures", fmt.Sprint(err, result.Failed), "<nil> []")
	return time.Since(start)
}

// known returns an attribute as the monitor last read it.
func (r *rig) known(d *sim.Device, endpoint uint8, name string) string {
	state, ok := r.State(at(d, endpoint))
	if !ok {
		return "unread"
	}
	return state.Attrs[name].String()
}

func (r *rig) online(d *sim.Device) bool {
	listed, _ := r.Device(d.Address())
	return listed.Online
}

func (r *rig) route(d *sim.Device) string {
	listed, _ := r.Device(d.Address())
	return listed.Module
}

func (r *rig) link() devices.ModuleStatus { return r.Modules()[0] }

func (r *rig) untilLink(state devices.LinkState) time.Duration {
	r.Helper()
	return r.until("the link to be "+state.String(), func() bool { return r.link().State == state })
}

// A witness is the observer, the journal and the log.
type witness struct {
	mu        sync.Mutex
	log       bytes.Buffer
	lists     []string
	changes   []devices.State
	raised    []devices.Event
	readings  []devices.State
	positions map[string][]byte
	refusal   error
}

func (w *witness) with(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

func (w *witness) Write(b []byte) (n int, err error) {
	w.with(func() { n, err = w.log.Write(b) })
	return n, err
}

func (w *witness) Listed(module string, list []devices.Device) {
	w.with(func() { w.lists = append(w.lists, fmt.Sprintf("%s:%d", module, len(list))) })
}

func (w *witness) Updated(s devices.State, changed bool) {
	if changed {
		w.with(func() { w.changes = append(w.changes, s) })
	}
}

func (w *witness) Raised(e devices.Event) { w.with(func() { w.raised = append(w.raised, e) }) }

func (w *witness) Position(module string) (p []byte) {
	w.with(func() { p = w.positions[module] })
	return p
}

func (w *witness) Record(module string, _ []devices.Event, position []byte) (err error) {
	w.with(func() {
		if err = w.refusal; err == nil {
			w.positions[module] = position
		}
	})
	return err
}

func (w *witness) RecordReadings(states []devices.State) error {
	w.with(func() { w.readings = append(w.readings, states...) })
	return nil
}

// events returns the attributes of the events since the last call.
func (w *witness) events() (all []string) {
	w.with(func() {
		for _, e := range w.raised {
			all = append(all, strings.Trim(fmt.Sprint(e.Attrs), "map[]"))
		}
		w.raised = nil
	})
	return all
}

// history returns each value that an attribute has been told to have.
func (w *witness) history(ref devices.Ref, name string) (values []string) {
	w.with(func() {
		for _, s := range w.changes {
			if s.Ref == ref {
				values = append(values, s.Attrs[name].String())
			}
		}
	})
	return slices.Compact(values)
}

func (w *witness) logged() (text string) {
	w.with(func() { text = w.log.String() })
	return text
}

func (w *witness) listed() (lists []string) {
	w.with(func() { lists = slices.Clone(w.lists) })
	return lists
}
