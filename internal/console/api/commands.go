package api

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"lampgate/wan"
)

const (
	// maxCommands bounds the commands that one handler waits for at once.
	maxCommands = 16
	// commandTime is enough to set thousands of lamps over a slow line.
	commandTime = 10 * time.Minute
)

// request carries out what MQTT would, with the path as its topic.
func (h *handler) request(w http.ResponseWriter, r *http.Request) {
	payload, ok := readPayload(w, r)
	if !ok {
		return
	}
	request, err := wan.ParseRequest(strings.TrimPrefix(r.URL.Path, "/api/"), payload)
	if refusal, ok := errors.AsType[*wan.Error](err); ok {
		answer(w, request.Refuse(refusal.Code, "%s", refusal.Text))
		return
	}
	h.command(w, r, request, func(ctx context.Context, request wan.Request) wan.Reply {
		return h.gateway.Start(ctx, request)()
	})
}

func (h *handler) blink(w http.ResponseWriter, r *http.Request) {
	if _, ok := readPayload(w, r); ok { // until it is read, the server does not notice the client leaving
		h.command(w, r, wan.Request{Verb: wan.Set, Device: r.PathValue("device"), Group: r.PathValue("group")}, h.gateway.Blink)
	}
}

func readPayload(w http.ResponseWriter, r *http.Request) ([]byte, bool) {
	// One byte too many lets the parser say that it is too large.
	payload, err := io.ReadAll(io.LimitReader(r.Body, wan.MaxRequest+1))
	if err != nil {
		Fail(w, http.StatusBadRequest, "the request was cut short: %v", err)
	}
	return payload, err == nil
}

// command answers with what do makes of the request.
func (h *handler) command(w http.ResponseWriter, r *http.Request, request wan.Request, do func(context.Context, wan.Request) wan.Reply) {
	select {
	case h.commands <- struct{}{}:
		defer func() { <-h.commands }()
	default:
		answer(w, request.Refuse(wan.CodeBusy, "%d commands are under way already", maxCommands))
		return
	}
	request.Source = h.source
	if host, _, err := net.SplitHostPort(r.RemoteAddr); err == nil {
		request.Source += " " + host
	}
	ctx, cancel := context.WithTimeout(r.Context(), commandTime)
	defer cancel()
	answer(w, do(ctx, request))
}

// answer sends a reply, with an HTTP status that agrees with it.
func answer(w http.ResponseWriter, reply wan.Reply) {
	status := http.StatusBadGateway
	switch reply.Code {
	case 0:
		status = http.StatusOK
	case wan.CodeMalformed, wan.CodeBadValue, wan.CodeExpired, wan.CodeUnsupported:
		status = http.StatusBadRequest
	case wan.CodeTooLarge:
		status = http.StatusRequestEntityTooLarge
	case wan.CodeNoDevice, wan.CodeNoEndpoint, wan.CodeNoGroup:
		status = http.StatusNotFound
	case wan.CodeBusy:
		status = http.StatusServiceUnavailable
	}
	write(w, status, reply)
}
