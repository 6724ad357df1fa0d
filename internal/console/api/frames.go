package api

import (
	"context"
	"encoding/json"
	"net/http"
	"time"
)

// maxWatchers bounds the streams of frames that one handler serves at once.
const maxWatchers = 4

// A Frame is one line of /api/frames.
type Frame struct {
	Time      time.Time `json:"time"`
	Link      string    `json:"link"`
	Direction string    `json:"direction"` // "sent", "received" or "discarded"
	Hex       string    `json:"hex"`
	Summary   string    `json:"summary"`
	Fields    []Field   `json:"fields,omitempty"`
	Error     string    `json:"error,omitempty"`  // what is wrong with it
	Missed    uint64    `json:"missed,omitempty"` // frames before this one that the reader was too slow for
}

// A Field is one field of a decoded frame.
type Field struct {
	Name    string `json:"name"`
	Hex     string `json:"hex"`
	Meaning string `json:"meaning,omitempty"`
}

// frames sends a line of JSON for each frame, until the reader leaves.
func (h *handler) frames(w http.ResponseWriter, r *http.Request) {
	select {
	case h.watchers <- struct{}{}:
		defer func() { <-h.watchers }()
	default:
		Fail(w, http.StatusServiceUnavailable, "%d others are watching frames already", maxWatchers)
		return
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	frames, err := h.gateway.Frames(ctx, r.URL.Query().Get("link"))
	if err != nil {
		Fail(w, http.StatusNotFound, "%v", err)
		return
	}

	w.Header().Set("Content-Type", "application/x-ndjson")
	stream, lines := http.NewResponseController(w), json.NewEncoder(w)
	if stream.Flush() != nil {
		return
	}
	for frame := range frames {
		allowWrite(w)
		if lines.Encode(frame) != nil || stream.Flush() != nil {
			return
		}
	}
}
