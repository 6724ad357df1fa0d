// Package trace lets people watch the frames on the gateway's links.
package trace

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"lampgate/fieldproto"
)

// A Frame is bytes that crossed a link.
type Frame struct {
	Time      time.Time
	Link      string // the name of the module or bus, or "dreams"
	Protocol  Protocol
	Direction fieldproto.Direction // as the gateway sees it
	Bytes     []byte
	Skipped   int // frames before this one that the watcher was too slow for
}

// backlog is how far a watcher may fall behind, in frames.
const backlog = 256

// A Hub passes frames to whoever watches. The zero value is ready, and costs
// next to nothing while nobody does.
type Hub struct {
	watched atomic.Bool

	mu       sync.Mutex
	watchers []*watcher
}

type watcher struct {
	frames  chan Frame
	skipped int
}

// Watched reports whether frames are wanted.
func (h *Hub) Watched() bool { return h.watched.Load() }

// Send passes on a copy of f. It never blocks.
func (h *Hub) Send(f Frame) {
	if !h.Watched() {
		return
	}
	f.Bytes = bytes.Clone(f.Bytes)
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, w := range h.watchers {
		f.Skipped = w.skipped
		select {
		case w.frames <- f:
			w.skipped = 0
		default:
			w.skipped++
		}
	}
}

// Watch delivers the frames from now until stop is called.
func (h *Hub) Watch() (frames <-chan Frame, stop func()) {
	w := &watcher{frames: make(chan Frame, backlog)}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.watchers = append(h.watchers, w)
	h.watched.Store(true)
	return w.frames, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.watchers = slices.DeleteFunc(h.watchers, func(other *watcher) bool { return other == w })
		h.watched.Store(len(h.watchers) > 0)
	}
}
