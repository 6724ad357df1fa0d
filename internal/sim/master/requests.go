package master

import (
	"context"
	"fmt"
	"slices"
	"time"

	"lampgate/wan/dnp3"
)

// A Record is one fragment of a response. DREAMS makes one database record of each.
type Record struct {
	Outstation  uint16
	Unsolicited bool
	IIN         dnp3.IIN
	Points      []dnp3.Point
	Received    time.Time
}

// Analog returns the value of an analog input, static or event. As in DREAMS,
// the last one wins.
func (r Record) Analog(index uint16) (float64, bool) {
	for _, p := range slices.Backward(r.Points) {
		if p.Index == index && (p.Group == dnp3.GroupAnalogInput || p.Group == dnp3.GroupAnalogEvent) {
			return p.Value, true
		}
	}
	return 0, false
}

const periodicFlag = 0x80

// Snapshot reports whether the record has analog events, and all have bit 7 set.
func (r Record) Snapshot() bool { return r.flagged(periodicFlag) }

// Changes reports whether the record has analog events, and none has bit 7 set.
func (r Record) Changes() bool { return r.flagged(0) }

func (r Record) flagged(bit uint8) (found bool) {
	for _, p := range r.Points {
		if p.Group == dnp3.GroupAnalogEvent {
			if found = p.Flags&periodicFlag == bit; !found {
				break
			}
		}
	}
	return found
}

// AO returns a command for an analog output, in 16 bits where it fits.
func AO(index uint16, value float64) dnp3.Point {
	p := dnp3.Point{Object: dnp3.Object{Group: dnp3.GroupAnalogCommand, Variation: 2}, Index: index, Value: value}
	switch {
	case value != float64(int32(value)):
		p.Variation = 4
	case value != float64(int16(value)):
		p.Variation = 1
	}
	return p
}

// DO returns a command that latches a binary output.
func DO(index uint16, on bool) dnp3.Point {
	p := dnp3.Point{Object: dnp3.Object{Group: dnp3.GroupBinaryCommand, Variation: 1}, Index: index, Value: dnp3.LatchOff}
	if on {
		p.Value = dnp3.LatchOn
	}
	return p
}

const refusals = dnp3.NoFunction | dnp3.ObjectUnknown | dnp3.ParameterError

// classes returns the headers that name event classes 1 to 3, and static data as 0.
func classes(numbers ...uint8) (objects []byte) {
	for _, n := range numbers {
		objects = append(objects, 60, n+1, 0x06)
	}
	return objects
}

// expect is Request for what the outstation must not refuse.
func (m *Master) expect(ctx context.Context, outstation uint16, function dnp3.Function, objects []byte) ([]Record, error) {
	records, err := m.Request(ctx, outstation, function, objects)
	if err == nil && records[0].IIN&refusals != 0 {
		err = fmt.Errorf("outstation %d refused %v % X: %v", outstation, function, objects, records[0].IIN&refusals)
	}
	return records, err
}

// Poll reads classes, in which 0 is the static data.
func (m *Master) Poll(ctx context.Context, outstation uint16, class ...uint8) ([]Record, error) {
	return m.expect(ctx, outstation, dnp3.Read, classes(class...))
}

// ReadIndications is the keep-alive of Taipower's document.
func (m *Master) ReadIndications(ctx context.Context, outstation uint16) (dnp3.IIN, error) {
	records, err := m.expect(ctx, outstation, dnp3.Read, []byte{80, 1, 0x00, 7, 7})
	if err != nil {
		return 0, err
	}
	return records[0].IIN, nil
}

// Startup does what the certification master does on each connection, its
// malformed first request included. It reports whether the outstation had restarted.
func (m *Master) Startup(ctx context.Context, outstation uint16) (restarted bool, err error) {
	records, err := m.Request(ctx, outstation, dnp3.Write, []byte{80, 1, 0x06})
	if err != nil {
		return false, err
	}
	if records[0].IIN&refusals == 0 {
		return false, fmt.Errorf("outstation %d accepted a WRITE of g80v1 with no data", outstation)
	}
	restarted = records[0].IIN&dnp3.DeviceRestart != 0
	for _, step := range []dnp3.Fragment{
		{Function: dnp3.Write, Objects: []byte{80, 1, 0x00, 7, 7, 0}},
		{Function: dnp3.DisableUnsolicited, Objects: classes(1, 2, 3)},
		{Function: dnp3.Read, Objects: classes(1, 2, 3, 0)},
		{Function: dnp3.EnableUnsolicited, Objects: classes(1, 2, 3)},
		{Function: dnp3.Read, Objects: classes(1, 2, 3, 0)},
	} {
		if records, err = m.expect(ctx, outstation, step.Function, step.Objects); err != nil {
			return restarted, err
		}
	}
	if records[0].IIN&dnp3.DeviceRestart != 0 {
		return restarted, fmt.Errorf("outstation %d did not clear its restart bit", outstation)
	}
	return restarted, nil
}

// Listen keeps the link alive until the connection or ctx ends, and returns why.
func (m *Master) Listen(ctx context.Context, outstation uint16) error {
	for {
		select {
		case <-time.After(time.Minute):
			if err := m.LinkStatus(ctx, outstation); err != nil {
				return err
			}
		case <-m.done:
			return m.err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Operate selects and operates, and returns the status of each command. If any
// is not selected, none is operated. Like the certification master, it first
// sends a DIRECT_OPERATE with no command in it.
func (m *Master) Operate(ctx context.Context, outstation uint16, commands ...dnp3.Point) ([]dnp3.CommandStatus, error) {
	m.asking.Lock()
	defer m.asking.Unlock()
	if _, err := m.request(ctx, outstation, dnp3.DirectOperate, []byte{dnp3.GroupAnalogCommand, 2, 0x06}); err != nil {
		return nil, err
	}
	statuses, err := m.command(ctx, outstation, dnp3.Select, commands)
	if err != nil || slices.Max(statuses) != dnp3.Success {
		return statuses, err
	}
	return m.command(ctx, outstation, dnp3.Operate, commands)
}

// DirectOperate is the control of Taipower's document.
func (m *Master) DirectOperate(ctx context.Context, outstation uint16, commands ...dnp3.Point) ([]dnp3.CommandStatus, error) {
	m.asking.Lock()
	defer m.asking.Unlock()
	return m.command(ctx, outstation, dnp3.DirectOperate, commands)
}

func (m *Master) command(ctx context.Context, outstation uint16, function dnp3.Function, commands []dnp3.Point) ([]dnp3.CommandStatus, error) {
	records, err := m.request(ctx, outstation, function, dnp3.AppendPoints(nil, commands))
	if err != nil {
		return nil, err
	}
	echo := records[0]
	if len(commands) == 0 || !slices.EqualFunc(echo.Points, commands, func(a, b dnp3.Point) bool {
		return a.Object == b.Object && a.Index == b.Index && a.Value == b.Value
	}) {
		return nil, fmt.Errorf("outstation %d did not echo the commands of %v; its indications: %v", outstation, function, echo.IIN)
	}
	statuses := make([]dnp3.CommandStatus, len(commands))
	for i, p := range echo.Points {
		statuses[i] = dnp3.CommandStatus(p.Flags)
	}
	return statuses, nil
}
