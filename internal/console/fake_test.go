package console

import (
	"bytes"
	"context"
	"iter"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"lampgate/internal/console/api"
	"lampgate/wan"
)

// A fake is a gateway that has one status, and notes the commands that reach it.
type fake struct {
	api.Gateway
	status api.Status

	mu      sync.Mutex
	sources []string
}

func (f *fake) Status() api.Status { return f.status }

func (f *fake) Start(_ context.Context, r wan.Request) func() wan.Reply {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sources = append(f.sources, r.Source)
	return r.Confirm
}

func (f *fake) commands() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.sources)
}

func (f *fake) Frames(ctx context.Context, _ string) (iter.Seq[api.Frame], error) {
	return func(func(api.Frame) bool) { <-ctx.Done() }, nil
}

const password = "路燈 correct horse"

// A rig is a console that is called with no network.
type rig struct {
	*Console
	gateway *fake
	log     bytes.Buffer
}

func newRig(cfg Config) *rig {
	r := &rig{gateway: &fake{status: api.Status{ID: "cab-017"}}}
	cfg.Gateway, cfg.Log = r.gateway, slog.New(slog.NewTextHandler(&r.log, nil))
	r.Console = New(cfg)
	return r
}

func newLockedRig(t *testing.T) *rig {
	t.Helper()
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	if err != nil {
		t.Fatal(err)
	}
	return newRig(Config{PasswordHash: string(hash)})
}

const (
	setRoute   = "POST /api/set/pole-1/1"
	setPayload = `{"attrs":{"LEVEL":0}}`
)

// do serves a request as a program on the same machine would send it. Headers
// are pairs that change it; "From" is the client's address.
func (r *rig) do(route, body string, headers ...string) *httptest.ResponseRecorder {
	method, path, _ := strings.Cut(route, " ")
	request := httptest.NewRequest(method, path, strings.NewReader(body))
	request.Host, request.RemoteAddr = "127.0.0.1:8080", "127.0.0.1:50000"
	request.Header.Set("Content-Type", "application/json")
	for pair := range slices.Chunk(headers, 2) {
		switch name, value := pair[0], pair[1]; name {
		case "Host":
			request.Host = value
		case "From":
			request.RemoteAddr = value
		case "Password":
			request.SetBasicAuth("anyone", value)
		default:
			request.Header.Set(name, value)
		}
	}
	w := httptest.NewRecorder()
	r.ServeHTTP(w, request)
	return w
}

func (r *rig) signIn(typed string, headers ...string) *httptest.ResponseRecorder {
	return r.do("POST /session", `{"password":"`+typed+`"}`, headers...)
}

// session signs in, and returns the cookie as a browser would send it.
func (r *rig) session(t *testing.T) string {
	t.Helper()
	w := r.signIn(password)
	wantStatus(t, "signing in", w, http.StatusNoContent)
	cookie, _, _ := strings.Cut(w.Header().Get("Set-Cookie"), ";")
	return cookie
}

func wantStatus(t *testing.T, what string, w *httptest.ResponseRecorder, want int) {
	t.Helper()
	if w.Code != want {
		t.Errorf("%s: status %d, want %d: %s", what, w.Code, want, w.Body)
	}
}
