package dreams

import (
	"math"
	"slices"
	"time"

	"lampgate/devices"
	"lampgate/wan/dnp3"
)

// Bounds on what a master can make a site remember. Beyond them a command is
// refused with TOO_MANY_OPS, and not reported.
const (
	maxJobs    = 16  // commands that wait for devices
	maxReports = 256 // commands that wait for the disk
)

// A Result is what became of a command.
type Result string

// The results.
const (
	Done     Result = "done"
	Partial  Result = "partial" // some inverters took it
	Failed   Result = "failed"  // it was acknowledged, and no inverter took it
	Refused  Result = "refused"
	Released Result = "released" // its time ran out, and the plant was handed back
)

// A Report tells of one command from the master.
type Report struct {
	Site     uint16
	Point    Point
	Value    float64
	Duration *time.Duration // nil if it has none
	Result   Result
	Reason   string        // why it was refused, or the first failure
	OK       []devices.Ref // the inverters that took it
	Failed   []devices.Ref
}

// An order is a command of a request, and the verdict on it.
type order struct {
	point    Point
	output   *output // nil if the profile has no such point
	value    float64
	duration *time.Duration
	paired   bool // it is the duration of another order
	status   dnp3.CommandStatus
	reason   string
}

func (o *order) refuse(status dnp3.CommandStatus, reason string) {
	if o.status == dnp3.Success {
		o.status, o.reason = status, reason
	}
}

// Select implements [dnp3.Device]. A refusal is reported, since no OPERATE will follow.
func (s *station) Select(commands []dnp3.Command) []dnp3.CommandStatus {
	return s.handle(commands, func(*order) {})
}

// Operate implements [dnp3.Device].
func (s *station) Operate(commands []dnp3.Command) []dnp3.CommandStatus {
	return s.handle(commands, s.accept)
}

func (s *station) handle(commands []dnp3.Command, accept func(*order)) []dnp3.CommandStatus {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer signal(s.changed)
	if len(s.unsaved.reports)+len(commands) > maxReports {
		return slices.Repeat([]dnp3.CommandStatus{dnp3.TooManyOps}, len(commands))
	}
	statuses := make([]dnp3.CommandStatus, len(commands))
	for i, o := range s.judge(commands) {
		switch statuses[i] = o.status; {
		case o.paired:
		case o.status == dnp3.Success:
			accept(o)
		default:
			s.report(o, Report{Result: Refused, Reason: o.reason})
		}
	}
	return statuses
}

// judge checks the commands of one request. A command and its duration stand
// or fall together, so that none meant for an hour holds for ever.
func (s *station) judge(commands []dnp3.Command) []*order {
	orders := make([]*order, len(commands))
	for i, c := range commands {
		orders[i] = s.parse(c)
	}
	waiting := len(s.jobs)
	for _, o := range orders {
		if o.output == nil || o.output.role != actuates {
			continue
		}
		if o.output.gridOnly && s.islanded(orders) {
			o.refuse(dnp3.Inhibited, reasonIslanded)
		}
		if waiting++; waiting > maxJobs {
			o.refuse(dnp3.TooManyOps, "too many commands are waiting for the inverters")
		}
		for _, d := range orders {
			if o.output.duration != nil && d.point == *o.output.duration {
				if d.paired = true; d.output.admits(d.value) {
					o.duration = new(time.Duration(d.value) * time.Minute)
				}
				o.refuse(d.status, d.reason)
				d.refuse(o.status, o.reason)
			}
		}
	}
	for _, o := range orders {
		if o.output != nil && o.output.role == limitsTime && !o.paired {
			o.refuse(dnp3.FormatError, "a duration must be in the same request as its command")
		}
	}
	return orders
}

// parse checks a command by itself.
func (s *station) parse(c dnp3.Command) *order {
	o := &order{point: ao(c.Index), value: c.Value}
	if c.Group == dnp3.GroupBinaryCommand {
		o.point, o.value = do(c.Index), bit(c.Value == dnp3.LatchOn)
		if c.Value != dnp3.LatchOn && c.Value != dnp3.LatchOff || c.Count != 1 {
			o.refuse(dnp3.NotSupported, "expected LATCH_ON or LATCH_OFF, once")
		}
	}
	if o.output = s.table.output(o.point); o.output == nil {
		o.refuse(dnp3.NotSupported, s.noSuch(o.point))
		return o
	}
	switch o.output.role {
	case actuates:
		if !s.reaches(o.output, s) {
			o.refuse(dnp3.NotSupported, "it is bound to no attribute")
		}
	case limitsTime:
		if c.Variation == 2 && o.value < 0 {
			o.value += math.MaxUint16 + 1 // the document's range needs the sign bit
		}
		if !s.control(s.table.limited(o.point)).canExpire() {
			o.refuse(dnp3.NotSupported, "a duration needs a hold or a release, and the control has neither")
		}
	case setsBand:
	}
	if !o.output.admits(o.value) {
		o.refuse(dnp3.OutOfRange, "expected "+o.output.describeRange())
	}
	return o
}

const reasonIslanded = "the microgrid is not known to be connected to the grid"

// islanded reports whether the plant is off the grid, has been told to leave
// it, or cannot say. It takes account of waiting jobs and of a new request.
func (s *station) islanded(request []*order) bool {
	mode := s.mode()
	for _, j := range s.jobs {
		if j.point == s.table.mode && !j.release {
			mode = j.value
		}
	}
	for _, o := range request {
		if o.point == s.table.mode && o.status == dnp3.Success {
			mode = o.value
		}
	}
	return mode == 0 || s.offGrid()
}

// offGrid reports whether the plant says that it is not connected, or is silent.
func (s *station) offGrid() bool {
	state := s.read(s.table.input(s.table.state))
	return !state.present() || state.n != 0
}

// mode is 0 while an order to island the plant holds. Where the plant has no
// state to report, its own mode counts too.
func (s *station) mode() float64 {
	if _, commanded := s.Commanded[s.table.mode]; !commanded && s.read(s.table.input(s.table.state)) != noSource {
		return 1
	}
	return s.setting(s.table.mode).n
}

func (s *station) accept(o *order) {
	if o.output.role == setsBand {
		s.Commanded[o.point], s.unsaved.settings = o.value, true
		s.raise(s.readBacks(o.point)...)
		s.report(o, Report{Result: Done})
		return
	}
	// Before the answer leaves, so that no poll takes the last outcome for this one's.
	s.raise(s.setOutcome(nil)...)
	s.jobs = append(s.jobs, job{order: *o, release: o.duration != nil && *o.duration == 0})
	signal(s.ordered)
}

func (s *station) report(o *order, r Report) {
	r.Site, r.Point, r.Value, r.Duration = s.Address, o.point, o.value, o.duration
	s.unsaved.reports = append(s.unsaved.reports, r)
}
