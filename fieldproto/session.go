package fieldproto

import (
	"bytes"
	"context"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"
)

// A session is section 5.2 at the gateway's end: it decides which call goes
// next, and matches confirms to calls. All but its channels and atomics belong
// to the goroutine of run.
type session struct {
	*link
	configured Config
	limits     atomic.Pointer[Limits]
	knownCRC   atomic.Uint32

	submitted, cancelled chan *call
	retuned              chan struct{}
	stopped              chan struct{}
	closeErr             error // set before stopped is closed

	waiting queue
	open    []*call           // sent and unconfirmed; each holds a SIM.OP slot
	sending *call             // the open call that the link is still delivering
	resting map[tag]time.Time // tags of failed calls, and until when
	handle  uint8
}

func newSession(conn io.ReadWriteCloser, cfg Config) *session {
	s := &session{
		submitted: make(chan *call),
		cancelled: make(chan *call),
		retuned:   make(chan struct{}),
		stopped:   make(chan struct{}),
		resting:   make(map[tag]time.Time),
		// The module may still be confirming commands of our previous run.
		handle: uint8(rand.Uint32()),
	}
	s.link = newLink(conn, cfg, s)
	s.configured = s.Config
	s.limits.Store(new(Limits{}.withMinimums(s.Timing)))
	s.setCRC(cfg.CRC)
	return s
}

func (s *session) run() {
	defer close(s.stopped)
	for {
		select {
		case chunk := <-s.in:
			s.feed(time.Now(), chunk)
		case <-s.alarm.C:
			now := time.Now()
			s.tick(now)
			s.expire(now)
		case k := <-s.submitted:
			s.waiting.push(k)
		case k := <-s.cancelled:
			s.cancel(k)
		case <-s.retuned:
			s.Timing.SessionTimeout = s.limits.Load().SessionTimeout
		case <-s.life.Done():
			s.shutDown()
			return
		}
		now := time.Now()
		s.dispatch(now)
		s.setAlarm(now, s.nextDeadline())
	}
}

func (s *session) shutDown() {
	err := context.Cause(s.life)
	s.waiting.failAll(err)
	for _, k := range s.open {
		k.fail(err)
	}
	s.closeErr = s.close()
}

func (s *session) setCRC(crc CRC) {
	s.CRC = crc
	s.knownCRC.Store(uint32(crc))
}

// cancel lets a caller go. A request that is out keeps its slot and its tag,
// because the module knows nothing of this.
func (s *session) cancel(k *call) {
	if s.waiting.remove(k) {
		k.fail(notSent(k.whyCancelled()))
	} else {
		k.fail(k.whyCancelled())
	}
}

// dispatch sends what may be sent. Calls are chosen at the last moment, so that
// an urgent one waits for one frame at most.
func (s *session) dispatch(now time.Time) {
	for s.ready() && s.life.Err() == nil {
		k := s.next()
		if k == nil {
			return
		}
		if k.ctx.Err() != nil {
			k.fail(notSent(k.whyCancelled()))
			continue
		}
		s.open, s.sending = append(s.open, k), k
		s.send(now, k.request.command, layouts[k.request.command].request.encode(&k.request))
	}
}

func (s *session) next() *call {
	switch {
	case slices.ContainsFunc(s.open, func(k *call) bool { return k.request.command == CmdReset }):
		return nil
	case len(s.waiting.resets) > 0:
		// A reset may swallow confirms, so it lets those be that a caller waits for.
		// It needs no slot: it is the way out when abandoned calls hold them all.
		if slices.ContainsFunc(s.open, func(k *call) bool { return !k.answered }) {
			return nil
		}
		return take(&s.waiting.resets, s.claimTag)
	case len(s.open) >= s.limits.Load().SimOp:
		return nil
	default:
		return s.waiting.pop(s.claimTag)
	}
}

// claimTag gives k a tag that no other confirm can bear, if there is one.
func (s *session) claimTag(k *call) bool {
	if !k.request.hasHandle() {
		return s.free(k.request.tag())
	}
	for range 256 {
		s.handle++
		k.request.handle = s.handle
		if s.free(k.request.tag()) {
			return true
		}
	}
	return false
}

func (s *session) free(t tag) bool {
	_, resting := s.resting[t]
	return !resting && !slices.ContainsFunc(s.open, bearing(t))
}

func bearing(t tag) func(*call) bool {
	return func(k *call) bool { return k.request.tag() == t }
}

func (s *session) delivered(now time.Time, ok bool) {
	k := s.sending
	s.sending = nil
	k.deadline = now.Add(s.Timing.SessionTimeout + s.wire(s.owed()))
	if ok {
		return
	}
	s.giveUp(now, k, ErrNoAck)
	// Perhaps only the ACKs were lost, so the module may be using the slot. But
	// looking for a module must cost no SESSION_TIMEOUT.
	if k.request.rest() == 0 {
		take(&s.open, bearing(k.request.tag()))
	}
}

// owed returns the bytes of read data that the module has yet to send, which on
// a slow line take a good part of a SESSION_TIMEOUT.
func (s *session) owed() (n int) {
	for _, k := range s.open {
		if k.request.command == CmdReadTable {
			n += int(k.request.Size)
		}
	}
	return n
}

func (s *session) receive(now time.Time, f frame) {
	layout, known := layouts[f.command]
	confirm, ok := layout.confirm.decode(f)
	if !known || !ok {
		s.Counters.Strays.Add(1)
		return
	}
	delete(s.resting, confirm.tag())
	k := take(&s.open, bearing(confirm.tag()))
	if k == nil || k.answered {
		s.Counters.Strays.Add(1)
	}
	if k == nil {
		return
	}
	if k == s.sending {
		s.settle(now) // the ACK was lost, but this proves as much
	}
	switch {
	case f.command == CmdGetVersion:
		s.setCRC(f.crc)
	case confirm.code == CodeTryAgain:
		s.Counters.Overloads.Add(1)
	case f.command == CmdReset && confirm.code == CodeOK:
		for _, abandoned := range s.open {
			s.retire(now, abandoned)
		}
		s.open = nil
	}
	confirm.data = bytes.Clone(confirm.data)
	k.answer(confirm, nil)
}

// expire frees the slots and tags whose time is up.
func (s *session) expire(now time.Time) {
	s.open = slices.DeleteFunc(s.open, func(k *call) bool {
		if !passed(k.deadline, now) {
			return false
		}
		if _, failedBefore := s.resting[k.request.tag()]; !failedBefore {
			s.Counters.Timeouts.Add(1)
			s.giveUp(now, k, ErrTimeout)
		}
		return true
	})
	maps.DeleteFunc(s.resting, func(_ tag, until time.Time) bool { return passed(until, now) })
}

// giveUp reports a failure of communication. Sending must pause then (5.2.3), so
// the waiting calls fail too, unless there is no caller to learn of it.
func (s *session) giveUp(now time.Time, k *call, err error) {
	s.retire(now, k)
	if k.answered {
		return
	}
	if k.request.command == CmdGetVersion {
		s.setCRC(s.configured.CRC)
	}
	s.waiting.failAll(err)
	k.fail(err)
}

func (s *session) retire(now time.Time, k *call) {
	t := k.request.tag()
	if _, already := s.resting[t]; !already && k.request.rest() > 0 {
		s.resting[t] = later(now.Add(time.Duration(k.request.rest())*s.Timing.SessionTimeout), k.deadline)
	}
}

func (s *session) nextDeadline() time.Time {
	at := never
	for _, k := range s.open {
		at = earlier(at, k.deadline)
	}
	for _, until := range s.resting {
		at = earlier(at, until)
	}
	return at
}
