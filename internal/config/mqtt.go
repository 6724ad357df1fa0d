package config

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"lampgate/internal/outbox"
	"lampgate/internal/tomlfile"
)

// MQTT is the section [mqtt].
type MQTT struct {
	Brokers    []string // tcp://, ssl://, ws:// or wss://, each with its port
	Prefix     string
	ClientID   string
	KeepAlive  time.Duration
	Username   string
	Password   Secret      // from password or password_file
	TLS        *tls.Config // nil for the system's authorities and no client certificate
	OutboxSize int64       // in bytes

	PlainRequests bool // request_qos is 0
}

func (r *reader) readMQTT() {
	t := r.root.Table("mqtt")
	if !t.Exists() {
		return
	}
	t.Require("brokers")
	m := &MQTT{
		Prefix:     "lighting",
		ClientID:   t.String("client_id", "lampgate-"+r.cfg.Gateway.ID),
		KeepAlive:  t.Duration("keepalive", 30*time.Second, time.Second, 18*time.Hour),
		Username:   t.String("username", ""),
		Password:   r.password(t),
		TLS:        r.clientTLS(t),
		OutboxSize: t.Size("outbox_size", outbox.DefaultMaxBytes, 64<<10, 512<<20),
	}
	m.PlainRequests = t.Int("request_qos", 1, 0, 1) == 0
	if prefix, ok := tomlfile.As(t.Value("prefix"), parsePrefix); ok {
		m.Prefix = prefix
	}
	if m.ClientID == "" || len(m.ClientID) > 512 || strings.ContainsFunc(m.ClientID, invisible) {
		t.Faultf("client_id", "expected 1 to 512 bytes of visible text")
	}
	brokers := t.List("brokers")
	if len(brokers) == 0 {
		t.Faultf("brokers", `expected at least one broker, such as ["tcp://192.168.1.10:1883"]`)
	}
	for _, v := range brokers {
		if broker, ok := tomlfile.As(v, parseBroker); ok {
			m.Brokers = append(m.Brokers, broker)
		}
	}
	if m.TLS != nil && len(m.Brokers) > 0 && !slices.ContainsFunc(m.Brokers, encrypted) {
		t.Faultf("brokers", "certificates are given, but no broker uses TLS; write ssl:// or wss://")
	}
	r.cfg.MQTT = m
}

func (r *reader) password(t *tomlfile.Table) Secret {
	onlyWith(t, "username", "password", "password_file")
	if t.AtMostOneOf("password", "password_file") != "password_file" {
		return NewSecret(t.String("password", ""))
	}
	text, ok := r.sideFile(t.Value("password_file"), maxSideFile)
	text = strings.TrimRight(text, "\n")
	if ok && (text == "" || strings.Contains(text, "\n")) {
		t.Faultf("password_file", "expected a file with one line, the password")
	}
	return NewSecret(text)
}

func parsePrefix(prefix string) (string, error) {
	if slices.Contains(strings.Split(prefix, "/"), "") || strings.ContainsAny(prefix, "+#") || strings.HasPrefix(prefix, "$") ||
		strings.ContainsFunc(prefix, invisible) || prefix != strings.TrimSpace(prefix) || len(prefix) > 256 {
		return "", errors.New(`expected the start of a topic, such as "lighting" or "city/east", with no "+" or "#", no "$" in front and no "/" at either end`)
	}
	return prefix, nil
}

var brokerSchemes = map[string]struct{ scheme, port string }{
	"tcp": {"tcp", "1883"}, "mqtt": {"tcp", "1883"},
	"ssl": {"ssl", "8883"}, "tls": {"ssl", "8883"}, "mqtts": {"ssl", "8883"},
	"ws": {"ws", "80"}, "wss": {"wss", "443"},
}

// parseBroker keeps the text out of its errors, since a URL may hold a password.
func parseBroker(text string) (string, error) {
	errBroker := errors.New(`expected a broker such as "tcp://192.168.1.10:1883"; it may also start with ssl://, ws:// or wss://`)
	u, err := url.Parse(text)
	if err != nil {
		return "", errBroker
	}
	if u.User != nil {
		return "", errors.New("a broker's address is logged, so it cannot hold a user or password; use the keys username and password")
	}
	known, ok := brokerSchemes[u.Scheme]
	port := cmp.Or(u.Port(), known.port)
	if !ok || !isHost(u.Hostname()) || !isPort(port) {
		return "", errBroker
	}
	u.Scheme, u.Host = known.scheme, net.JoinHostPort(u.Hostname(), port)
	return u.String(), nil
}

func encrypted(broker string) bool {
	return strings.HasPrefix(broker, "ssl:") || strings.HasPrefix(broker, "wss:")
}

func (m *MQTT) describe(p *printer) {
	if m == nil {
		p.section("MQTT is off")
		return
	}
	p.section("MQTT")
	for _, broker := range m.Brokers {
		broker, _, _ = strings.Cut(broker, "?") // a query may hold a token
		if !encrypted(broker) {
			broker += " (not encrypted)"
		}
		p.row("broker", broker)
	}
	p.row("prefix", m.Prefix)
	p.row("client id", m.ClientID)
	p.field("keepalive", "%s", m.KeepAlive)
	if m.PlainRequests {
		p.row("requests", "at QoS 0")
	}
	if m.Username != "" {
		p.row("username", m.Username)
	}
	if m.Password.IsSet() {
		p.row("password", m.Password.String())
	}
	if m.TLS != nil && m.TLS.RootCAs != nil {
		p.row("authorities", "only those in ca_file")
	}
	p.certificate(m.TLS)
	p.row("outbox", tomlfile.FormatSize(m.OutboxSize))
}
