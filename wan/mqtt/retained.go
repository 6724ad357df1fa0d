package mqtt

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"lampgate/tables"
)

// After a reconnect the broker may hold all of the gateway's retained topics,
// an older saved copy, or none, and a modem that drops every few minutes cannot
// afford to send them all each time. So among them goes a marker with a rising
// round number. The marker that the broker hands back says how much it has:
// everything that was sent in an earlier round.
const markerTopic = "sync"

type marker struct {
	Run   string `json:"run"`
	Round uint32 `json:"round"`
}

const (
	// A list that was the suspect in this many lost connections in a row is
	// left out for a while. NATS hangs up on a topic with a space in it.
	maxStrikes = 3
	benchTime  = 15 * time.Minute
)

type ref struct {
	device   tables.Address
	endpoint uint8
}

func (r ref) topic() string { return fmt.Sprintf("state/%v/%d", r.device, r.endpoint) }

// A slot is what is known of one retained topic. There is one for each of tens
// of thousands of endpoints, so it is small, and holds no payload.
type slot struct {
	round   uint32 // in which it was last sent; 0 if not in this run
	lists   uint16 // the lists that have it; with none it is to be cleared
	queued  bool
	exposed bool // a broker may hold it
}

// retained decides which retained topics to send, and which to clear.
type retained struct {
	cfg *Config
	run string

	mu      sync.Mutex
	modules map[string]*module
	states  map[ref]slot
	queue   []ref
	round   uint32
	inRound int // messages sent
	flying  int
}

func newRetained(cfg *Config) *retained {
	r := &retained{cfg: cfg, run: rand.Text()[:10], modules: map[string]*module{}, states: map[ref]slot{}, round: 1}
	r.recall()
	return r
}

func (r *retained) stateChanged(at ref) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.states[at].lists > 0 {
		r.enqueue(at)
	}
}

func (r *retained) enqueue(at ref) {
	if s, ok := r.states[at]; ok && !s.queued {
		s.queued = true
		r.states[at] = s
		r.queue = append(r.queue, at)
	}
}

func (r *retained) backlog() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := len(r.queue) + r.flying
	for _, m := range r.modules {
		if m.queued {
			n++
		}
	}
	return n
}

// next returns the next topic to send or to clear: lists, then states.
func (r *retained) next() (message, bool) {
	if m, ok := r.nextList(); ok {
		return m, true
	}
	for {
		at, listed, ok := r.pop()
		if !ok {
			return message{}, false
		}
		var payload []byte
		if listed {
			// Not under the lock: the gateway may hold its own while it calls StateChanged.
			u, ok := r.cfg.State(at.device, at.endpoint)
			if !ok {
				continue
			}
			r.cfg.date(&u.Time, &u.Unsure)
			payload = encode(u)
		}
		if m, ok := r.stateMessage(at, payload); ok {
			return m, true
		}
	}
}

func (r *retained) pop() (at ref, listed, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.queue) == 0 {
		r.queue = nil
		return at, false, false
	}
	at, r.queue = r.queue[0], r.queue[1:]
	s := r.states[at]
	s.queued = false
	r.states[at] = s
	return at, s.lists > 0, true
}

func (r *retained) stateMessage(at ref, payload []byte) (message, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s, ok := r.states[at]
	if !ok { // it left the list meanwhile
		return message{}, false
	}
	s.round, s.exposed = r.round, true
	r.states[at] = s
	return r.message(at.topic(), payload, func() {
		if s, ok := r.states[at]; ok && payload == nil && s.lists == 0 && !s.queued {
			delete(r.states, at)
			r.cfg.Store.DeleteLater(clearPrefix + at.topic())
		}
	}, func(bool) { r.enqueue(at) }), true
}

func (r *retained) nextList() (message, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for name, m := range r.modules {
		if !m.queued || m.strikes >= maxStrikes && time.Since(m.struck) < benchTime {
			continue
		}
		m.queued, m.round = false, r.round
		var payload []byte
		if !m.unwired {
			payload = encode(m.list)
		}
		return r.message("devices/"+name, payload, func() {
			if m.strikes = 0; payload == nil && m.unwired && !m.queued {
				delete(r.modules, name)
				r.cfg.Store.DeleteLater(listPrefix + name)
			}
		}, func(suspect bool) {
			if m.queued = true; suspect {
				m.strikes, m.struck = m.strikes+1, time.Now()
			}
			if suspect && m.strikes >= maxStrikes {
				r.cfg.Log.Error("the broker keeps hanging up on a device list; check its rules for topics and sizes",
					"module", name, "bytes", len(payload), "next_try", benchTime)
			}
		}), true
	}
	return message{}, false
}

// message counts a retained message as sent. Its callbacks run under the lock.
func (r *retained) message(topic string, payload []byte, acked func(), retry func(bool)) message {
	r.inRound++
	r.flying++
	landed := func(then func()) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.flying--
		then()
	}
	return message{topic, payload, true,
		func() { landed(acked) },
		func(suspect bool) { landed(func() { retry(suspect) }) },
	}
}

// untouched reports whether nothing has been sent yet, so that no marker matters.
func (r *retained) untouched() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.round == 1 && r.inRound == 0
}

// unmarked returns the number of messages sent since the last marker.
func (r *retained) unmarked() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.inRound
}

// mark begins a new round, and returns its marker.
func (r *retained) mark() message {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.round, r.inRound = r.round+1, 0
	payload, _ := json.Marshal(marker{r.run, r.round}) // cannot fail
	return message{topic: markerTopic, payload: payload, retain: true}
}

// resume queues whatever a broker with that marker may lack.
func (r *retained) resume(payload []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var held marker
	if json.Unmarshal(payload, &held) != nil || held.Run != r.run || held.Round > r.round {
		held.Round = 0
	}
	lacking := func(round uint32) bool { return round >= max(held.Round, 1) }
	for _, m := range r.modules {
		m.queued = m.queued || lacking(m.round)
	}
	for at, s := range r.states {
		if lacking(s.round) {
			r.enqueue(at)
		}
	}
}
