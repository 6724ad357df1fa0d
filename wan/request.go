package wan

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"lampgate/tables"
)

// A Handler carries out requests.
type Handler interface {
	// Start begins a request and does not block. It is called in the order of
	// arrival, so that commands to one endpoint can keep that order. wait is
	// called once, from any goroutine, and returns soon after ctx ends.
	Start(ctx context.Context, r Request) (wait func() Reply)
}

// HandlerFunc makes a function a [Handler].
type HandlerFunc func(context.Context, Request) func() Reply

// Start calls f.
func (f HandlerFunc) Start(ctx context.Context, r Request) func() Reply { return f(ctx, r) }

// A Verb is what a request does.
type Verb uint8

// The verbs: GGET.REQ and GSET.REQ.
const (
	Get Verb = iota
	Set
)

// String returns the first level of the verb's topics.
func (v Verb) String() string {
	if v == Set {
		return "set"
	}
	return "get"
}

// A Request is for one endpoint, for a group if Group is set, or for the
// gateway's groups and programs if Programs is.
type Request struct {
	Verb Verb
	// ID is the sender's JSON string or number, if any. The reply repeats it.
	ID json.RawMessage
	// Source says for the log who asked, such as "mqtt".
	Source string

	Device   string // a name or an address, as the user wrote it
	Endpoint uint8
	Group    string // only with Set
	Programs bool

	Names []string     // to get, in upper case; none means all
	Attrs tables.Attrs // to set, with names in upper case

	For    time.Duration // how long Attrs override a program; zero is until its next step
	Resume bool          // end an override; there are no Attrs

	// Document is what Set gives to Programs: a JSON object with the payload's
	// members, such as "groups" and "programs", except those of the request itself.
	Document json.RawMessage

	// Expires is the time of day after which the request must not start, or zero.
	Expires time.Time
}

// Repeatable reports whether doing r twice leaves the same as doing it once.
// A toggle and a CLR are not.
func (r Request) Repeatable() bool {
	for name, v := range r.Attrs {
		if text, _ := v.Text(); isClear(name) || strings.EqualFold(strings.TrimSpace(text), "toggle") {
			return false
		}
	}
	return true
}

func isClear(name string) bool { return name == "CLR" || strings.HasPrefix(name, "CLR.") }
