package fleet

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync"

	paho "github.com/eclipse/paho.mqtt.golang"

	"lampgate/tables"
	"lampgate/wan"
)

// A numbering is the scope of a seq.
type numbering struct{ gateway, epoch string }

// central is a server that follows the events of every gateway.
type central struct {
	client paho.Client

	mu       sync.Mutex
	seen     map[numbering]map[uint64]bool
	highest  map[numbering]uint64
	alarms   int
	repeats  int
	answered map[string]bool
}

func newCentral(url string) (*central, error) {
	c := &central{seen: map[numbering]map[uint64]bool{}, highest: map[numbering]uint64{}, answered: map[string]bool{}}
	// Its session is not clean, so the brokers keep what comes while it is away.
	c.client = paho.NewClient(paho.NewClientOptions().AddBroker(url).SetProtocolVersion(4).SetClientID("central").SetCleanSession(false).
		SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) { c.receive(m.Topic(), m.Payload()) }))
	token := c.client.Connect()
	if token.Wait(); token.Error() == nil {
		token = c.client.SubscribeMultiple(map[string]byte{prefix + "/+/event": 1, prefix + "/+/reply": 1}, nil)
	}
	if token.Wait(); token.Error() != nil {
		c.close()
		return nil, fmt.Errorf("the central server: %w", token.Error())
	}
	return c, nil
}

func (c *central) close() { c.client.Disconnect(1000) }

func (c *central) receive(topic string, payload []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	gateway, kind, _ := strings.Cut(strings.TrimPrefix(topic, prefix+"/"), "/")
	if kind == "reply" {
		var reply wan.Reply
		if json.Unmarshal(payload, &reply) == nil && reply.Code == 0 && reply.OK == lampsPerCabinet {
			c.answered[gateway] = true
		}
		return
	}
	var u wan.Update
	if json.Unmarshal(payload, &u) != nil {
		return // and it counts as lost
	}
	n := numbering{gateway, u.Epoch}
	if c.seen[n][u.Seq] {
		c.repeats++
		return
	}
	if c.seen[n] == nil {
		c.seen[n] = map[uint64]bool{}
	}
	c.seen[n][u.Seq], c.highest[n] = true, max(c.highest[n], u.Seq)
	if u.Cluster == tables.TriggerAlarm && !u.Attrs["COUNT"].IsNull() {
		c.alarms++
	}
}

// ask has a gateway dim its lamps, unless it has done so.
func (c *central) ask(gateway string) {
	c.mu.Lock()
	answered := c.answered[gateway]
	c.mu.Unlock()
	if !answered {
		c.client.Publish(prefix+"/"+gateway+"/set/group/all", 1, false, `{"attrs":{"LEVEL":60}}`)
	}
}

func (c *central) tally(r *Report) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r.Received, r.Repeats, r.Answered, r.Gaps = c.alarms, c.repeats, len(c.answered), 0
	for n, seen := range c.seen {
		r.Gaps += int(c.highest[n]) - len(seen)
	}
}
