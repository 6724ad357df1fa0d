package dreams

import (
	"slices"
	"time"

	"lampgate/wan/dnp3"
)

// periodic is bit 7 of an analog event's flags, by which DREAMS tells a
// snapshot from a dead band event.
const periodic = 0x80

func (row *input) staticObject() dnp3.Object {
	switch row.Kind {
	case DI:
		return dnp3.Object{Group: dnp3.GroupBinaryInput, Variation: 1}
	case CO:
		return dnp3.Object{Group: dnp3.GroupFrozenCounter, Variation: 1}
	}
	return dnp3.Object{Group: dnp3.GroupAnalogInput, Variation: row.analogVariation()}
}

func (row *input) eventObject(counterEvents bool) dnp3.Object {
	switch {
	case row.Kind == DI:
		return dnp3.Object{Group: dnp3.GroupBinaryEvent, Variation: 1}
	case row.Kind == CO && counterEvents:
		return dnp3.Object{Group: dnp3.GroupCounterEvent, Variation: 5}
	case row.Kind == CO:
		return dnp3.Object{Group: dnp3.GroupCounter, Variation: 1}
	}
	return dnp3.Object{Group: dnp3.GroupAnalogEvent, Variation: row.analogVariation()}
}

func (row *input) analogVariation() uint8 {
	if row.unit.wide {
		return 6
	}
	return 3
}

func (row *input) isTimestamp() bool {
	_, is := row.origin.(timestamp)
	return is
}

// encode returns the objects of one fragment: a snapshot, or some changes.
func (s *station) encode(r record, at time.Time, snapshot bool) []byte {
	var points []dnp3.Point
	for i, v := range r {
		if !v.present() {
			continue
		}
		row := &s.table.inputs[i]
		p := dnp3.Point{Object: row.eventObject(s.CounterEvents), Index: row.Index, Value: v.n, Flags: dnp3.Online, Time: at}
		if snapshot && row.Kind == AI {
			p.Flags |= periodic
		}
		if row.isTimestamp() {
			p.Value = float64(at.Unix())
		}
		points = append(points, p)
	}
	return dnp3.AppendPoints(nil, points)
}

// static returns the i-th input as a poll sees it, and whether that is current.
func (s *station) static(i int) (v value, current bool) {
	switch row := &s.table.inputs[i]; {
	case s.origin(row).own():
		return s.count(row), true
	case !row.isTimestamp():
		v = s.kept[i]
	case !s.keptStamp.IsZero():
		v = known(float64(s.keptStamp.Unix()))
	}
	return v, !s.liveSince.IsZero()
}

// Class0 implements [dnp3.Device]. It has the inputs and, as in the document, no outputs.
func (s *station) Class0() []dnp3.Point {
	s.mu.Lock()
	defer s.mu.Unlock()
	points := make([]dnp3.Point, 0, len(s.table.inputs))
	for i := range s.table.inputs {
		if v, current := s.static(i); v.present() {
			row := &s.table.inputs[i]
			p := dnp3.Point{Object: row.staticObject(), Index: row.Index, Value: v.n, Flags: dnp3.CommLost}
			if current {
				p.Flags = dnp3.Online
			}
			points = append(points, p)
		}
	}
	return points
}

// Static implements [dnp3.Device].
func (s *station) Static(group uint8) []dnp3.Point {
	var points []dnp3.Point
	switch group {
	case dnp3.GroupBinaryOutput, dnp3.GroupAnalogOutput:
		points = s.outputStatus()
	case dnp3.GroupCounter: // nothing freezes them, so they are the frozen ones
		points = s.Static(dnp3.GroupFrozenCounter)
		for i := range points {
			points[i].Group = group
		}
	default:
		points = s.Class0()
	}
	return slices.DeleteFunc(points, func(p dnp3.Point) bool { return p.Group != group })
}

func (s *station) outputStatus() []dnp3.Point {
	s.mu.Lock()
	defer s.mu.Unlock()
	points := make([]dnp3.Point, len(s.table.outputs))
	for i, o := range s.table.outputs {
		v := s.setting(o.Point)
		p := dnp3.Point{Object: dnp3.Object{Group: dnp3.GroupAnalogOutput, Variation: 2}, Index: o.Index, Value: v.n}
		switch {
		case o.Kind == DO:
			p.Group = dnp3.GroupBinaryOutput
		case o.role == setsBand:
			p.Variation = s.table.bandVariation
		case o.role == limitsTime:
			p.Variation = 1 // 65,535 does not fit variation 2
		}
		if v.quality == good {
			p.Flags = dnp3.Online
		}
		points[i] = p
	}
	return points
}
