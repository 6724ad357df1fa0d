package console

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/console/api"
	"lampgate/internal/watchdog"
	"lampgate/wan"
)

func TestOnlyItsOwnNamesAndPagesCommand(t *testing.T) {
	for name, c := range map[string]struct {
		headers []string
		want    int
	}{
		"a program":                {nil, 200},
		"localhost":                {[]string{"Host", "LocalHost:8080"}, 200},
		"IPv6":                     {[]string{"Host", "[::1]:8080"}, 200},
		"IPv6 with no port":        {[]string{"Host", "[::1]"}, 200},
		"a listed name":            {[]string{"Host", "Cab.Example.org.:8080"}, 200},
		"its page":                 {[]string{"Sec-Fetch-Site", "same-origin", "Origin", "http://127.0.0.1:8080"}, 200},
		"its page over plain HTTP": {[]string{"Origin", "http://127.0.0.1:8080"}, 200},

		"a rebound name":             {[]string{"Host", "other.example:8080", "Origin", "http://other.example:8080", "Sec-Fetch-Site", "same-origin"}, 421},
		"a name like an address":     {[]string{"Host", "127.0.0.1.other.example"}, 421},
		"a name like localhost":      {[]string{"Host", "localhost.other.example"}, 421},
		"a name under a listed one":  {[]string{"Host", "x.cab.example.org"}, 421},
		"no name":                    {[]string{"Host", ""}, 421},
		"another site":               {[]string{"Sec-Fetch-Site", "cross-site"}, 403},
		"another port":               {[]string{"Sec-Fetch-Site", "same-site"}, 403},
		"another site, plain HTTP":   {[]string{"Origin", "http://other.example"}, 403},
		"another port, plain HTTP":   {[]string{"Origin", "http://127.0.0.1:9090"}, 403},
		"a sandboxed frame":          {[]string{"Origin", "null"}, 403},
		"an old browser's text form": {[]string{"Content-Type", "text/plain"}, 415},
		"a form that mentions JSON":  {[]string{"Content-Type", "text/plain; x=application/json"}, 415},
		"an ordinary form":           {[]string{"Content-Type", "application/x-www-form-urlencoded"}, 415},
		"a beacon":                   {[]string{"Content-Type", ""}, 415},
	} {
		r := newRig(Config{Hosts: []string{"cab.example.org"}})
		wantStatus(t, name, r.do(setRoute, setPayload, c.headers...), c.want)
		var want []string
		if c.want == http.StatusOK {
			want = []string{"console 127.0.0.1"}
		}
		if got := r.gateway.commands(); !slices.Equal(got, want) {
			t.Errorf("%s: commands came from %q, want %q", name, got, want)
		}
	}
}

func TestAnotherSiteMayOnlyLinkToThePage(t *testing.T) {
	r := newRig(Config{})
	page := r.do("GET /", "", "Sec-Fetch-Site", "cross-site")
	wantStatus(t, "a link", page, 200)
	if csp := page.Header().Get("Content-Security-Policy"); !strings.Contains(csp, "frame-ancestors 'none'") {
		t.Errorf("the page can be framed: %q", csp)
	}
	for _, route := range []string{"GET /api/status", "GET /api/frames", "GET /metrics", "OPTIONS /api/set/pole-1/1"} {
		wantStatus(t, route, r.do(route, "", "Sec-Fetch-Site", "cross-site"), 403)
		wantStatus(t, route, r.do(route, "", "Host", "other.example"), 421)
	}
	wantStatus(t, "a command by GET", r.do("GET /api/set/pole-1/1", setPayload), 405)
}

func TestThePageIsAskedAfterAndNotSentTwice(t *testing.T) {
	r := newRig(Config{})
	first := r.do("GET /lang/zh-TW.js", "")
	if kind := first.Header().Get("Content-Type"); kind != "text/javascript; charset=utf-8" {
		t.Errorf("a script has type %q", kind)
	}
	wantStatus(t, "again", r.do("GET /lang/zh-TW.js", "", "If-None-Match", first.Header().Get("ETag")), 304)
	wantStatus(t, "a folder", r.do("GET /lang", ""), 404)
}

func TestServesTLSByTheNameInItsCertificate(t *testing.T) {
	// It lends its certificate, which is for example.com, and a client that trusts it.
	lender := httptest.NewTLSServer(nil)
	defer lender.Close()
	own := lender.TLS.Certificates[0]
	own.Leaf = lender.Certificate()
	r := newRig(Config{TLS: &tls.Config{Certificates: []tls.Certificate{own}}, PasswordHash: newLockedRig(t).cfg.PasswordHash})

	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error)
	go func() { served <- r.Serve(ctx, l) }()

	request, _ := http.NewRequest("POST", fmt.Sprintf("https://%v/session", l.Addr()), strings.NewReader(`{"password":"`+password+`"}`))
	request.Host = "example.com"
	request.Header.Set("Content-Type", "application/json")
	response, err := lender.Client().Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if cookies := response.Cookies(); len(cookies) != 1 || !cookies[0].Secure {
		body, _ := io.ReadAll(response.Body)
		t.Errorf("want one secure cookie, got %v: %s", cookies, body)
	}
	stop()
	if err := <-served; err != nil {
		t.Error(err)
	}
}

// A slowBlinker takes a while to put its lamps back once it is told to stop.
type slowBlinker struct {
	api.Gateway
	began    chan struct{}
	restored atomic.Bool
}

func (b *slowBlinker) Blink(ctx context.Context, r wan.Request) wan.Reply {
	close(b.began)
	<-ctx.Done()
	time.Sleep(100 * time.Millisecond)
	b.restored.Store(true)
	return r.Refuse(wan.CodeInterrupted, "given up")
}

func TestServeOutlastsTheCommandsUnderWay(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	conn, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	fmt.Fprint(conn, "POST /api/blink/pole-1 HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n\r\n")

	gateway := &slowBlinker{began: make(chan struct{})}
	ctx, stop := context.WithCancel(t.Context())
	go func() { <-gateway.began; stop() }()
	err = New(Config{Gateway: gateway, Log: slog.New(slog.DiscardHandler)}).Serve(ctx, l)
	if err != nil || !gateway.restored.Load() {
		t.Errorf("Serve returned %v, with the lamp put back: %v", err, gateway.restored.Load())
	}
}

func TestHealthNamesTheLoopThatIsStuck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var calls atomic.Int32
		var failure error
		hang := make(chan struct{})
		r := newRig(Config{PasswordHash: "locked", Checks: []watchdog.Check{
			{Name: "monitor", Alive: func(context.Context) error { return failure }},
			{Name: "mqtt", Alive: func(context.Context) error { calls.Add(1); <-hang; return nil }},
		}})
		want := func(status int, body string) {
			t.Helper()
			if w := r.do("GET /healthz", ""); w.Code != status || w.Body.String() != body {
				t.Errorf("got %d %q, want %d %q", w.Code, w.Body, status, body)
			}
		}
		want(503, "stuck: mqtt\n")
		want(503, "stuck: mqtt\n")
		if n := calls.Load(); n != 1 {
			t.Errorf("a check that hangs was called %d times", n)
		}
		close(hang)
		want(200, "ok\n")
		failure = errors.New("a detail that needs the password")
		want(503, "stuck: monitor\n")
	})
}
