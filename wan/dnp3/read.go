package dnp3

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// A reading is what remains of the answer to a READ: the records one to a
// fragment, class by class, and then the static data.
type reading struct {
	next    record    // looked up ahead, to know which fragment is the last
	scans   []scan    // the records after it
	static  []header  // looked up after the records, so as not to be older than they are
	encoded [][]byte  // static fragments that are ready
	sent    [3]uint64 // the last id taken from each class
}

// A scan is a request for the records of one class.
type scan struct {
	class   int
	group   uint8 // only records with this group, unless it is 0
	records int   // those queued when the READ came, so that the answer ends
	events  *quota
}

// A quota is the count of a header, which its scans share. Records are never
// split, so the first goes even if it alone holds more events than that.
type quota struct {
	left int
	used bool
}

func (r *reading) more() bool { return r.next.id != 0 || len(r.static) > 0 || len(r.encoded) > 0 }

func (s *session) read(now time.Time, req Fragment) {
	refusal := eachHeader(req, s.plan)
	slices.SortStableFunc(s.reading.scans, func(a, b scan) int { return cmp.Compare(a.class, b.class) })
	s.lookAhead()
	s.sendReading(now, Fragment{First: true, Seq: req.Seq, IIN: refusal})
}

// plan adds what one header asks for to the reading.
func (s *session) plan(h header) IIN {
	r := &s.reading
	class, isClass := h.eventClass()
	if !isClass && !h.isEvent() {
		if h.Object == (Object{groupClass, 1}) && h.qualifier == all {
			if !slices.ContainsFunc(r.static, func(o header) bool { return o.Group == groupClass }) {
				r.static = append(r.static, h)
			}
			return 0
		}
		points, refusal := s.lookUp(h)
		if len(points) > 0 {
			r.static = append(r.static, h)
		}
		return refusal
	}

	events := &quota{left: math.MaxInt}
	switch _, known := layouts[h.Object]; {
	case !isClass && !known && h.Variation != 0:
		return ObjectUnknown
	case h.counted() && h.count > 0:
		events.left = h.count
	case h.qualifier != all:
		return ParameterError
	}
	for c, q := range s.Events {
		sc := scan{class: c, records: q.Len(), events: events}
		if !isClass {
			sc.group = h.Group
		}
		repeated := slices.ContainsFunc(r.scans, func(o scan) bool { return o.class == c && o.group == sc.group })
		if !repeated && (!isClass || c == class) {
			r.scans = append(r.scans, sc)
		}
	}
	return 0
}

// lookAhead finds the next record of the reading.
func (s *session) lookAhead() {
	r := &s.reading
	for ; len(r.scans) > 0; r.scans = r.scans[1:] {
		sc := &r.scans[0]
		for after := r.sent[sc.class]; sc.records > 0; {
			rec := s.take(sc.class, after)
			if rec.id == 0 {
				break
			}
			after = rec.id
			sc.records--
			n := rec.count(sc.group)
			if n == 0 {
				continue
			}
			if sc.events.used && n > sc.events.left {
				break
			}
			*sc.events = quota{left: sc.events.left - n, used: true}
			r.next, r.sent[sc.class] = rec, rec.id
			return
		}
	}
	r.next = record{}
}

// count returns the number of the record's events of a group, or of all for 0.
func (r record) count(group uint8) int {
	n := 0
	for _, h := range r.headers {
		if group == 0 || h.Group == group {
			n += h.count
		}
	}
	return n
}

// sendReading fills in f as the next fragment of the reading, and sends it.
func (s *session) sendReading(now time.Time, f Fragment) {
	r := &s.reading
	rec := r.next
	if rec.id != 0 {
		f.Objects = rec.objects
		s.lookAhead()
	} else {
		if len(r.static) > 0 {
			r.encoded, r.static = s.encodeStatic(r.static), nil
		}
		if len(r.encoded) > 0 {
			f.Objects, r.encoded = r.encoded[0], r.encoded[1:]
		}
	}
	f.Function, f.Final = Response, !r.more()
	f.NeedsConfirm = rec.id != 0 || !f.Final
	s.solicited = s.launch(now, rec, f)
}

// encodeStatic returns the objects of as many fragments as the headers need.
func (s *session) encodeStatic(headers []header) [][]byte {
	const longestHeader = 7
	var fragments [][]byte
	var objects []byte
	for _, h := range headers {
		var points []Point
		if h.Group == groupClass {
			points = s.Device.Class0()
		} else {
			points, _ = s.lookUp(h)
		}
		for len(points) > 0 {
			fit := (maxObjects - len(objects) - longestHeader) / max(layouts[points[0].Object].size(), 1)
			if fit <= 0 {
				fragments, objects = append(fragments, objects), nil
				continue
			}
			n := min(runLength(points), fit)
			objects, points = appendRun(objects, points[:n]), points[n:]
		}
	}
	return append(fragments, objects)
}

// lookUp returns the static points that a header names, in its variation.
func (s *session) lookUp(h header) ([]Point, IIN) {
	if h.Object == (Object{groupClass, 1}) {
		return nil, ParameterError // class 0 comes whole or not at all
	}
	if _, known := layouts[h.Object]; !known && h.Variation != 0 {
		return nil, ObjectUnknown
	}
	var have []Point
	switch h.Group {
	case GroupBinaryInput, GroupBinaryOutput, GroupCounter, GroupFrozenCounter, GroupAnalogInput, GroupAnalogOutput:
		have = s.Device.Static(h.Group)
	case groupInternalIndication:
		iin := s.indications(record{})
		for i := range uint16(16) {
			have = append(have, Point{Object: Object{h.Group, 1}, Index: i, Value: float64(iin >> i & 1)})
		}
	default:
		return nil, ObjectUnknown
	}

	var points []Point
	if h.prefix > 0 {
		for i := range h.count {
			if at, ok := slices.BinarySearchFunc(have, h.index(i), func(p Point, index uint16) int { return cmp.Compare(p.Index, index) }); ok {
				points = append(points, have[at])
			}
		}
	} else {
		for _, p := range have {
			if i := int(p.Index); h.qualifier == all || h.first <= i && i < h.first+h.count {
				points = append(points, p)
			}
		}
	}
	if h.Variation != 0 {
		for i := range points {
			points[i].Variation = h.Variation
		}
	}
	if h.qualifier != all && (len(points) < h.count || h.count == 0) {
		return points, ParameterError
	}
	return points, 0
}
