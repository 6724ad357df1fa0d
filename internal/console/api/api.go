// Package api is a running gateway's JSON interface, which the console's page
// and the lampgate commands share. It trusts whoever reaches it.
//
//	GET  /api/status                     a [Status]
//	GET  /api/devices                    a [DeviceList]; q, group, show, offset and limit narrow it
//	GET  /api/devices/{device}           a [Detail], by name or address
//	POST /api/get/{device}/{endpoint}    a [wan.Reply]; the body is the payload that MQTT takes
//	POST /api/set/{device}/{endpoint}    likewise
//	POST /api/set/group/{name}           likewise
//	POST /api/blink/{device}             likewise, for no body
//	POST /api/blink/group/{name}         likewise
//	GET  /api/tonight                    a [Night]
//	GET  /api/power                      a [Day]
//	GET  /api/dreams                     {"sites":[…]}, each a [Site] with its points
//	GET  /api/frames                     a line for each [Frame]; link narrows it
//
// Every answer with a status of 400 or more is a JSON object with "error".
package api

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"iter"
	"net/http"
	"time"

	"lampgate/tables"
	"lampgate/wan"
)

// A Gateway is what the API shows and commands. What it returns is the caller's to keep.
type Gateway interface {
	wan.Handler

	Status() Status
	// Groups returns the names of the groups, "all" first.
	Groups() []string
	// Devices returns a group's listed members, or false if there is no such group.
	// It leaves out their levels, which cost the most and are needed for one page only.
	Devices(group string) ([]Device, bool)
	// Level is a lamp's [Lamp.Level].
	Level(tables.Address) *int
	Device(nameOrAddress string) (Detail, bool)
	// Blink makes r's lamp or group flash, so that it can be found in the street.
	Blink(ctx context.Context, r wan.Request) wan.Reply

	Tonight() Night
	// Power may read the cabinet's meter.
	Power(ctx context.Context) Day
	// Sites returns the DREAMS sites with their points.
	Sites() []Site
	// Frames starts to watch a link, or all of them for "", until ctx ends.
	Frames(ctx context.Context, link string) (iter.Seq[Frame], error)
}

type handler struct {
	gateway            Gateway
	source             string
	commands, watchers chan struct{} // hold a token for each one under way
}

// New returns the handler of the routes under /api/. Commands reach g with
// source as their Source, followed by the client's IP address if it has one.
func New(g Gateway, source string) http.Handler {
	h := &handler{g, source, make(chan struct{}, maxCommands), make(chan struct{}, maxWatchers)}
	mux := http.NewServeMux()
	route := func(method, path string, serve http.HandlerFunc) {
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			if r.Method != method {
				w.Header().Set("Allow", method)
				Fail(w, http.StatusMethodNotAllowed, "expected %s", method)
				return
			}
			serve(w, r)
		})
	}
	route("GET", "/api/status", h.status)
	route("GET", "/api/devices", h.devices)
	route("GET", "/api/devices/{device}", h.device)
	route("GET", "/api/tonight", h.tonight)
	route("GET", "/api/power", h.power)
	route("GET", "/api/dreams", h.dreams)
	route("GET", "/api/frames", h.frames)
	route("POST", "/api/get/", h.request)
	route("POST", "/api/set/", h.request)
	route("POST", "/api/blink/{device}", h.blink)
	route("POST", "/api/blink/group/{group}", h.blink)
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		Fail(w, http.StatusNotFound, "there is no route %.80q", r.URL.Path)
	})
	return mux
}

func (h *handler) status(w http.ResponseWriter, r *http.Request) {
	s := h.gateway.Status()
	s.Links, s.Faults = orEmpty(s.Links), orEmpty(s.Faults)
	send(w, r, s)
}

func (h *handler) tonight(w http.ResponseWriter, r *http.Request) {
	night := h.gateway.Tonight()
	night.Groups = orEmpty(night.Groups)
	send(w, r, night)
}

func (h *handler) power(w http.ResponseWriter, r *http.Request) {
	send(w, r, h.gateway.Power(r.Context()))
}

func (h *handler) dreams(w http.ResponseWriter, r *http.Request) {
	send(w, r, map[string][]Site{"sites": orEmpty(h.gateway.Sites())})
}

// orEmpty keeps a list from being null in JSON.
func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

// A Problem is the body of an answer that is a failure and not a [wan.Reply].
type Problem struct {
	Error string `json:"error"`
}

// Fail answers with a Problem.
func Fail(w http.ResponseWriter, status int, format string, args ...any) {
	write(w, status, Problem{fmt.Sprintf(format, args...)})
}

// send answers a GET. A client that has the same already, as a page that polls
// mostly does, is spared the bytes.
func send(w http.ResponseWriter, r *http.Request, v any) {
	sum := fnv.New64a()
	if err := json.NewEncoder(sum).Encode(v); err != nil {
		Fail(w, http.StatusInternalServerError, "%v", err)
		return
	}
	tag := fmt.Sprintf(`"%x"`, sum.Sum64())
	w.Header().Set("ETag", tag)
	if r.Header.Get("If-None-Match") == tag {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	write(w, http.StatusOK, v)
}

func write(w http.ResponseWriter, status int, v any) {
	allowWrite(w)
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(v) // the client has left
}

// allowWrite gives the next write its time, so that a client which has stopped
// reading is let go, and a slow command or a long stream is not.
func allowWrite(w http.ResponseWriter) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Minute)) // a recorder has no deadlines
}
