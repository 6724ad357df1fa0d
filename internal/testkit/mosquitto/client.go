package mosquitto

import (
	"crypto/tls"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
)

// patience is long, as it runs out only in a test that fails.
const patience = time.Minute

// A Client plays the central server, with any broker.
type Client struct {
	t        testing.TB
	paho     paho.Client
	messages chan paho.Message
}

// A Login is the way to a broker.
type Login struct {
	URL                string
	TLS                *tls.Config
	Username, Password string
}

// Client returns an anonymous client that has subscribed to those filters.
func (b *Broker) Client(filters ...string) *Client {
	b.t.Helper()
	return Connect(b.t, Login{URL: b.URL, TLS: b.TLS}, filters...)
}

// Connect returns a client that has subscribed to those filters, as far as the
// broker lets it. It ends with the test.
func Connect(t testing.TB, l Login, filters ...string) *Client {
	t.Helper()
	c := &Client{t: t, messages: make(chan paho.Message, 1<<14)}
	c.paho = paho.NewClient(paho.NewClientOptions().AddBroker(l.URL).SetTLSConfig(l.TLS).
		SetUsername(l.Username).SetPassword(l.Password).SetProtocolVersion(4).SetAutoReconnect(false).
		SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) { c.messages <- m }))
	c.wait(c.paho.Connect())
	t.Cleanup(func() { c.paho.Disconnect(1000) })
	for _, filter := range filters {
		c.wait(c.paho.Subscribe(filter, 1, nil))
	}
	return c
}

func (c *Client) wait(token paho.Token) {
	c.t.Helper()
	if !token.WaitTimeout(patience) || token.Error() != nil {
		c.t.Fatalf("the broker did not agree: %v", token.Error())
	}
}

// Publish returns once the broker has acknowledged the message.
func (c *Client) Publish(topic, payload string) {
	c.t.Helper()
	c.wait(c.paho.Publish(topic, 1, false, payload))
}

// Retain is Publish with the retain flag.
func (c *Client) Retain(topic, payload string) {
	c.t.Helper()
	c.wait(c.paho.Publish(topic, 1, true, payload))
}

// Next waits for a message, and returns its payload.
func (c *Client) Next() string {
	c.t.Helper()
	select {
	case m := <-c.messages:
		return string(m.Payload())
	case <-time.After(patience):
		c.t.Fatal("no message came")
		return ""
	}
}
