package console

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"lampgate/internal/watchdog"
)

const healthTime = 5 * time.Second

// health serves /healthz with the checks that feed the watchdog. A peer that is
// down is not ill health, since a restart would not mend it. It needs no
// password, so it tells no more than which loop is stuck.
type health struct {
	checks []watchdog.Check

	mu    sync.Mutex
	round *round // nil unless one is under way
}

// A round asks each check in turn. Requests share it, so a check that hangs is not called again.
type round struct {
	passed atomic.Int32
	done   chan struct{}
}

func (h *health) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	r := h.join()
	select {
	case <-r.done:
	case <-time.After(healthTime):
	}
	if passed := int(r.passed.Load()); passed < len(h.checks) {
		http.Error(w, "stuck: "+h.checks[passed].Name, http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

func (h *health) join() *round {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.round == nil {
		h.round = &round{done: make(chan struct{})}
		go h.ask(h.round)
	}
	return h.round
}

func (h *health) ask(r *round) {
	ctx, cancel := context.WithTimeout(context.Background(), healthTime)
	defer cancel()
	for _, check := range h.checks {
		if check.Alive(ctx) != nil {
			break
		}
		r.passed.Add(1)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.round = nil
	close(r.done)
}
