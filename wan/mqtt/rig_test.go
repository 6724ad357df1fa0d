package mqtt

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/outbox"
	"lampgate/internal/sim/mqttsim"
	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan"
)

const root = "lighting/cab/"

var (
	taipei  = time.FixedZone("", 8*3600)
	evening = time.Date(2026, 6, 21, 18, 30, 0, 0, taipei)
)

// A rig is a link with a real outbox, and a gateway that only takes notes.
type rig struct {
	t      *testing.T
	cfg    Config
	broker *mqttsim.Broker
	clock  *clock.Clock
	outbox *outbox.Outbox
	*Link
	stop func()

	mu      sync.Mutex
	log     bytes.Buffer
	levels  map[tables.Address]float64
	started []wan.Request
	takes   func(wan.Request) time.Duration
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, broker: new(mqttsim.Broker), clock: clock.At(evening), levels: map[tables.Address]float64{}}
	s := store.Memory()
	r.outbox = outbox.New(s, outbox.Options{Clock: r.clock, Location: taipei})
	t.Cleanup(r.outbox.Close)
	r.cfg = Config{
		Gateway: "cab", Brokers: []string{"tcp://broker"}, Dial: r.broker.Dial, Modules: []string{"plc", "radio"},
		Handler: r, State: r.state, Outbox: r.outbox, Store: s, Clock: r.clock, Location: taipei,
		Log: slog.New(slog.NewTextHandler(r, nil)),
	}
	return r
}

// simulate runs a test on a fake clock, with a rig that is not started yet.
func simulate(t *testing.T, test func(*testing.T, *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, newRig(t)) })
}

func (r *rig) start() {
	r.t.Helper()
	link, err := New(r.cfg)
	if err != nil {
		r.t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { link.Run(ctx) })
	r.Link, r.stop = link, func() { cancel(); running.Wait() }
	r.t.Cleanup(r.stop)
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(p)
}

func (r *rig) logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

// Start confirms everything, with the request's number as an attribute.
func (r *rig) Start(ctx context.Context, req wan.Request) func() wan.Reply {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.started = append(r.started, req)
	reply := req.Confirm()
	reply.Attrs = tables.Attrs{"N": tables.Number(float64(len(r.started)))}
	return func() wan.Reply {
		if r.takes != nil && !clock.Sleep(ctx, r.takes(req)) {
			return req.Refuse(wan.CodeInterrupted, "stopped")
		}
		return reply
	}
}

func (r *rig) starts() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.started)
}

func (r *rig) state(device tables.Address, endpoint uint8) (wan.Update, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return wan.Update{
		Time: evening.UTC(), Device: device, Endpoint: endpoint, Cluster: tables.Dimmer,
		Attrs: tables.Attrs{"LEVEL": tables.Number(r.levels[device])},
	}, endpoint != 0
}

func (r *rig) dim(device tables.Address, level float64) {
	r.mu.Lock()
	r.levels[device] = level
	r.mu.Unlock()
	r.StateChanged(device, 1)
}

// list gives a module the lamps from first to last.
func (r *rig) list(module string, first, last tables.Address) {
	list := wan.DeviceList{Module: module, Time: evening}
	for a := first; a <= last; a++ {
		list.Devices = append(list.Devices, wan.Device{Address: a, Endpoints: []wan.Endpoint{{Endpoint: 1, Cluster: tables.Dimmer}}})
	}
	r.SetDevices(list)
}

func (r *rig) record(add func([]wan.Update, ...store.Entry) error, n int) {
	r.t.Helper()
	updates := make([]wan.Update, n)
	for i := range updates {
		updates[i] = wan.Update{Device: 1, Endpoint: 2, Cluster: tables.TriggerAlarm, Attrs: tables.Attrs{"COUNT": tables.Number(7)}}
	}
	if err := add(updates); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) ask(topic, payload string) {
	r.t.Helper()
	if r.broker.Publish(root+topic, payload) != 1 {
		r.t.Fatalf("nobody listens on %s", topic)
	}
}

// take returns the messages of a topic that came since the last time.
func take[T any](r *rig, topic string) []T {
	r.t.Helper()
	messages := r.broker.Take(root + topic)
	decoded := make([]T, len(messages))
	for i, m := range messages {
		if err := json.Unmarshal(m.Payload, &decoded[i]); err != nil {
			r.t.Fatalf("%s: %v", m.Payload, err)
		}
	}
	return decoded
}

func (r *rig) held(topic string) string { return string(r.broker.Retained()[root+topic]) }

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func contains(t *testing.T, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("%q is not in %q", want, text)
	}
}
