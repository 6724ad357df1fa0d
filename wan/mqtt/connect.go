package mqtt

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"strings"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"
)

const (
	qos            = 1
	connectTimeout = 30 * time.Second

	statusTopic = "status"
	online      = "online"
	offline     = "offline"
)

var (
	requestFilters = []string{"get/+/+", "set/+/+"}
	// A mistyped topic gets an answer too. These are QoS 0, since a NATS cluster
	// keeps a replicated consumer for each QoS 1 filter, and two if it ends in #.
	strayFilters = []string{"get", "get/+", "get/+/+/+/#", "set", "set/+", "set/+/+/+/#"}
)

// connect returns a session with a broker that has accepted the gateway.
func (l *Link) connect(ctx context.Context, b broker) (*session, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, connectTimeout, fmt.Errorf("no answer within %v", connectTimeout))
	defer cancel()
	stream, raw, err := l.dial(ctx, b)
	if err != nil {
		return nil, err
	}
	s := &session{Link: l, broker: b, wire: newWire(stream, raw), marker: make(chan []byte, 1), slandered: newSignal()}
	l.workers.Go(s.wire.drain)
	defer context.AfterFunc(ctx, func() { s.wire.abort(context.Cause(ctx)) })()

	s.client = paho.NewClient(s.options())
	token := s.client.Connect().(*paho.ConnectToken)
	if token.Wait(); token.Error() == nil {
		return s, nil
	}
	if err = context.Cause(s.wire.ended); err == nil || token.ReturnCode() != packets.ErrNetworkError {
		err = fmt.Errorf("the broker refused the connection: %w", token.Error())
	}
	s.wire.abort(err)
	return nil, err
}

func (s *session) options() *paho.ClientOptions {
	username, password := s.cfg.Username, s.cfg.Password
	if user := s.broker.user; username == "" && user != nil {
		username = user.Username()
		if p, ok := user.Password(); ok {
			password = p
		}
	}
	return paho.NewClientOptions().
		AddBroker("tcp://wire").
		SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) { return s.wire, nil }).
		SetProtocolVersion(4). // or a refusal is retried as MQTT 3.1
		SetClientID(s.cfg.ClientID).SetUsername(username).SetPassword(password).
		SetWill(s.root+statusTopic, offline, qos, true).
		SetKeepAlive(s.cfg.Keepalive).
		// A command sent while the cabinet is offline must not fire hours later.
		SetCleanSession(true).
		// Its reconnect reports unacknowledged messages as sent, and reorders them.
		SetAutoReconnect(false).
		// The watchdog knows better how long a ping may queue behind a large message.
		SetPingTimeout(time.Hour).
		// Publish waits this long if the connection is lost just as it is called.
		SetWriteTimeout(2 * time.Second).
		SetMaxIncomingPacketSize(maxPacket).
		SetDefaultPublishHandler(s.receive).
		SetLogger(slog.New(slog.DiscardHandler))
}

// receive is called by paho in the order of arrival. Blocking would stop the pings.
func (s *session) receive(_ paho.Client, m paho.Message) {
	switch topic, ours := strings.CutPrefix(m.Topic(), s.root); {
	case !ours:
		s.counts.discarded.Add(1)
	case topic == statusTopic:
		// A cluster may notice the end of the last connection, and publish its
		// will, after this one has begun.
		if !m.Retained() && string(m.Payload()) == offline {
			s.slandered.raise()
		}
	case topic == markerTopic:
		select {
		case s.marker <- m.Payload():
		default:
		}
	default:
		s.requests.receive(topic, m.Payload(), m.Retained())
	}
}

func (s *session) subscribe() *paho.SubscribeToken {
	filters := map[string]byte{s.root + statusTopic: 0, s.root + markerTopic: 0}
	for _, f := range requestFilters {
		if filters[s.root+f] = qos; s.cfg.PlainRequests {
			filters[s.root+f] = 0
		}
	}
	for _, f := range strayFilters {
		filters[s.root+f] = 0
	}
	return s.client.SubscribeMultiple(filters, nil).(*paho.SubscribeToken)
}

var errNotListening = errors.New("the broker refused the subscription to requests; check its access list")

// granted finds the refusal that paho does not report as an error.
func (s *session) granted(token *paho.SubscribeToken) bool {
	for _, f := range requestFilters {
		if token.Result()[s.root+f] > qos {
			return false
		}
	}
	return true
}
