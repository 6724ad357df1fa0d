package trace

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"lampgate/fieldproto"
	"lampgate/internal/mbwire"
	"lampgate/wan/dnp3"
)

// A Protocol is what a frame is written in.
type Protocol string

// The protocols that the gateway speaks on a link.
const (
	FieldControl Protocol = "field"
	DNP3         Protocol = "dnp3"
	Modbus       Protocol = "modbus"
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

// Guess tells a frame's protocol. Modbus has no mark of its own and may begin
// like the others, so a frame that is sound in one of those is theirs.
func Guess(frame []byte) Protocol {
	p := Modbus
	switch {
	case bytes.HasPrefix(frame, []byte{0xAA, 0xAA}):
		p = FieldControl
	case bytes.HasPrefix(frame, []byte{0x05, 0x64}):
		p = DNP3
	}
	if _, err := Explain(p, frame); err != nil && mbwire.Recognise(frame) {
		return Modbus
	}
	return p
}

// Explain takes a frame apart. With an error it returns as much as could be understood.
func Explain(p Protocol, frame []byte) (Explanation, error) {
	switch p {
	case FieldControl:
		return fromField(fieldproto.Explain(frame))
	case DNP3:
		fields, err := dnp3.Explain(frame)
		return summarised("DNP3", fields, "function", "link control"), err
	case Modbus:
		fields, err := mbwire.Explain(frame)
		return summarised("Modbus", fields, "function"), err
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

// summarised sums a frame up by the first of the headline fields that it has.
func summarised[F dnp3.Field | mbwire.Field](protocol string, fields []F, headlines ...string) Explanation {
	e := Explanation{Summary: protocol}
	for _, f := range fields {
		e.Fields = append(e.Fields, Field(f))
	}
	for _, name := range headlines {
		if i := slices.IndexFunc(e.Fields, func(f Field) bool { return f.Name == name }); i >= 0 {
			e.Summary += " " + e.Fields[i].Meaning
			break
		}
	}
	return e
}
