package trace

import (
	"bytes"
	"fmt"
	"strings"

	"lampgate/fieldproto"
	"lampgate/wan/dnp3"
)

// A Protocol is what a frame is written in.
type Protocol string

// The protocols that the gateway speaks on a link.
const (
	FieldControl Protocol = "field"
	DNP3         Protocol = "dnp3"
	ModbusRTU    Protocol = "modbus-rtu"
	ModbusTCP    Protocol = "modbus-tcp"
)

// An Explanation is a frame in words.
type Explanation struct {
	Summary string // one line
	Fields  []Field
}

// A Field is one part of a frame.
type Field struct {
	Name    string
	Bytes   []byte
	Meaning string
}

// Guess tells the protocol from a frame's first bytes.
func Guess(frame []byte) Protocol {
	if bytes.HasPrefix(frame, []byte{0x05, 0x64}) {
		return DNP3
	}
	return FieldControl
}

// Explain takes a frame apart. With an error it returns as much as could be understood.
func Explain(p Protocol, frame []byte) (Explanation, error) {
	switch p {
	case FieldControl:
		return fromField(fieldproto.Explain(frame))
	case DNP3:
		return fromDNP3(dnp3.Explain(frame))
	}
	return Explanation{}, fmt.Errorf("unknown protocol %q", p)
}

// Explain is [Explain], helped by knowing who sent the frame.
func (f Frame) Explain() (Explanation, error) {
	switch {
	case f.Direction == fieldproto.Discarded:
		return Explanation{Summary: fmt.Sprintf("%d bytes in no good frame", len(f.Bytes))}, nil
	case f.Protocol == FieldControl:
		return fromField(fieldproto.ExplainTraced(f.Direction, f.Bytes))
	}
	return Explain(f.Protocol, f.Bytes)
}

func fromField(e fieldproto.Explanation, err error) (Explanation, error) {
	out := Explanation{Summary: e.Summary}
	for _, f := range e.Fields {
		out.Fields = append(out.Fields, Field{f.Name, f.Bytes, strings.TrimSpace(f.Value + "  " + f.Meaning)})
	}
	return out, err
}

func fromDNP3(fields []dnp3.Field, err error) (Explanation, error) {
	out := Explanation{Summary: "DNP3"}
	for _, f := range fields {
		out.Fields = append(out.Fields, Field(f))
	}
	return out, err
}
