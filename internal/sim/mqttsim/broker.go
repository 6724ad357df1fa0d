// Package mqttsim is an MQTT broker in memory, for tests on a fake clock.
//
// It records what it acknowledges, delivers requests, and fails in the ways
// that brokers and modems do. It opens no socket: give [Broker.Dial] to the link.
package mqttsim

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"
)

// A Mode is how the broker, or the way to it, behaves.
type Mode uint8

// The modes. Leaving Swallow ends the connections that lost bytes to it.
const (
	Up      Mode = iota
	Down         // connections are cut, and dialling fails
	Refuse       // new connections are told that they are not authorised
	Swallow      // bytes vanish both ways, and nothing is closed
	NoAck        // pings are answered, but messages are neither taken nor acknowledged
	Deaf         // new subscriptions are refused
)

// A Message is something that a client published, or its will.
type Message struct {
	Topic   string
	Payload []byte
	Retain  bool
	Will    bool
	Time    time.Time // when the broker took it
}

// A Broker serves any number of clients. The zero value is up. Set its fields
// before the first Dial. Its goroutines end when its clients hang up.
type Broker struct {
	// Rate is the bytes a second that a client can send; zero is no limit.
	Rate int
	// Latency delays everything that the broker sends.
	Latency time.Duration
	// OnMessage, if set, gets the messages instead of the record, which a long
	// run would fill. It is called from the client's goroutine.
	OnMessage func(Message)
	// Reject, if set, makes the broker hang up on the topics that it reports.
	Reject func(topic string) bool

	mu       sync.Mutex
	mode     Mode
	clients  map[*client]bool
	retained map[string][]byte
	record   []Message
	dials    int
}

// Dial connects to the broker, whatever the address.
func (b *Broker) Dial(context.Context, string, string) (net.Conn, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.dials++; b.mode == Down {
		return nil, errors.New("mqttsim: connection refused")
	}
	near, far := net.Pipe()
	c := newClient(b, far)
	if b.clients == nil {
		b.clients = map[*client]bool{}
	}
	b.clients[c] = true
	ctx, hangUp := context.WithCancel(context.Background())
	go c.serve(ctx)
	return dialled{near, hangUp}, nil
}

// SetMode changes the behaviour from now on.
func (b *Broker) SetMode(m Mode) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.mode = m
	for c := range b.clients {
		if m == Down || m != Swallow && c.holed {
			_ = c.conn.Close()
		}
	}
}

// Cut ends every connection, as a modem does that redials.
func (b *Broker) Cut() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for c := range b.clients {
		_ = c.conn.Close()
	}
}

// Restart is Cut, and leaves the broker with just these retained messages:
// none, or an earlier result of Retained.
func (b *Broker) Restart(saved map[string][]byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for c := range b.clients {
		c.will = nil
		_ = c.conn.Close()
	}
	b.retained = maps.Clone(saved)
}

// Publish sends a message as the central server would, and returns the number
// of clients that it was sent to.
func (b *Broker) Publish(topic, payload string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.route(Message{Topic: topic, Payload: []byte(payload)})
}

// PublishRetained is Publish with the retain flag.
func (b *Broker) PublishRetained(topic, payload string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.route(Message{Topic: topic, Payload: []byte(payload), Retain: true})
}

// Messages returns what was acknowledged, and wills, on the topics that match
// filter, oldest first.
func (b *Broker) Messages(filter string) []Message {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(b.record), func(m Message) bool { return !match(filter, m.Topic) })
}

// Take is Messages, and removes them from the record.
func (b *Broker) Take(filter string) (taken []Message) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.record = slices.DeleteFunc(b.record, func(m Message) bool {
		if !match(filter, m.Topic) {
			return false
		}
		taken = append(taken, m)
		return true
	})
	return taken
}

// Retained returns the retained messages by topic.
func (b *Broker) Retained() map[string][]byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.retained)
}

// Subscriptions returns the QoS of each filter that a client has.
func (b *Broker) Subscriptions() map[string]byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	all := map[string]byte{}
	for c := range b.clients {
		maps.Copy(all, c.filters)
	}
	return all
}

// Dials returns how often Dial was called.
func (b *Broker) Dials() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.dials
}

// route retains a message and hands it to the subscribers.
func (b *Broker) route(m Message) (sent int) {
	switch {
	case !m.Retain:
	case len(m.Payload) == 0:
		delete(b.retained, m.Topic)
	case b.retained == nil:
		b.retained = map[string][]byte{m.Topic: m.Payload}
	default:
		b.retained[m.Topic] = m.Payload
	}
	for c := range b.clients {
		if c.deliver(c.filters, m.Topic, m.Payload, false) {
			sent++
		}
	}
	return sent
}

func match(filter, topic string) bool {
	for {
		want, filterRest, filterGoesOn := strings.Cut(filter, "/")
		level, topicRest, topicGoesOn := strings.Cut(topic, "/")
		switch {
		case want == "#":
			return true
		case want != "+" && want != level:
			return false
		case !filterGoesOn || !topicGoesOn:
			return filterGoesOn == topicGoesOn || filterRest == "#"
		}
		filter, topic = filterRest, topicRest
	}
}
