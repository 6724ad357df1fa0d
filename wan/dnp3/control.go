package dnp3

import (
	"bytes"
	"slices"
	"time"
)

// The control codes of g12v1 that set and clear a latch.
const (
	LatchOn  = 0x03
	LatchOff = 0x04
)

// A Command is one g12v1 or g41 object of a control request.
type Command struct {
	Object
	Index uint16
	Value float64 // for g12v1, the control code
	Count uint8   // for g12v1, how many times to act
}

// A CommandStatus is the answer to a command.
type CommandStatus uint8

// The statuses that an outstation commonly gives.
const (
	Success       CommandStatus = 0
	Timeout       CommandStatus = 1 // OPERATE came too long after SELECT
	NoSelect      CommandStatus = 2
	FormatError   CommandStatus = 3
	NotSupported  CommandStatus = 4
	HardwareError CommandStatus = 6
	TooManyOps    CommandStatus = 8
	Inhibited     CommandStatus = 10 // by the state of the plant
	OutOfRange    CommandStatus = 12
)

var statusNames = map[CommandStatus]string{
	0: "SUCCESS", 1: "TIMEOUT", 2: "NO_SELECT", 3: "FORMAT_ERROR", 4: "NOT_SUPPORTED", 5: "ALREADY_ACTIVE",
	6: "HARDWARE_ERROR", 7: "LOCAL", 8: "TOO_MANY_OPS", 9: "NOT_AUTHORIZED", 10: "AUTOMATION_INHIBIT",
	11: "PROCESSING_LIMITED", 12: "OUT_OF_RANGE",
}

// String returns the status's name in IEEE 1815.
func (s CommandStatus) String() string { return nameOf(statusNames, s, "status") }

// A selection is a SELECT that was accepted in full.
type selection struct {
	objects  []byte
	seq      uint8
	deadline time.Time
}

// admits returns Success if an OPERATE may go ahead.
func (s selection) admits(now time.Time, req Fragment) CommandStatus {
	switch {
	case req.Seq != (s.seq+1)&appSeq, !bytes.Equal(req.Objects, s.objects):
		return NoSelect
	case now.After(s.deadline):
		return Timeout
	}
	return Success
}

// control answers with the request's own objects, each with its status.
func (s *session) control(now time.Time, req Fragment, selected selection) ([]byte, IIN) {
	echo := req
	echo.Objects = bytes.Clone(req.Objects)
	var (
		commands []Command
		slots    []*byte // the status of each in the echo
	)
	refusal := eachHeader(echo, func(h header) IIN {
		switch {
		case !h.isCommand():
			return ObjectUnknown
		case h.prefix == 0:
			return ParameterError
		}
		for i := range h.count {
			p, item := h.point(i), h.item(i)
			c := Command{Object: p.Object, Index: p.Index, Value: p.Value}
			if h.Group == GroupBinaryCommand {
				c.Count = item[h.prefix+1]
			}
			commands, slots = append(commands, c), append(slots, &item[len(item)-1])
		}
		return 0
	})
	if refusal == 0 && (len(commands) == 0 || len(echo.Objects) > maxObjects) {
		refusal = ParameterError
	}
	if refusal != 0 {
		return nil, refusal
	}

	var statuses []CommandStatus
	switch status := selected.admits(now, req); {
	case req.Function == Select:
		statuses = s.Device.Select(commands)
		if slices.Max(statuses) == Success {
			s.selected = selection{objects: req.Objects, seq: req.Seq, deadline: now.Add(s.opts.SelectTimeout)}
		}
	case req.Function == Operate && status != Success:
		statuses = slices.Repeat([]CommandStatus{status}, len(commands))
	default:
		statuses = s.Device.Operate(commands)
	}
	for i, slot := range slots {
		*slot = byte(statuses[i])
	}
	if slices.Contains(statuses, NotSupported) {
		refusal = ParameterError
	}
	return echo.Objects, refusal
}
