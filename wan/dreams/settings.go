package dreams

import (
	"math"
	"time"
)

// settings is the state of a station's outputs. It outlives a restart.
type settings struct {
	Commanded map[Point]float64 `json:"commanded"` // dead bands, and the commands that were obeyed
	Own       map[Point]float64 `json:"own"`       // what the inverters held when last read
	Limits    map[Point]*limit  `json:"limits"`    // of the commands that will expire
}

// setting returns the value of an output.
func (s *station) setting(p Point) value {
	o := s.table.output(p)
	if o.role == limitsTime {
		if l := s.Limits[s.table.limited(p).Point]; l != nil {
			return known(math.Ceil(max(0, time.Until(l.deadline).Minutes())))
		}
		return known(0)
	}
	if n, ok := s.Commanded[p]; ok {
		return known(n)
	}
	if n, ok := s.Own[p]; ok {
		return known(n)
	}
	switch {
	case o.role == setsBand:
		return known(o.initial)
	case !s.reaches(o, s):
		return value{o.initial, sourceless}
	}
	return value{o.initial, assumed}
}

// learnSettings follows a read of f. Where inverters differ, the first that
// answers speaks for all.
func (s *station) learnSettings(f *feed) {
	if !s.takesCommands(f) {
		return
	}
	for i := range s.table.outputs {
		o := &s.table.outputs[i]
		for _, a := range s.control(o).To {
			from := s.feedOf[a.Ref]
			if v := a.in(from.state.Attrs); from.err == nil && v.present() {
				s.Own[o.Point] = math.Round(a.convertBack(v.n)) // saved with the next snapshot
				break
			}
		}
	}
}

func (s *station) takesCommands(f *feed) bool {
	for _, ref := range s.inverters {
		if s.feedOf[ref] == f {
			return true
		}
	}
	return false
}

// readBacks returns the inputs that show an output's value.
func (s *station) readBacks(p Point) []Point {
	return s.inputsWhere(func(o origin) bool {
		switch o := o.(type) {
		case setting:
			return ao(uint16(o)) == p
		case bandSetting:
			return ao(uint16(o)) == p
		}
		return false
	})
}

// setOutcome shows which inverters took a command, and returns the inputs that show it.
func (s *station) setOutcome(took []bool) []Point {
	s.outcome = s.table.outcome(took)
	return s.inputsWhere(func(o origin) bool { _, is := o.(outcome); return is })
}

func (s *station) inputsWhere(match func(origin) bool) []Point {
	var points []Point
	for i := range s.table.inputs {
		if row := &s.table.inputs[i]; match(s.origin(row)) {
			points = append(points, row.Point)
		}
	}
	return points
}
