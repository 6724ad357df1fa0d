package dnp3

import (
	"errors"
	"time"
)

// execute carries out any request but a READ. It returns the objects of the
// response, and the IIN2 bits that say what was wrong.
func (s *session) execute(now time.Time, req Fragment, selected selection) ([]byte, IIN) {
	switch req.Function {
	case Write:
		return nil, eachHeader(req, s.write)
	case EnableUnsolicited, DisableUnsolicited:
		return nil, eachHeader(req, func(h header) IIN { return s.enable(h, req.Function == EnableUnsolicited) })
	case Select, Operate, DirectOperate, DirectOperateNoAck:
		return s.control(now, req, selected)
	case DelayMeasure, RecordCurrentTime:
		if len(req.Objects) > 0 {
			return nil, ParameterError
		}
		if req.Function == DelayMeasure {
			return []byte{groupDelay, 2, count8, 1, 0, 0}, 0 // 0 ms: the answer leaves at once
		}
		return nil, 0
	}
	return nil, NoFunction
}

// eachHeader calls do for each header of a request, or for none if any of them
// is malformed.
func eachHeader(req Fragment, do func(header) IIN) IIN {
	headers, err := parseHeaders(req.Objects, req.Function.hasValues())
	switch {
	case errors.Is(err, errUnknownObject):
		return ObjectUnknown
	case err != nil:
		return ParameterError
	}
	var refusal IIN
	for _, h := range headers {
		refusal |= do(h)
	}
	return refusal
}

// The indications that a master may clear.
const (
	needTimeIndex = 4
	restartIndex  = 7
)

func (s *session) write(h header) IIN {
	switch h.Object {
	case Object{groupInternalIndication, 1}:
		if !h.ranged() {
			return ParameterError
		}
		var refusal IIN
		for i := range h.count {
			switch p := h.point(i); {
			case p.Value != 0, p.Index != restartIndex && p.Index != needTimeIndex:
				refusal = ParameterError
			case p.Index == restartIndex:
				s.restarted = false
			}
		}
		return refusal
	case Object{groupTime, 1}, Object{groupTime, 3}:
		// Accepted and dropped: the clock is the operating system's to set.
		if !h.counted() || h.count != 1 {
			return ParameterError
		}
		return 0
	}
	return ObjectUnknown
}

// eventClass returns 0 to 2 for the objects that name classes 1 to 3.
func (o Object) eventClass() (int, bool) {
	return int(o.Variation) - 2, o.Group == groupClass && o.Variation >= 2 && o.Variation <= 4
}

func (s *session) enable(h header, on bool) IIN {
	class, ok := h.eventClass()
	switch {
	case !ok:
		return ObjectUnknown
	case h.qualifier != all:
		return ParameterError
	}
	s.enabled[class] = on
	if on {
		s.quietUntil = time.Time{}
	}
	return 0
}
