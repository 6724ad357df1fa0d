package dnp3

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
)

// A Field is one part of a frame, in words.
type Field struct {
	Name    string
	Bytes   []byte
	Meaning string
}

// Explain describes one or more frames field by field. It joins the segments
// of a fragment, and describes the fragment after its last frame. With an error
// it returns the fields that came before the fault.
func Explain(frames []byte) ([]Field, error) {
	source := bytes.NewReader(frames)
	r := bufio.NewReader(source)
	e := explainer{transports: make(map[[2]uint16]*Transport)}
	for {
		left := source.Len() + r.Buffered()
		if left == 0 && e.fields != nil {
			return e.fields, nil
		}
		f, err := ReadFrame(r)
		if errors.Is(err, io.EOF) {
			err = fmt.Errorf("%w: it is cut short after %d bytes", ErrBadFrame, left)
		}
		if err == nil {
			err = e.frame(f)
		}
		if err != nil {
			return e.fields, err
		}
	}
}

type explainer struct {
	fields     []Field
	transports map[[2]uint16]*Transport // by source and destination
}

func (e *explainer) add(name string, b []byte, format string, args ...any) {
	e.fields = append(e.fields, Field{name, b, fmt.Sprintf(format, args...)})
}

// linkNames is keyed by the function with its PRM bit.
var linkNames = map[uint8]string{
	linkPRM | linkReset: "RESET_LINK_STATES", linkPRM | linkTest: "TEST_LINK_STATES",
	linkPRM | linkConfirmedData: "CONFIRMED_USER_DATA", linkPRM | linkData: "UNCONFIRMED_USER_DATA",
	linkPRM | linkRequestStatus: "REQUEST_LINK_STATUS",

	linkAck: "ACK", linkNack: "NACK", linkStatus: "LINK_STATUS", linkNotSupported: "NOT_SUPPORTED",
}

func (e *explainer) frame(f Frame) error {
	raw := f.Append(nil)
	control := nameOf(linkNames, f.Control&(linkPRM|linkFunction), "unknown function")
	if f.Control&linkDIR != 0 {
		control += " from a master"
	} else {
		control += " from an outstation"
	}
	if f.Control&(linkPRM|linkFCV) == linkPRM|linkFCV {
		control += fmt.Sprintf(", FCB %d", f.Control&linkFCB/linkFCB)
	}
	e.add("start", raw[:2], "DNP3")
	e.add("length", raw[2:3], "%d bytes of user data", len(f.Data))
	e.add("link control", raw[3:4], "%s", control)
	e.add("destination", raw[4:6], "%d", f.Destination)
	e.add("source", raw[6:8], "%d", f.Source)
	e.add("CRC", raw[8:10], "right, as are all in the frame")
	if len(f.Data) == 0 {
		return nil
	}

	e.add("transport", f.Data[:1], "%s, sequence %d", position(f.Data[0]&segmentFIR != 0, f.Data[0]&segmentFIN != 0, "segment"), f.Data[0]&segmentSeq)
	pair := [2]uint16{f.Source, f.Destination}
	if e.transports[pair] == nil {
		e.transports[pair] = new(Transport)
	}
	if fragment := e.transports[pair].Receive(f.Data); fragment != nil {
		return e.fragment(fragment)
	}
	e.add("data", nil, "%d bytes of a fragment that takes several frames", len(f.Data)-1)
	return nil
}

func position(first, final bool, of string) string {
	switch {
	case first && final:
		return "only " + of
	case first:
		return "first " + of
	case final:
		return "last " + of
	}
	return "middle " + of
}

func (e *explainer) fragment(b []byte) error {
	f, err := ParseFragment(b)
	if err != nil {
		return err
	}
	control := fmt.Sprintf("%s, sequence %d", position(f.First, f.Final, "fragment"), f.Seq)
	if f.Unsolicited {
		control += ", unsolicited"
	}
	if f.NeedsConfirm {
		control += ", to be confirmed"
	}
	e.add("application control", b[:1], "%s", control)
	e.add("function", b[1:2], "%v", f.Function)
	if f.Function.isResponse() {
		e.add("indications", b[2:4], "%v", f.IIN)
	}
	headers, err := parseHeaders(f.Objects, f.Function.hasValues())
	for _, h := range headers {
		e.header(h, f.Function.hasValues())
	}
	return err
}

var groupNames = map[uint8]string{
	GroupBinaryInput: "binary input", GroupBinaryEvent: "binary input event", GroupBinaryOutput: "binary output status",
	GroupBinaryCommand: "binary command", GroupCounter: "counter", GroupFrozenCounter: "frozen counter",
	GroupCounterEvent: "counter event", GroupAnalogInput: "analog input", GroupAnalogEvent: "analog input event",
	GroupAnalogOutput: "analog output status", GroupAnalogCommand: "analog command", groupTime: "time and date",
	groupDelay: "time delay", groupClass: "class", groupInternalIndication: "internal indications",
}

func (e *explainer) header(h header, values bool) {
	name := nameOf(groupNames, h.Group, "group")
	if h.Group == groupClass && h.Variation > 0 {
		name += fmt.Sprintf(" %d", h.Variation-1)
	}
	switch {
	case h.qualifier == all:
		e.add(h.String(), h.head, "%s: all", name)
	case h.ranged():
		e.add(h.String(), h.head, "%s: %d to %d", name, h.first, h.first+h.count-1)
	default:
		e.add(h.String(), h.head, "%s: count %d", name, h.count)
	}
	if !values && h.prefix == 0 {
		return
	}
	for i := range h.count {
		meaning := "asked for"
		if values {
			meaning = h.point(i).describe()
		}
		e.add(fmt.Sprintf("  [%d]", h.index(i)), h.item(i), "%s", meaning)
	}
}

// String returns the point's object, index and contents.
func (p Point) String() string { return fmt.Sprintf("%v[%d] %s", p.Object, p.Index, p.describe()) }

var relayCodes = map[uint8]string{0: "NUL", 1: "PULSE_ON", 2: "PULSE_OFF", LatchOn: "LATCH_ON", LatchOff: "LATCH_OFF"}

func (p Point) describe() string {
	const stamp = "2006-01-02T15:04:05.000Z"
	l := layouts[p.Object]
	text := strconv.FormatFloat(p.Value, 'f', -1, 64)
	switch {
	case l.value == none && l.time:
		return p.Time.UTC().Format(stamp)
	case l.value == relayBlock:
		text = nameOf(relayCodes, uint8(p.Value), "code")
	}
	if l.flags {
		text += "; flags: " + bitNames(uint(p.Flags), "online", "restart", "communication lost", "forced remotely", "forced locally", "bit 5", "bit 6", "bit 7")
	}
	if l.time {
		text += "; at " + p.Time.UTC().Format(stamp)
	}
	if l.status {
		text += "; " + CommandStatus(p.Flags).String()
	}
	return text
}
