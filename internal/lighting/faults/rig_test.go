package faults_test

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/clock"
	"lampgate/internal/config"
	"lampgate/internal/lighting"
	"lampgate/internal/lighting/faults"
	"lampgate/internal/lighting/program"
	"lampgate/internal/lighting/sun"
	"lampgate/internal/roster"
	"lampgate/internal/sim"
	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan"
)

const (
	meterAddress tables.Address = 0xA1
	doorAddress  tables.Address = 0xD1
	minute                      = time.Minute

	// street is full until 23:00, and dimmed from then until 05:00.
	street = `
[[program]]
group = "all"
steps = [{ at = "19:00", level = 100 }, { at = "23:00", level = 60 }, { at = "05:00", level = 0 }]
`
)

var (
	taipei = time.FixedZone("", 8*60*60)
	// site is shared, as making one costs more than most of these tests.
	site = program.NewSite(taipei, &sun.Position{Latitude: 25.04, Longitude: 121.51})
)

// A setup describes a rig. The zero value is two metered lamps on the street
// program at 20:00 on 1 June 2026, with the default settings and state period.
type setup struct {
	at        string // "15:04"
	seed      uint64
	lamps     int
	endpoints []sim.Endpoint
	meter     bool // the cabinet has one
	door      bool // with a power-loss alarm
	program   string
	wiring    string // further sections
	poll      devices.Poll
	prepare   func(*rig)
	// alter changes what the detector hears of a meter, for one that the simulator lacks.
	alter func(tables.Attrs)
}

// A rig is the real monitor, controller and detector on a simulated cabinet.
type rig struct {
	*faults.Detector
	t     *testing.T
	setup setup
	cab   *sim.Cabinet
	plc   *sim.Module
	lamps []*sim.Device
	meter *sim.Device
	door  *sim.Device
	clock *clock.Clock
	store *store.Store

	lights *lighting.Controller
	stop   func()
	deaf   atomic.Bool // the module refuses every write

	mu               sync.Mutex
	refusal          error // of the store
	commits, written int
	events, readings []wan.Update
}

func run(t *testing.T, s setup, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, setup: s, cab: sim.NewCabinet(s.seed), store: store.Memory()}
		defer r.cab.Close()
		at, err := time.ParseInLocation("2006-01-02 15:04", "2026-06-01 "+cmp.Or(s.at, "20:00"), taipei)
		if err != nil {
			t.Fatal(err)
		}
		r.clock = clock.At(at)
		r.cab.SetNoise(0.02)
		r.plc = r.cab.NewModule(sim.ModuleConfig{
			Link: fieldproto.Config{Stream: fieldproto.Reliable},
			Wrap: func(h fieldproto.Handler) fieldproto.Handler { return stubborn{h, &r.deaf} },
		})
		r.lamps = r.cab.NewLamps(sim.FirstLamp, cmp.Or(s.lamps, 2), s.endpoints...)
		r.plc.Add(r.lamps...)
		if s.meter {
			r.meter = r.cab.NewDevice(meterAddress, sim.MainMeter(tables.SinglePhaseMeter))
			r.plc.Add(r.meter)
		}
		if s.door {
			r.door = r.cab.NewDevice(doorAddress, sim.Alarm(sim.DoorOpen), sim.Alarm(sim.PowerLoss))
			r.plc.Add(r.door)
		}
		if s.prepare != nil {
			s.prepare(r)
		}
		r.start()
		defer func() { r.stop() }()
		test(r)
	})
}

func (r *rig) config() *config.Config {
	r.t.Helper()
	const head = "[gateway]\nid = 'cab'\ndata_dir = 'data'\nlatitude = 25.04\nlongitude = 121.51\n[[module]]\nname = 'plc'\nserial = 'port'\n"
	cfg, err := config.Parse([]byte(head+cmp.Or(r.setup.program, street)+"\n"+r.setup.wiring), "/")
	if err != nil {
		r.t.Fatal(err)
	}
	return cfg
}

func (r *rig) start() {
	r.t.Helper()
	cfg, names, hearers := r.config(), new(roster.Roster), new(observers)
	poll := devices.Poll{
		Events: cmp.Or(r.setup.poll.Events, 10*minute), State: cmp.Or(r.setup.poll.State, minute), Readings: r.setup.poll.Readings,
	}
	link := fieldproto.Config{Stream: fieldproto.Reliable}
	monitor, err := devices.New(devices.Config{
		Modules: []devices.Module{{Name: "plc", Dial: r.plc.Dial, Link: link}}, Poll: poll, Observer: hearers, Now: r.clock.Now,
	})
	if err != nil {
		r.t.Fatal(err)
	}
	r.lights = lighting.New(lighting.Config{
		Site: site, Wiring: cfg.LightingWiring(), Field: field{monitor},
		Roster: names, Store: r.store, Clock: r.clock, Recheck: 10 * minute,
	})
	r.Detector = faults.New(faults.Config{
		Settings: cfg.Faults.Settings(), Poll: poll.State,
		Monitor: monitor, Lights: r.lights, Site: site, Roster: names, Clock: r.clock, Store: r.store,
		Raise: r.keep(&r.events), Record: r.keep(&r.readings),
	})
	*hearers = observers{r.lights, altered{r.Detector, r.setup.alter}}

	fieldCtx, stopField := context.WithCancel(context.Background())
	ctx, cancel := context.WithCancel(fieldCtx)
	var users, all sync.WaitGroup
	lights, detector := r.lights, r.Detector
	all.Go(func() { monitor.Run(fieldCtx) })
	users.Go(func() { lights.Run(ctx) })
	users.Go(func() { detector.Run(ctx) })
	r.stop = func() { cancel(); users.Wait(); stopField(); all.Wait() }
}

func (r *rig) keep(stream *[]wan.Update) func([]wan.Update, ...store.Entry) error {
	return func(updates []wan.Update, with ...store.Entry) error {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.refusal != nil {
			return r.refusal
		}
		for _, u := range updates {
			u.Time = r.clock.Now()
			*stream = append(*stream, u)
		}
		r.commits++
		for _, e := range with {
			r.written += len(e.Value)
		}
		return r.store.Write(with...)
	}
}

func (r *rig) refuse(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.refusal = err
}

// crash ends the gateway with no chance to store anything, and starts it again after a while.
func (r *rig) crash(down time.Duration) {
	r.refuse(store.ErrClosed)
	r.stop()
	r.refuse(nil)
	time.Sleep(down)
	r.start()
}

func (r *rig) restart(down time.Duration) {
	r.stop()
	time.Sleep(down)
	r.start()
}

// rewire reloads the further sections.
func (r *rig) rewire(wiring string) {
	r.setup.wiring = wiring
	r.Reload(r.config().Faults.Settings())
}

// until sleeps until the clock next shows "15:04".
func (r *rig) until(wall string) {
	r.t.Helper()
	then, err := time.Parse("15:04", wall)
	if err != nil {
		r.t.Fatal(err)
	}
	now := r.clock.Now().In(taipei)
	next := time.Date(now.Year(), now.Month(), now.Day(), then.Hour(), then.Minute(), 0, 0, taipei)
	if !next.After(now) {
		next = next.AddDate(0, 0, 1)
	}
	time.Sleep(next.Sub(now))
}

// skipTo is until with the gateway stopped, which costs the test nothing.
func (r *rig) skipTo(wall string) {
	r.stop()
	r.until(wall)
	r.start()
}

func (r *rig) take(stream *[]wan.Update) []wan.Update {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	taken := *stream
	*stream = nil
	return taken
}

// expect waits for d, and requires exactly these events since the last call, as summary writes them.
func (r *rig) expect(d time.Duration, want ...string) []wan.Update {
	r.t.Helper()
	began := r.clock.Now()
	time.Sleep(d)
	events := r.take(&r.events)
	got := make([]string, len(events))
	for i, e := range events {
		got[i] = summary(e)
		r.t.Logf("after %v: %s", e.Time.Sub(began).Round(time.Second), got[i])
	}
	if strings.Join(got, "; ") != strings.Join(want, "; ") {
		r.t.Fatalf("at %s:\n got %q\nwant %q\n%s", r.clock.Now().In(taipei).Format("Jan 2 15:04"), got, want, asJSON(events))
	}
	return events
}

// summary is like "start lampFailure/power 1": the state, the fault with its
// cause, the last byte of each address, the group, and any reason but recovery.
func summary(e wan.Update) string {
	text := func(name string) string { s, _ := e.Attrs[name].Text(); return s }
	s := text("STATE") + " " + strings.TrimSuffix(text("FAULT")+"/"+text("CAUSE"), "/")
	if e.Device != 0 {
		s += fmt.Sprintf(" %X", uint8(e.Device))
	}
	if lamps, ok := e.Attrs["LAMPS"].List(); ok {
		var short []string
		for _, lamp := range lamps {
			address, _ := lamp.Text()
			short = append(short, strings.TrimPrefix(address[14:], "0"))
		}
		s += fmt.Sprint(" ", short)
	}
	if e.Group != "" {
		s += " " + e.Group
	}
	if why := text("REASON"); why != "" && why != "recovered" {
		s += " " + why
	}
	return s
}

func asJSON(v any) string {
	data, _ := json.Marshal(v)
	return string(data)
}

// near requires a number within slack of want.
func (r *rig) near(u wan.Update, name string, want, slack float64) {
	r.t.Helper()
	if got, ok := u.Attrs[name].Number(); !ok || got < want-slack || got > want+slack {
		r.t.Errorf("%s is %v, want %v ± %v in %s", name, u.Attrs[name], want, slack, asJSON(u.Attrs))
	}
}

// group is a section with the lamps of these numbers, from 1.
func group(name string, numbers ...int) string {
	var members []string
	for _, n := range numbers {
		members = append(members, (sim.FirstLamp + tables.Address(n-1)).String())
	}
	return fmt.Sprintf("[[group]]\nname = %q\ndevices = %s\n", name, asJSON(members))
}
