package mqtt

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/gorilla/websocket"
)

type scheme struct {
	port           string
	tls, websocket bool
}

var schemes = map[string]scheme{
	"tcp":   {port: "1883"},
	"mqtt":  {port: "1883"},
	"ssl":   {port: "8883", tls: true},
	"tls":   {port: "8883", tls: true},
	"mqtts": {port: "8883", tls: true},
	"ws":    {port: "80", websocket: true},
	"wss":   {port: "443", tls: true, websocket: true},
}

type broker struct {
	scheme
	url     *url.URL // without user
	user    *url.Userinfo
	address string
	// name is all that may be shown: a URL's user, path and query can be secrets.
	name string
}

func parseBroker(raw string) (broker, error) {
	u, err := url.Parse(raw)
	// An @ further on means that a / or # in the password has cut it in two.
	if err != nil || u.Hostname() == "" || schemes[u.Scheme].port == "" ||
		strings.Contains(u.EscapedPath()+u.RawQuery+u.Fragment, "@") {
		return broker{}, errors.New("expected a URL like tcp://host:1883, or with ssl://, ws:// or wss://")
	}
	b := broker{scheme: schemes[u.Scheme], url: u, user: u.User}
	u.User = nil
	b.address = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), b.port))
	b.name = u.Scheme + "://" + b.address
	return b, nil
}

// dial returns the stream that carries MQTT, and the connection beneath it.
func (l *Link) dial(ctx context.Context, b broker) (stream io.ReadWriter, raw net.Conn, err error) {
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		dial := l.cfg.Dial
		if dial == nil {
			// MQTT has its own keepalive, and TCP's would be paid for by the byte.
			dial = (&net.Dialer{KeepAlive: -1}).DialContext
		}
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		raw = &meteredConn{conn, &l.counts.sent, &l.counts.received}
		return raw, nil
	}
	if b.websocket {
		stream, err = l.dialWebSocket(ctx, b, dial)
		return stream, raw, err
	}
	if _, err := dial(ctx, "tcp", b.address); err != nil || !b.tls {
		return raw, raw, err
	}
	config := l.cfg.TLS.Clone()
	config.ServerName = cmp.Or(config.ServerName, b.url.Hostname())
	secure := tls.Client(raw, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = raw.Close()
		return nil, nil, fmt.Errorf("TLS: %w", err)
	}
	return secure, raw, nil
}

func (l *Link) dialWebSocket(ctx context.Context, b broker, dial func(context.Context, string, string) (net.Conn, error)) (io.ReadWriter, error) {
	stop := func() bool { return false }
	defer func() { stop() }()
	dialer := websocket.Dialer{TLSClientConfig: l.cfg.TLS, Subprotocols: []string{"mqtt"}}
	dialer.NetDialContext = func(dialCtx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(dialCtx, network, address)
		if err == nil { // the handshake heeds a deadline, but not a shutdown
			stop = context.AfterFunc(ctx, func() { _ = conn.Close() })
		}
		return conn, err
	}
	if l.cfg.Dial == nil {
		dialer.Proxy = http.ProxyFromEnvironment
	}
	conn, response, err := dialer.DialContext(ctx, b.url.String(), nil)
	if response != nil {
		_ = response.Body.Close()
	}
	switch {
	case err == nil:
		return &webSocket{conn: conn}, nil
	case response != nil:
		return nil, fmt.Errorf("%w: HTTP status %d", err, response.StatusCode)
	}
	return nil, err
}

// A webSocket reads binary messages as one stream.
type webSocket struct {
	conn    *websocket.Conn
	message io.Reader
}

func (w *webSocket) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil {
		if w.message == nil {
			_, w.message, err = w.conn.NextReader()
		} else if n, err = w.message.Read(p); errors.Is(err, io.EOF) {
			w.message, err = nil, nil
		}
	}
	return n, err
}

func (w *webSocket) Write(p []byte) (int, error) {
	if err := w.conn.WriteMessage(websocket.BinaryMessage, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

type meteredConn struct {
	net.Conn
	sent, received *atomic.Uint64
}

func (c *meteredConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.received.Add(uint64(n))
	return n, err
}

func (c *meteredConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.sent.Add(uint64(n))
	return n, err
}
