package mqtt

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"lampgate/internal/testkit"
	"lampgate/internal/testkit/mosquitto"
	"lampgate/wan"
)

// These tests run on the real clock, against a broker that we did not write.

// realRig returns a rig for those brokers that is not started yet.
func realRig(t *testing.T, urls ...string) *rig {
	r := newRig(t)
	r.cfg.Brokers, r.cfg.Dial = urls, nil
	return r
}

func (r *rig) await(what string, done func(Status) bool) {
	r.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(r.Status()); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("never %s: %+v\n%s", what, r.Status(), r.logged())
		}
	}
}

func (r *rig) awaitOnline() {
	r.t.Helper()
	r.await("online", func(s Status) bool { return s.Listening && s.Published > 0 })
}

func (r *rig) awaitError(text string) {
	r.t.Helper()
	r.await("failed with "+text, func(s Status) bool { return strings.Contains(s.LastError, text) })
	equal(r.t, "connects", r.Status().Connects, 0)
}

// exchange has an event and a request pass through b.
func (r *rig) exchange(b *mosquitto.Broker) {
	r.t.Helper()
	server := b.Client(root+"event", root+"reply")
	r.awaitOnline()
	r.record(r.outbox.Events, 1)
	contains(r.t, server.Next(), `"attrs":{"COUNT":7}`)
	server.Publish(root+"set/路燈/1", `{"id":"a2","attrs":{"LEVEL":60}}`)
	contains(r.t, server.Next(), `{"msg":"GSET.CNF","id":"a2","device":"路燈","endpoint":1`)
	r.await("emptied the outbox", func(s Status) bool { return s.Events == 0 })
}

func TestMosquittoPublishesTheWill(t *testing.T) {
	t.Parallel()
	b := mosquitto.Start(t, mosquitto.Options{})
	server, r := b.Client(root+"status"), realRig(t, b.URL)
	conns := make(chan net.Conn, 8)
	r.cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		conns <- conn
		return conn, err
	}
	r.start()
	equal(t, "at the start", server.Next(), "online")
	_ = (<-conns).Close()
	equal(t, "the will", server.Next(), "offline")
	equal(t, "after reconnecting", server.Next(), "online")
	r.stop()
	equal(t, "at the end", server.Next(), "offline")

	host, port, _ := net.SplitHostPort(b.Addr)
	out, err := exec.Command(testkit.Need(t, "mosquitto_sub"), "-h", host, "-p", port, "-t", root+"status", "-C", "1", "-W", "30", "-F", "%r %p").Output()
	equal(t, "retained", fmt.Sprint(string(out), err), "1 offline\n<nil>")
}

func TestMosquittoWantsThePassword(t *testing.T) {
	t.Parallel()
	b := mosquitto.Start(t, mosquitto.Options{Users: map[string]string{"cab": "密碼 #1"}})
	wrong, right := realRig(t, b.URL), realRig(t, b.URL)
	wrong.cfg.Username, wrong.cfg.Password = "cab", "guess"
	wrong.start()
	wrong.awaitError("refused the connection: not Authorized")
	wrong.stop()

	right.cfg.Username, right.cfg.Password = "cab", "密碼 #1"
	right.start()
	right.awaitOnline()
}

func TestMosquittoOverEveryTransport(t *testing.T) {
	t.Parallel()
	for scheme, o := range map[string]mosquitto.Options{
		"tcp": {}, "ws": {WebSocket: true}, "ssl": {TLS: true}, "wss": {TLS: true, WebSocket: true},
	} {
		t.Run(scheme, func(t *testing.T) {
			b := mosquitto.Start(t, o)
			contains(t, b.URL, scheme+"://")
			r := realRig(t, b.URL)
			r.cfg.TLS = b.TLS
			r.start()
			r.exchange(b)
		})
	}
}

func TestBothEndsOfTLSAreChecked(t *testing.T) {
	t.Parallel()
	b := mosquitto.Start(t, mosquitto.Options{TLS: true})
	for want, config := range map[string]*tls.Config{
		"unknown authority": {Certificates: b.TLS.Certificates},
		"not other.example": {Certificates: b.TLS.Certificates, RootCAs: b.TLS.RootCAs, ServerName: "other.example"},
		"handshake failure": {RootCAs: b.TLS.RootCAs, MaxVersion: tls.VersionTLS12},
	} {
		r := realRig(t, b.URL)
		r.cfg.TLS = config
		r.start()
		r.awaitError(want)
		r.stop()
	}
}

func TestTheNextMosquittoTakesOverWithEveryRetainedTopic(t *testing.T) {
	t.Parallel()
	first, second := mosquitto.Start(t, mosquitto.Options{}), mosquitto.Start(t, mosquitto.Options{})
	r := realRig(t, first.URL, second.URL)
	r.start()
	r.list("plc", 1, 1)
	r.exchange(first)

	server := second.Client(root+"event", root+"state/#")
	first.Kill()
	r.record(r.outbox.Events, 1)
	got := server.Next() + server.Next()
	contains(t, got, `"seq":2`)
	contains(t, got, `"LEVEL":0`)
	equal(t, "broker", r.Status().Broker, second.URL)
}

func TestMosquittoDeliversARetainedAndAnOversizedRequest(t *testing.T) {
	t.Parallel()
	b := mosquitto.Start(t, mosquitto.Options{})
	server, r := b.Client(root+"reply"), realRig(t, b.URL)
	server.Retain(root+"set/p/1", toggle(1))
	r.start()
	contains(t, server.Next(), `"id":1,"device":"p","endpoint":1,"code":256`)
	server.Publish(root+"set/p/1", toggle(2)+strings.Repeat(" ", 1<<20))
	contains(t, server.Next(), `"id":2,"device":"p","endpoint":1,"code":3,"error":"the request is over 64 KiB"`)
	server.Publish(root+"get/p/1", `{"id":3}`)
	contains(t, server.Next(), `"GGET.CNF","id":3`)
	equal(t, "started", r.starts(), 1)
	equal(t, "connects", r.Status().Connects, 1)
}

func TestAFloodThroughMosquittoGetsOneReplyEach(t *testing.T) {
	t.Parallel()
	const flood = 2 * maxRunning
	b := mosquitto.Start(t, mosquitto.Options{})
	server, r := b.Client(root+"reply"), realRig(t, b.URL)
	stuck := make(chan struct{})
	release := sync.OnceFunc(func() { close(stuck) })
	defer release()
	r.takes = func(wan.Request) time.Duration { <-stuck; return 0 }
	r.start()
	r.awaitOnline()
	for i := range flood {
		server.Publish(root+"set/p/1", toggle(i))
	}
	r.await("got them all", func(s Status) bool { return s.Requests == flood })
	release()

	ids, codes := map[string]bool{}, map[wan.Code]int{}
	for range flood {
		var reply wan.Reply
		if err := json.Unmarshal([]byte(server.Next()), &reply); err != nil {
			t.Fatal(err)
		}
		ids[string(reply.ID)] = true
		codes[reply.Code]++
	}
	equal(t, "answered", len(ids), flood)
	equal(t, "confirmed", codes[0], r.starts())
	equal(t, "busy", codes[wan.CodeBusy], flood-maxRunning)
	equal(t, "connects", r.Status().Connects, 1)
}
