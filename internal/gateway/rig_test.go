package gateway

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/config"
	"lampgate/internal/sim/mqttsim"
	"lampgate/wan"
)

// baseWiring is what a rig's wiring follows. Its module needs Options.Links["plc"].
const baseWiring = `
[gateway]
id = "cab"
data_dir = "data"
latitude = 25.04
longitude = 121.51
[mqtt]
brokers = ["tcp://127.0.0.1:1883"]
[[module]]
name = "plc"
serial = "plc-port"
`

// A rig is a whole gateway in a synctest bubble, with a broker in memory.
type rig struct {
	*Gateway
	t       *testing.T
	dir     string
	wiring  string
	options Options
	broker  *mqttsim.Broker
	stop    func()
	asked   int
}

// startRig runs a gateway until the test ends. Unless opts has a clock, it is
// noon in Taipei on 1 June 2026.
func startRig(t *testing.T, wiring string, opts Options) *rig {
	t.Helper()
	r := &rig{t: t, dir: t.TempDir(), wiring: wiring, broker: new(mqttsim.Broker)}
	if opts.Clock == nil {
		opts.Clock = clock.At(time.Date(2026, 6, 1, 4, 0, 0, 0, time.UTC))
	}
	if opts.Log == nil {
		opts.Log = slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	}
	opts.DialBroker, opts.Store.NoSync = r.broker.Dial, true
	r.options = opts
	r.start()
	t.Cleanup(func() { r.stop() })
	return r
}

func (r *rig) parse(wiring string) *config.Config {
	r.t.Helper()
	cfg, err := config.Parse([]byte(wiring), r.dir)
	if err != nil {
		r.t.Fatal(err)
	}
	return cfg
}

// start runs a new gateway on the same data folder. The last one must have been stopped.
func (r *rig) start() {
	r.t.Helper()
	g, err := New(r.parse(r.wiring), r.options)
	if err != nil {
		r.t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { g.Run(ctx) })
	r.Gateway, r.stop = g, func() { cancel(); running.Wait() }
}

// ask sends a request whose payload has these members and an id, and waits for its reply.
func (r *rig) ask(topic, members string) wan.Reply {
	r.t.Helper()
	r.asked++
	if members != "" {
		members = "," + members
	}
	id := fmt.Sprintf(`"r%d"`, r.asked)
	if r.broker.Publish("lighting/cab/"+topic, `{"id":`+id+members+`}`) == 0 {
		r.t.Fatalf("%s: the gateway is not listening", topic)
	}
	for range 6000 {
		time.Sleep(50 * time.Millisecond)
		for _, m := range r.broker.Take("lighting/cab/reply") {
			if reply := decoded[wan.Reply](r.t, m.Payload); string(reply.ID) == id {
				return reply
			}
		}
	}
	r.t.Fatalf("%s: no reply", topic)
	return wan.Reply{}
}

// take returns what has come on "event" or "reading" since the last call.
func (r *rig) take(topic string) (updates []wan.Update) {
	r.t.Helper()
	for _, m := range r.broker.Take("lighting/cab/" + topic) {
		updates = append(updates, decoded[wan.Update](r.t, m.Payload))
	}
	return updates
}

// retained returns the payload that the broker holds for a topic.
func (r *rig) retained(topic string) string {
	return string(r.broker.Retained()["lighting/cab/"+topic])
}

func decoded[T any](t *testing.T, payload []byte) (v T) {
	t.Helper()
	if err := json.Unmarshal(payload, &v); err != nil {
		t.Fatalf("%s: %v", payload, err)
	}
	return v
}
