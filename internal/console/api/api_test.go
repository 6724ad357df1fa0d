package api

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/tables"
	"lampgate/wan"
)

// A fake answers each command with code, or holds it until its context ends if hang is set.
type fake struct {
	Gateway
	list   []Device
	frames chan Frame
	code   wan.Code
	hang   bool
	got    []string
}

func (f *fake) Status() Status                        { return Status{ID: "cab"} }
func (f *fake) Level(tables.Address) *int             { return nil }
func (f *fake) Groups() []string                      { return []string{"all"} }
func (f *fake) Devices(group string) ([]Device, bool) { return slices.Clone(f.list), group == "all" }
func (f *fake) Device(string) (d Detail, listed bool) { return d, false }

func (f *fake) Start(ctx context.Context, r wan.Request) func() wan.Reply {
	return func() wan.Reply { return f.do(ctx, r.Verb.String(), r) }
}
func (f *fake) Blink(ctx context.Context, r wan.Request) wan.Reply { return f.do(ctx, "blink", r) }

func (f *fake) do(ctx context.Context, verb string, r wan.Request) wan.Reply {
	if f.hang {
		<-ctx.Done()
		return r.Refuse(wan.CodeInterrupted, "given up")
	}
	f.got = append(f.got, fmt.Sprintf("%s %s/%d/%s %v for=%v resume=%v from %s", verb, r.Device, r.Endpoint, r.Group, r.Attrs, r.For, r.Resume, r.Source))
	if f.code != 0 {
		return r.Refuse(f.code, "refused")
	}
	return r.Confirm()
}

func (f *fake) Frames(ctx context.Context, link string) (iter.Seq[Frame], error) {
	if link != "" {
		return nil, errors.New("no such link")
	}
	return func(yield func(Frame) bool) {
		for {
			select {
			case <-ctx.Done():
				return
			case frame := <-f.frames:
				if !yield(frame) {
					return
				}
			}
		}
	}, nil
}

func serve(ctx context.Context, h http.Handler, route, body string) *httptest.ResponseRecorder {
	method, path, _ := strings.Cut(route, " ")
	r := httptest.NewRequestWithContext(ctx, method, path, strings.NewReader(body))
	r.RemoteAddr = "@" // as on a Unix socket
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w
}

func TestCommandsReachTheGateway(t *testing.T) {
	for _, c := range []struct{ route, body, want string }{
		{"POST /api/get/pole-1/2", "", "get pole-1/2/ map[] for=0s resume=false from socket"},
		{"POST /api/set/pole-1/1", `{"attrs":{"level":60},"for":"2h"}`, "set pole-1/1/ map[LEVEL:60] for=2h0m0s resume=false from socket"},
		{"POST /api/set/group/%E5%8C%97%20%3F", `{"resume":true}`, "set /0/北 ? map[] for=0s resume=true from socket"},
		{"POST /api/blink/group/street", "", "blink /0/street map[] for=0s resume=false from socket"},
	} {
		g := new(fake)
		if w := serve(t.Context(), New(g, "socket"), c.route, c.body); w.Code != 200 || !slices.Equal(g.got, []string{c.want}) {
			t.Errorf("%s: status %d, and the gateway got %q", c.route, w.Code, g.got)
		}
	}
}

func TestBadRequestsSayWhyAndTouchNothing(t *testing.T) {
	for _, c := range []struct {
		route, body string
		status      int
		why         string
	}{
		{"POST /api/set/pole-1/1", `{"attrs":`, 400, "not valid JSON"},
		{"POST /api/set/pole-1/999", `{"attrs":{"LEVEL":1}}`, 400, "from 0 to 255"},
		{"POST /api/set/group/all", `{"attrs":{"CLR":1}}`, 400, "does not take CLR"},
		{"POST /api/set/pole-1/1", strings.Repeat(" ", 1<<20), 413, "over 64 KiB"},
		{"GET /api/blink/pole-1", "", 405, "expected POST"},
		{"GET /api/devices?limit=-1", "", 400, "limit"},
		{"GET /api/devices?show=odd", "", 400, "expected lamps"},
		{"GET /api/devices?group=odd", "", 404, `no group "odd"`},
		{"GET /api/devices/odd", "", 404, `device "odd"`},
		{"GET /api/frames?link=odd", "", 404, "no such link"},
		{"GET /api/odd", "", 404, "no route"},
	} {
		g := new(fake)
		w := serve(t.Context(), New(g, "socket"), c.route, c.body)
		var p Problem
		if err := json.Unmarshal(w.Body.Bytes(), &p); err != nil || w.Code != c.status || !strings.Contains(p.Error, c.why) || g.got != nil {
			t.Errorf("%s %.40s: status %d, %s, and the gateway got %q", c.route, c.body, w.Code, w.Body, g.got)
		}
	}
}

func TestAFailedCommandIsAFailedRequest(t *testing.T) {
	for code, want := range map[wan.Code]int{wan.CodeNoAnswer: 502, wan.CodeGroupFailed: 502, wan.CodeNoDevice: 404, wan.CodeBadValue: 400} {
		w := serve(t.Context(), New(&fake{code: code}, "socket"), "POST /api/blink/pole-1", "")
		if w.Code != want || !strings.Contains(w.Body.String(), `"GERR.IND"`) {
			t.Errorf("code %d: status %d, want %d: %s", code, w.Code, want, w.Body)
		}
	}
}

func TestCommandsAndStreamsAreBounded(t *testing.T) {
	for route, bound := range map[string]int{"POST /api/blink/pole-1": 16, "GET /api/frames": 4} {
		synctest.Test(t, func(t *testing.T) {
			h := New(&fake{hang: true}, "socket")
			ctx, leave := context.WithCancel(t.Context())
			for range bound {
				go serve(ctx, h, route, "")
			}
			time.Sleep(time.Minute)
			if w := serve(ctx, h, route, ""); w.Code != 503 {
				t.Errorf("%s: one too many got status %d", route, w.Code)
			}
			leave()
			synctest.Wait()
			if w := serve(ctx, h, route, ""); w.Code == 503 {
				t.Errorf("%s: the places were not given back", route)
			}
		})
	}
}

func TestDevicesAreFoundAndInStreetOrder(t *testing.T) {
	g := new(fake)
	for i, name := range []string{"pole-10", "", "pole-2", "meter", "pole-002b", "Pole-1"} {
		g.list = append(g.list, Device{Named: Named{0x00124B0000000001 + tables.Address(i), name}, Online: true, Lamp: new(Lamp)})
	}
	g.list[0].Online, g.list[2].Faults, g.list[3].Lamp, g.list[5].Lamp.Reason = false, []string{"lampFailure"}, nil, "override"
	for query, want := range map[string]string{
		"":                            "6 [Pole-1 meter pole-2 pole-002b pole-10 00124B0000000002]",
		"show=lamps&offset=1&limit=2": "5 [pole-2 pole-002b]",
		"offset=99":                   "6 []",
		"show=others":                 "1 [meter]",
		"show=trouble":                "2 [pole-2 pole-10]",
		"show=override":               "1 [Pole-1]",
		"q=POLE-1":                    "2 [Pole-1 pole-10]",
		"q=4b:00:00:00:00:04":         "1 [meter]",
	} {
		var list DeviceList
		if err := json.Unmarshal(serve(t.Context(), New(g, "socket"), "GET /api/devices?"+query, "").Body.Bytes(), &list); err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(list.Matched, " ", list.Devices); got != want {
			t.Errorf("%q: got %s, want %s", query, got, want)
		}
	}
}

func TestAListThatHasNotChangedIsNotSentAgain(t *testing.T) {
	g := &fake{list: []Device{{}}}
	h := New(g, "socket")
	again := httptest.NewRequest("GET", "/api/devices", nil)
	again.Header.Set("If-None-Match", serve(t.Context(), h, "GET /api/devices", "").Header().Get("ETag"))
	for _, want := range []int{304, 200} {
		w := httptest.NewRecorder()
		if h.ServeHTTP(w, again); w.Code != want {
			t.Errorf("status %d, want %d", w.Code, want)
		}
		g.list[0].Online = true
	}
}

func TestEachFrameArrivesAtOnce(t *testing.T) {
	g := &fake{frames: make(chan Frame)}
	server := httptest.NewServer(New(g, "socket"))
	defer server.Close()
	response, err := http.Get(server.URL + "/api/frames")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	g.frames <- Frame{Time: time.Unix(0, 0).UTC(), Link: "plc", Direction: "sent", Hex: "AA", Summary: "ACK"}
	const want = `{"time":"1970-01-01T00:00:00Z","link":"plc","direction":"sent","hex":"AA","summary":"ACK"}` + "\n"
	if line, err := bufio.NewReader(response.Body).ReadString('\n'); line != want {
		t.Errorf("got %q, %v", line, err)
	}
}
