package dnp3

import (
	"bytes"
	"errors"
	"time"
)

// maxHold is how long a READ waits for the confirm of an unsolicited response.
// It leaves half of the two seconds that impatient masters allow.
const maxHold = time.Second

// A session is one outstation's side of one connection. It does no I/O and
// reads no clock: frames and the time come in, and frames go to emit.
type session struct {
	*station
	opts *Options
	emit func(frames []byte)

	link      secondary
	transport Transport

	enabled     [3]bool   // the classes that may be sent unsolicited
	unsolicited *flight   // awaits its confirm
	quietUntil  time.Time // no unsolicited series starts before this
	held        *Fragment // a READ that waits for that confirm,
	heldUntil   time.Time // but no longer than this

	solicited *flight // awaits its confirm
	reading   reading // what follows it

	lastRequest, lastResponse []byte // to recognise and answer a repeat
	selected                  selection
}

// A flight is a fragment that has been sent and not yet confirmed.
type flight struct {
	record   record
	seq      uint8
	bytes    []byte
	deadline time.Time
}

func newSession(st *station, opts *Options, emit func([]byte)) *session {
	return &session{
		station: st, opts: opts, emit: emit,
		transport: Transport{Local: st.Address, Remote: st.Master},
		// One master's DISABLE_UNSOLICITED must not silence us towards the
		// next, which may never send ENABLE_UNSOLICITED.
		enabled: [3]bool{true, true, true},
	}
}

// receive handles a primary frame from the master.
func (s *session) receive(now time.Time, f Frame) {
	answer, deliver := s.link.receive(f.Control)
	if answer != noAnswer {
		s.emit(Frame{Control: answer, Destination: s.Master, Source: s.Address}.Append(nil))
	}
	if !deliver {
		return
	}
	raw := s.transport.Receive(f.Data)
	req, err := ParseFragment(raw)
	switch {
	case err != nil, !req.First, !req.Final, req.Function.isResponse():
		// A request is a single fragment, and nothing else can be answered.
	case req.Function == Confirm:
		s.confirm(now, req)
	case !req.Unsolicited:
		s.request(now, req, raw)
	}
}

func (s *session) confirm(now time.Time, c Fragment) {
	if f := s.unsolicited; c.Unsolicited && f != nil && f.seq == c.Seq {
		s.confirmed(f.record)
		s.unsolicited, s.announced = nil, true
	}
	if f := s.solicited; !c.Unsolicited && f != nil && f.seq == c.Seq {
		s.confirmed(f.record)
		s.solicited = nil
		if s.reading.more() {
			s.sendReading(now, Fragment{Seq: (f.seq + 1) & appSeq})
		}
	}
}

func (s *session) request(now time.Time, req Fragment, raw []byte) {
	// The master has given up on whatever it asked before.
	s.solicited, s.reading = nil, reading{}
	wasHeld := s.held != nil
	s.held = nil

	if req.Function != Read && bytes.Equal(raw, s.lastRequest) {
		s.send(s.lastResponse)
		return
	}
	s.lastRequest, s.lastResponse = raw, nil
	selected := s.selected
	s.selected = selection{}

	if req.Function == Read {
		s.held = &req // advance answers it
		if !wasHeld {
			s.heldUntil = now.Add(maxHold)
		}
		return
	}
	objects, refusal := s.execute(now, req, selected)
	if !req.Function.unanswered() {
		s.lastResponse = Fragment{
			First: true, Final: true, Seq: req.Seq, Function: Response,
			IIN: s.indications(record{}) | refusal, Objects: objects,
		}.Append(nil)
		s.send(s.lastResponse)
	}
}

// advance does what is due, and returns when it must be called again.
// It follows every call of receive, and every new event.
func (s *session) advance(now time.Time) time.Time {
	if s.solicited != nil && due(s.solicited.deadline, now) {
		s.solicited, s.reading = nil, reading{}
	}
	if s.held != nil && (s.unsolicited == nil || due(s.heldUntil, now)) {
		if s.unsolicited != nil {
			// A master that does not confirm would otherwise wait out every READ.
			s.unsolicited, s.quietUntil = nil, now.Add(s.opts.ConfirmTimeout)
		}
		req := *s.held
		s.held = nil
		s.read(now, req)
	}
	if f := s.unsolicited; f != nil && due(f.deadline, now) {
		if f.record.id == 0 || s.enabled[f.record.class] {
			f.deadline = now.Add(s.opts.ConfirmTimeout)
			s.send(f.bytes)
		} else {
			s.unsolicited = nil
		}
	}
	if due(s.quietUntil, now) {
		s.quietUntil = time.Time{}
	}
	if s.unsolicited == nil && s.solicited == nil && s.quietUntil.IsZero() {
		s.report(now)
	}

	next := s.quietUntil
	if s.held != nil {
		next = sooner(next, s.heldUntil)
	}
	for _, f := range [...]*flight{s.solicited, s.unsolicited} {
		if f != nil {
			next = sooner(next, f.deadline)
		}
	}
	return next
}

// report starts an unsolicited series, if there is anything to say.
func (s *session) report(now time.Time) {
	var r record
	if s.announced {
		for class := 0; class < len(s.enabled) && r.id == 0; class++ {
			if s.enabled[class] {
				r = s.take(class, 0)
			}
		}
		if r.id == 0 {
			return
		}
	}
	s.unsolicited = s.launch(now, r, Fragment{
		First: true, Final: true, NeedsConfirm: true, Unsolicited: true,
		Seq: s.unsolicitedSeq, Function: UnsolicitedResponse, Objects: r.objects,
	})
	s.unsolicitedSeq = (s.unsolicitedSeq + 1) & appSeq
}

// take returns the oldest record of a class after an id, or the zero record.
func (s *session) take(class int, after uint64) record {
	q := s.Events[class]
	for q.Len() > 0 {
		id, objects, ok := q.Next(after)
		if !ok {
			break
		}
		headers, err := parseHeaders(objects, true)
		if len(objects) == 0 || len(objects) > maxObjects {
			err = errors.New("it is empty, or longer than a fragment")
		}
		if err == nil {
			return record{class: class, id: id, objects: objects, headers: headers, dropped: q.Dropped()}
		}
		s.opts.Logger.Error("dropping a damaged DNP3 event record", "outstation", s.Address, "class", class+1, "error", err)
		q.Remove(id)
		after = id
	}
	return record{}
}

// launch sends a fragment that carries r. It returns nil if no confirm is asked for.
func (s *session) launch(now time.Time, r record, f Fragment) *flight {
	f.IIN |= s.indications(r)
	b := f.Append(nil)
	s.send(b)
	if !f.NeedsConfirm {
		return nil
	}
	return &flight{record: r, seq: f.Seq, bytes: b, deadline: now.Add(s.opts.ConfirmTimeout)}
}

func (s *session) send(fragment []byte) { s.emit(s.transport.Append(nil, fragment)) }
