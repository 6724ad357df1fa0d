package demo

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"lampgate/devices"
	"lampgate/internal/cli"
	"lampgate/internal/clock"
	"lampgate/internal/gateway"
	"lampgate/wan"
)

const root = "lighting/demo/"

var taipei = time.FixedZone("", 8*60*60)

// A narrator prints what befalls the cabinet, and what a central server hears of it.
type narrator struct {
	cabinet *cabinet
	gateway *gateway.Gateway

	mu  sync.Mutex
	out io.Writer
}

// narrate waits for the cabinet to come up, says what to try, and tells the story until ctx ends.
func (n *narrator) narrate(ctx context.Context, at addresses, wiring string) error {
	fmt.Fprintln(n.out, "Starting the gateway, a broker and a simulated cabinet...")
	for deadline := time.Now().Add(30 * time.Second); !n.ready() && time.Now().Before(deadline); {
		if !clock.Sleep(ctx, 50*time.Millisecond) {
			return nil
		}
	}
	central, err := n.listen(at.Broker)
	if err != nil {
		return fmt.Errorf("listening to the broker: %w", err)
	}
	defer central.Disconnect(250)
	n.introduce(at, wiring)

	var playing sync.WaitGroup
	defer playing.Wait()
	playing.Go(func() { n.cabinet.play(ctx, func(what string) { n.say("cabinet", what) }) })
	// A group takes a moment to change, so the light is told once it has settled.
	for told, seen := "", ""; clock.Sleep(ctx, 500*time.Millisecond); {
		now := n.cabinet.light()
		if now == seen && now != told {
			n.say("cabinet", now)
			told = now
		}
		seen = now
	}
	return nil
}

func (n *narrator) ready() bool {
	all := n.gateway.Monitor().Devices()
	return n.gateway.Uplink().Listening && len(all) == len(n.cabinet.Names) &&
		!slices.ContainsFunc(all, func(d devices.Device) bool { return !d.Online })
}

func (n *narrator) introduce(at addresses, wiring string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	var t cli.Table
	t.Add()
	for _, m := range n.gateway.Monitor().Modules() {
		t.Add("", "module "+m.Name, fmt.Sprintf("%v, with %d devices", m.State, m.Devices))
	}
	t.Add("", "MQTT", at.Broker+", under "+root)
	t.Add("", "DREAMS", at.DNP3+", outstation 4")
	t.Add("", "console", "http://"+at.HTTP+"/")
	host, port, _ := net.SplitHostPort(strings.TrimPrefix(at.Broker, "tcp://")) // the broker made it
	fmt.Fprintf(n.out, `%v
Dim the street from another terminal, and watch all that is published:

  mosquitto_pub -h %[2]s -p %[3]s -t %[4]sset/group/street -m '{"attrs":{"LEVEL":30}}'
  mosquitto_sub -h %[2]s -p %[3]s -t '%[4]s#' -v

With no MQTT client, open the console, or:

  go run ./cmd/lampgate set group/street LEVEL=30 --config %[5]s

The demo is ready, and tells the time as in Taipei. Ctrl-C ends it.

`, t, host, port, root, wiring)
}

// listen plays the central server.
func (n *narrator) listen(broker string) (paho.Client, error) {
	client := paho.NewClient(paho.NewClientOptions().AddBroker(broker).SetClientID("lampsim-demo"))
	connected := client.Connect()
	if connected.Wait(); connected.Error() != nil {
		return nil, connected.Error()
	}
	topics := map[string]byte{root + "event": 0, root + "reply": 0, root + "set/#": 0, root + "get/#": 0}
	subscribed := client.SubscribeMultiple(topics, func(_ paho.Client, m paho.Message) {
		n.heard(strings.TrimPrefix(m.Topic(), root), m.Payload())
	})
	if subscribed.Wait(); subscribed.Error() != nil {
		client.Disconnect(0)
	}
	return client, subscribed.Error()
}

func (n *narrator) heard(topic string, payload []byte) {
	var event wan.Update
	switch {
	case topic == "reply":
		n.say("reply", string(payload))
	case topic != "event":
		n.say("request", topic+" "+string(payload))
	case json.Unmarshal(payload, &event) == nil:
		attrs, _ := json.Marshal(event.Attrs) // they have just been read
		n.say("event", cmp.Or(n.cabinet.Names[event.Device], event.Module, "gateway")+" "+string(attrs))
	}
}

func (n *narrator) say(who, what string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	fmt.Fprintf(n.out, "%s  %-7s  %.200s\n", time.Now().In(taipei).Format(time.TimeOnly), who, cli.Printable(what))
}
