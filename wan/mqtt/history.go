package mqtt

import (
	"crypto/sha256"
	"time"
)

const (
	// remembered is how long after its answer a request is recognised.
	remembered = 10 * time.Minute
	// maxShelfBytes bounds each of the history's two shelves.
	maxShelfBytes = 2 << 20
	answerCost    = 128 // besides the payload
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
	answers        map[digest]*answer
	harmless, once shelf
}

func (h *history) find(d digest) *answer {
	h.expire()
	return h.answers[d]
}

// add notes a request that is about to run. It returns nil if there is no room.
func (h *history) add(d digest, repeatable bool) *answer {
	a := &answer{digest: d, shelf: &h.harmless}
	if !repeatable {
		if a.shelf = &h.once; h.once.bytes >= maxShelfBytes {
			return nil
		}
	}
	if h.answers == nil {
		h.answers = map[digest]*answer{}
	}
	h.answers[d] = a
	return a
}

func (h *history) settle(a *answer, payload []byte) {
	a.payload, a.settled = payload, time.Now()
	a.shelf.answers = append(a.shelf.answers, a)
	a.shelf.bytes += len(payload) + answerCost
	h.expire()
}

func (h *history) expire() {
	for _, s := range []*shelf{&h.harmless, &h.once} {
		for len(s.answers) > 0 && (time.Since(s.answers[0].settled) > remembered || s == &h.harmless && s.bytes > maxShelfBytes) {
			a := s.answers[0]
			delete(h.answers, a.digest)
			s.bytes -= len(a.payload) + answerCost
			s.answers[0] = nil
			s.answers = s.answers[1:]
		}
	}
}
