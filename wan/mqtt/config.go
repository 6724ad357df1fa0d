package mqtt

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"lampgate/tables"
	"lampgate/wan"
)

// Config describes a Link. Gateway, Brokers, Handler, State and Outbox are required.
type Config struct {
	Gateway string // the gateway's id
	Prefix  string // of the topics, with any number of levels: "lighting" if empty
	// Brokers are tried in turn. Each is a tcp://, ssl://, ws:// or wss:// URL.
	Brokers   []string
	ClientID  string        // "lampgate-" and Gateway if empty
	Keepalive time.Duration // 30 s if zero
	// PlainRequests subscribes to requests at QoS 0. The session is clean, so
	// that loses none that QoS 1 would keep, and it spares a cluster much work.
	PlainRequests bool

	Username, Password string
	TLS                *tls.Config // for ssl:// and wss://; the system's authorities if nil
	// Dial, if set, makes the connection under TLS and WebSocket.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)

	// Modules are the names of those that are wired. What an earlier run
	// published for any other is cleared.
	Modules []string
	Handler wan.Handler
	// State returns the latest state of an endpoint, or false if there is none
	// yet. It must not block.
	State  func(device tables.Address, endpoint uint8) (wan.Update, bool)
	Outbox Outbox
	// Store remembers across restarts which retained topics there are to clear,
	// and which toggles and clears have run.
	Store Store

	Clock    Clock          // the system's, and believed, if nil
	Location *time.Location // the gateway's zone; the system's if nil
	Log      *slog.Logger   // silent if nil
}

// An Outbox holds updates until the broker has acknowledged them.
type Outbox interface {
	// Peek returns the oldest n updates whose Seq is above after.
	Peek(stream wan.Stream, after uint64, n int) []wan.Update
	Remove(stream wan.Stream, seq uint64)
	Backlog(stream wan.Stream) (waiting int, dropped uint64)
	// Ready receives when something has been added.
	Ready() <-chan struct{}
}

// A Store holds keys, and writes them in batches. Only Flush blocks.
type Store interface {
	Get(key string) ([]byte, bool)
	Keys(prefix string) []string
	PutLater(key string, value []byte)
	DeleteLater(key string)
	// FlushWithin brings the next batch forward.
	FlushWithin(time.Duration)
	Flush() error
}

// A Clock tells the time of day, and whether to believe it.
type Clock interface {
	Now() time.Time
	Good() bool
}

type systemClock struct{}

func (systemClock) Now() time.Time { return time.Now() }
func (systemClock) Good() bool     { return true }

type noStore struct{}

func (noStore) Get(string) ([]byte, bool) { return nil, false }
func (noStore) Keys(string) []string      { return nil }
func (noStore) PutLater(string, []byte)   {}
func (noStore) DeleteLater(string)        {}
func (noStore) FlushWithin(time.Duration) {}
func (noStore) Flush() error              { return nil }

func (c *Config) complete() error {
	c.Prefix = cmp.Or(c.Prefix, "lighting")
	c.ClientID = cmp.Or(c.ClientID, clientID(c.Gateway))
	c.Keepalive = cmp.Or(c.Keepalive, 30*time.Second)
	c.Store = cmp.Or[Store](c.Store, noStore{})
	c.Clock = cmp.Or[Clock](c.Clock, systemClock{})
	c.Location = cmp.Or(c.Location, time.Local)
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	if c.TLS = c.TLS.Clone(); c.TLS == nil {
		c.TLS = new(tls.Config)
	}
	if c.TLS.ClientSessionCache == nil { // a resumed handshake spares the modem the certificates
		c.TLS.ClientSessionCache = tls.NewLRUClientSessionCache(len(c.Brokers))
	}

	switch {
	case c.Handler == nil || c.State == nil || c.Outbox == nil:
		return errors.New("a Handler, a State function and an Outbox are required")
	case len(c.Brokers) == 0:
		return errors.New("no broker is given")
	case c.Keepalive < time.Second || c.Keepalive > 65535*time.Second:
		return fmt.Errorf("keepalive %v: expected 1s to 18h", c.Keepalive)
	}
	for _, level := range append(strings.Split(c.Prefix, "/"), c.Gateway) {
		if !isLevel(level) {
			return fmt.Errorf("prefix %q and id %q: each level of a topic must be text without /, + or #", c.Prefix, c.Gateway)
		}
	}
	return nil
}

func isLevel(s string) bool {
	return s != "" && utf8.ValidString(s) && !strings.ContainsAny(s, "/+#") && !strings.ContainsFunc(s, unicode.IsControl)
}

// clientID escapes the punctuation that some brokers refuse.
func clientID(gateway string) string {
	id := []byte("lampgate-")
	for _, r := range gateway {
		if r == '-' || r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r) {
			id = utf8.AppendRune(id, r)
		} else {
			id = fmt.Appendf(id, "%%%X", string(r))
		}
	}
	return string(id)
}
