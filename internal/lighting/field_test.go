package lighting

import (
	"context"
	"encoding/json"
	"sync"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/internal/clock"
	"lampgate/internal/lighting/program"
	"lampgate/internal/lighting/sun"
	"lampgate/internal/roster"
	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan"
)

// These tests have a field that costs next to nothing, for what is too long or
// too odd for the simulated cabinet. The others are in package gateway.

var taipei = program.NewSite(time.FixedZone("", 8*3600), &sun.Position{Latitude: 25.04, Longitude: 121.51})

const streetProgram = `{"programs":[{"group":"all","steps":[
	{"at":"sunset","level":100},{"at":"23:00","level":55},{"at":"06:00","level":100},{"at":"sunrise","level":0}]}]}`

// A field is lamps with addresses from 1, each a dimmer, that are read after each write.
type field struct {
	latency time.Duration
	// keep returns what a dimmer makes of a level, or false if the command is lost.
	keep       func(level float64) (float64, bool)
	unreadable bool

	mu           sync.Mutex
	controller   *Controller
	levels       []float64
	writes       int
	flying, peak int
}

func newField(lamps int) *field {
	return &field{levels: make([]float64, lamps), keep: func(level float64) (float64, bool) { return level, true }}
}

func (f *field) Start(_ context.Context, r wan.Request) func() wan.Reply {
	address, _ := tables.ParseAddress(r.Device)
	if r.Verb == wan.Get {
		return func() wan.Reply { f.read(address); return r.Confirm() }
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	asked, _ := r.Attrs["LEVEL"].Number()
	level, ok := f.keep(asked)
	f.writes, f.flying, f.peak = f.writes+1, f.flying+1, max(f.peak, f.flying+1)
	if ok {
		f.levels[address-1] = level
	}
	return func() wan.Reply {
		time.Sleep(f.latency)
		f.mu.Lock()
		defer f.mu.Unlock()
		f.flying--
		time.AfterFunc(time.Millisecond, func() { f.read(address) })
		if !ok {
			return r.Refuse(wan.CodeNoAnswer, "lost")
		}
		return r.Confirm()
	}
}

func (f *field) read(address tables.Address) {
	f.mu.Lock()
	c, level := f.controller, f.levels[address-1]
	f.mu.Unlock()
	state := devices.State{Ref: devices.Ref{Device: address}, Attrs: tables.Attrs{"ONLINE": tables.Bool(true)}}
	if !f.unreadable {
		state.Endpoint, state.Cluster, state.Attrs = 1, tables.Dimmer, tables.Attrs{"LEVEL": tables.Number(level)}
	}
	c.Updated(state, true)
}

// locked runs a look at the field, or a change of it.
func (f *field) locked(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

// run starts a controller, lists the lamps on that many modules and reads them.
func (f *field) run(tb testing.TB, cfg Config, document string, modules int) (stop func()) {
	tb.Helper()
	var d program.Document
	if err := json.Unmarshal([]byte(document), &d); err != nil {
		tb.Fatal(err)
	}
	cfg.Site, cfg.Field, cfg.Roster = taipei, f, new(roster.Roster)
	set, err := new(program.Set).With(d, taipei, cfg.Roster.Resolve)
	if err != nil {
		tb.Fatal(err)
	}
	if cfg.Wiring.Set = *set; cfg.Store == nil {
		cfg.Store = store.Memory()
	}
	c := New(cfg)
	f.locked(func() { f.controller = c })
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { c.Run(ctx) })

	lists := map[string][]devices.Device{}
	for i := range f.levels {
		module := string(rune('a' + i%modules))
		lists[module] = append(lists[module], devices.Device{
			Address: tables.Address(i + 1), Module: module, Endpoints: []devices.Endpoint{{Number: 1, Cluster: tables.Dimmer}},
		})
	}
	for module, list := range lists {
		c.Listed(module, list)
	}
	for i := range f.levels {
		f.read(tables.Address(i + 1))
	}
	return func() { cancel(); running.Wait() }
}

func at(month time.Month, day, hour int) *clock.Clock {
	return clock.At(time.Date(2026, month, day, hour, 0, 0, 0, taipei.Location))
}
