package mqttsim

import (
	"bufio"
	"context"
	"maps"
	"net"
	"slices"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"lampgate/internal/clock"
)

// A client is the broker's end of one connection. The broker's lock guards it.
type client struct {
	b    *Broker
	conn net.Conn

	will    *Message
	filters map[string]byte
	holed   bool // some of its bytes were swallowed
	lastID  uint16

	out  []outgoing
	wake chan struct{}
}

type outgoing struct {
	packet packets.ControlPacket
	due    time.Time
}

func newClient(b *Broker, conn net.Conn) *client {
	return &client{b: b, conn: conn, filters: map[string]byte{}, wake: make(chan struct{}, 1)}
}

// A dialled is the client's end. Closing it also ends the broker's pauses,
// which would otherwise outlast a test.
type dialled struct {
	net.Conn
	hangUp context.CancelFunc
}

func (d dialled) Close() error {
	d.hangUp()
	return d.Conn.Close()
}

func (c *client) serve(ctx context.Context) {
	go c.write(ctx)

	for in := bufio.NewReader(c.conn); ; {
		p, err := packets.ReadPacket(in)
		if err != nil {
			break
		}
		if m, ok := p.(*packets.PublishPacket); ok && c.b.Rate > 0 {
			if !clock.Sleep(ctx, time.Duration(m.RemainingLength+2)*time.Second/time.Duration(c.b.Rate)) {
				break
			}
		}
		c.locked(func() *Message { return c.handle(p) })
	}
	_ = c.conn.Close()
	c.locked(func() *Message {
		delete(c.b.clients, c)
		return c.will
	})
}

// locked runs step under the lock, and takes the message that it returns.
func (c *client) locked(step func() *Message) {
	b := c.b
	b.mu.Lock()
	m := step()
	if m != nil {
		m.Time = time.Now()
		b.route(*m)
		if b.OnMessage == nil {
			b.record = append(b.record, *m)
		}
	}
	b.mu.Unlock()
	if m != nil && b.OnMessage != nil {
		b.OnMessage(*m)
	}
}

func (c *client) handle(p packets.ControlPacket) *Message {
	b := c.b
	if c.holed = c.holed || b.mode == Swallow; c.holed || b.mode == Down {
		return nil
	}
	switch p := p.(type) {
	case *packets.ConnectPacket:
		ack := packets.NewControlPacket(packets.Connack).(*packets.ConnackPacket)
		if b.mode == Refuse {
			ack.ReturnCode = packets.ErrRefusedNotAuthorised
		} else if p.WillFlag {
			c.will = &Message{Topic: p.WillTopic, Payload: p.WillMessage, Retain: p.WillRetain, Will: true}
		}
		c.send(ack)
	case *packets.SubscribePacket:
		c.subscribe(p)
	case *packets.PublishPacket:
		if b.mode == NoAck {
			break
		}
		if b.Reject != nil && b.Reject(p.TopicName) {
			c.holed = true
			c.out = append(c.out, outgoing{}) // hang up, after the acknowledgements so far
			c.flush()
			break
		}
		if p.Qos > 0 {
			ack := packets.NewControlPacket(packets.Puback).(*packets.PubackPacket)
			ack.MessageID = p.MessageID
			c.send(ack)
		}
		return &Message{Topic: p.TopicName, Payload: p.Payload, Retain: p.Retain}
	case *packets.PingreqPacket:
		c.send(packets.NewControlPacket(packets.Pingresp))
	case *packets.DisconnectPacket:
		c.will = nil
	}
	return nil
}

func (c *client) subscribe(p *packets.SubscribePacket) {
	ack := packets.NewControlPacket(packets.Suback).(*packets.SubackPacket)
	ack.MessageID = p.MessageID
	added := map[string]byte{}
	for i, filter := range p.Topics {
		code := byte(0x80)
		if c.b.mode != Deaf {
			code = min(p.Qoss[i], 1)
			added[filter] = code
		}
		ack.ReturnCodes = append(ack.ReturnCodes, code)
	}
	maps.Copy(c.filters, added)
	c.send(ack)
	for _, topic := range slices.Sorted(maps.Keys(c.b.retained)) {
		c.deliver(added, topic, c.b.retained[topic], true)
	}
}

func (c *client) deliver(filters map[string]byte, topic string, payload []byte, retain bool) bool {
	for filter, qos := range filters {
		if match(filter, topic) {
			p := packets.NewControlPacket(packets.Publish).(*packets.PublishPacket)
			c.lastID = c.lastID%0xFFFF + 1
			p.TopicName, p.Payload, p.Retain, p.Qos, p.MessageID = topic, payload, retain, qos, c.lastID
			return c.send(p)
		}
	}
	return false
}

func (c *client) send(p packets.ControlPacket) bool {
	if c.holed = c.holed || c.b.mode == Swallow; c.holed {
		return false
	}
	c.out = append(c.out, outgoing{p, time.Now().Add(c.b.Latency)})
	c.flush()
	return true
}

func (c *client) flush() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *client) write(ctx context.Context) {
	defer c.conn.Close()
	for {
		select {
		case <-ctx.Done():
			return
		case <-c.wake:
		}
		c.b.mu.Lock()
		out := c.out
		c.out = nil
		c.b.mu.Unlock()
		for _, o := range out {
			if wait := time.Until(o.due); wait > 0 && !clock.Sleep(ctx, wait) || o.packet == nil || o.packet.Write(c.conn) != nil {
				return
			}
		}
	}
}
