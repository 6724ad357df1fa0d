package mqtt

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"strings"
	"time"
)

const (
	// remembered is how long after its answer a request is recognised.
	remembered = 10 * time.Minute
	// maxShelfBytes bounds each of the history's two shelves.
	maxShelfBytes = 2 << 20
	answerCost    = 128 // besides the payload

	// After oncePrefix comes the digest of a toggle or a CLR, in hex. A server
	// that got no reply because the gateway died will send it again.
	oncePrefix = "mqtt/once/"
)

type digest [16]byte

func digestOf(topic string, payload []byte) digest {
	h := sha256.New()
	h.Write([]byte(topic + "\x00"))
	h.Write(payload) // which holds the id
	return digest(h.Sum(nil))
}

// An answer is the reply to a request, for its repeats.
type answer struct {
	digest  digest
	shelf   *shelf
	payload []byte // nil while the request runs
	waiting int    // repeats that came meanwhile
	settled time.Time
	dated   time.Time // if an earlier run settled it, the time of day then, or zero if unsure
}

func (a *answer) key() string { return oncePrefix + hex.EncodeToString(a.digest[:]) }

// A storedAnswer is the value of an answer's key.
type storedAnswer struct {
	Time  time.Time       `json:"time,omitzero"`
	Reply json.RawMessage `json:"reply"`
}

// A shelf holds settled answers, oldest first.
type shelf struct {
	answers []*answer
	bytes   int
}

// A history recognises repeated requests. Under a flood it forgets early those
// that do no harm when run again. It never forgets a toggle or a CLR early, and
// takes no more of them instead.
type history struct {
	keys           Store
	clock          Clock
	answers        map[digest]*answer
	harmless, once shelf
}

// newHistory takes over the toggles and clears of an earlier run. The clock may
// be wrong just now, so each is kept for the whole time, and find checks its date.
func newHistory(keys Store, clock Clock) *history {
	h := &history{keys: keys, clock: clock, answers: map[digest]*answer{}}
	for _, key := range keys.Keys(oncePrefix) {
		var stored storedAnswer
		value, _ := keys.Get(key)
		d, err := hex.DecodeString(strings.TrimPrefix(key, oncePrefix))
		if err != nil || len(d) != len(digest{}) || json.Unmarshal(value, &stored) != nil || stored.Reply == nil {
			keys.DeleteLater(key)
			continue
		}
		a := &answer{digest: digest(d), shelf: &h.once, dated: stored.Time}
		h.answers[a.digest] = a
		h.shelve(a, stored.Reply)
	}
	return h
}

func (h *history) find(d digest) *answer {
	h.expire()
	a := h.answers[d]
	if a != nil && !a.dated.IsZero() && h.clock.Good() && h.clock.Now().Sub(a.dated) > remembered {
		return nil
	}
	return a
}

// add notes a request that is about to run. It returns nil if there is no room.
func (h *history) add(d digest, repeatable bool) *answer {
	a := &answer{digest: d, shelf: &h.harmless}
	if !repeatable {
		if a.shelf = &h.once; h.once.bytes >= maxShelfBytes {
			return nil
		}
	}
	h.answers[d] = a
	return a
}

// store sets the reply that a repeat gets after a restart.
func (h *history) store(a *answer, payload []byte) {
	stored := storedAnswer{Reply: payload}
	if h.clock.Good() {
		stored.Time = h.clock.Now().UTC()
	}
	value, _ := json.Marshal(stored) // payload is JSON of our own
	h.keys.PutLater(a.key(), value)
}

func (h *history) settle(a *answer, payload []byte) {
	if a.shelf == &h.once {
		h.store(a, payload)
	}
	h.shelve(a, payload)
	h.expire()
}

func (h *history) shelve(a *answer, payload []byte) {
	a.payload, a.settled = payload, time.Now()
	a.shelf.answers = append(a.shelf.answers, a)
	a.shelf.bytes += len(payload) + answerCost
}

func (h *history) expire() {
	for _, s := range []*shelf{&h.harmless, &h.once} {
		for len(s.answers) > 0 && (time.Since(s.answers[0].settled) > remembered || s == &h.harmless && s.bytes > maxShelfBytes) {
			a := s.answers[0]
			if h.answers[a.digest] == a { // or find has let the request run anew
				delete(h.answers, a.digest)
				if s == &h.once {
					h.keys.DeleteLater(a.key())
				}
			}
			s.bytes -= len(a.payload) + answerCost
			s.answers[0] = nil
			s.answers = s.answers[1:]
		}
	}
}
