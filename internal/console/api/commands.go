package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"lampgate/tables"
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
	h.command(w, r, request, err, func(ctx context.Context, request wan.Request) wan.Reply {
		return h.gateway.Start(ctx, request)()
	})
}

// light rewrites its payload as a set, so that one parser judges every command.
func (h *handler) light(w http.ResponseWriter, r *http.Request) {
	payload, ok := readPayload(w, r)
	if !ok {
		return
	}
	request := lampRequest(r)
	set, err := lightAsSet(payload)
	if err == nil {
		var parsed wan.Request
		parsed, err = wan.ParseRequest("set/group/all", set)
		request.Attrs, request.For, request.Resume = parsed.Attrs, parsed.For, parsed.Resume
	}
	h.command(w, r, request, err, h.gateway.Light)
}

func lightAsSet(payload []byte) ([]byte, error) {
	var light struct {
		Level  *uint8 `json:"level"`
		For    string `json:"for"`
		Resume bool   `json:"resume"`
	}
	d := json.NewDecoder(bytes.NewReader(payload))
	d.DisallowUnknownFields()
	if d.Decode(&light) != nil || d.More() || (light.Level == nil) != light.Resume || (light.Level != nil && *light.Level > 100) {
		return nil, &wan.Error{Code: wan.CodeBadValue, Text: `expected {"level":N} with a whole N from 0 to 100, or {"resume":true}`}
	}
	set := struct {
		Attrs  tables.Attrs `json:"attrs,omitempty"`
		For    string       `json:"for,omitempty"`
		Resume bool         `json:"resume,omitempty"`
	}{For: light.For, Resume: light.Resume}
	if light.Level != nil {
		set.Attrs = tables.Attrs{"LEVEL": tables.Number(float64(*light.Level))}
	}
	return json.Marshal(set)
}

func (h *handler) blink(w http.ResponseWriter, r *http.Request) {
	if _, ok := readPayload(w, r); ok { // until it is read, the server does not notice the client leaving
		h.command(w, r, lampRequest(r), nil, h.gateway.Blink)
	}
}

func lampRequest(r *http.Request) wan.Request {
	return wan.Request{Verb: wan.Set, Device: r.PathValue("device"), Group: r.PathValue("group")}
}

func readPayload(w http.ResponseWriter, r *http.Request) ([]byte, bool) {
	// One byte too many lets the parser say that it is too large.
	payload, err := io.ReadAll(io.LimitReader(r.Body, wan.MaxRequest+1))
	if err != nil {
		Fail(w, http.StatusBadRequest, "the request was cut short: %v", err)
	}
	return payload, err == nil
}

// command answers with what do makes of the request, unless parsing it failed.
func (h *handler) command(w http.ResponseWriter, r *http.Request, request wan.Request, parsing error, do func(context.Context, wan.Request) wan.Reply) {
	if parsing != nil {
		code := wan.CodeMalformed
		if refusal, ok := errors.AsType[*wan.Error](parsing); ok {
			code = refusal.Code
		}
		answer(w, request.Refuse(code, "%v", parsing))
		return
	}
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
