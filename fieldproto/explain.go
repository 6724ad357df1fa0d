package fieldproto

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
)

// An Explanation is a frame taken apart for a person to read.
type Explanation struct {
	// Summary is one line, such as "map status confirm SEQ=50 ERR=0x00 …".
	Summary string
	Command Command
	Ack     bool
	Confirm bool    // false for a request or an ACK
	CRC     CRC     // under which the frame is sound; CRCAuto if none
	Fields  []Field // from SFD to CRC, covering every byte
}

// A Field is one field of an explained frame.
type Field struct {
	Name    string // as in the standard
	Bytes   []byte
	Value   string
	Meaning string // may be empty
}

// String returns the summary, then a line for each field.
func (e Explanation) String() string {
	lines := []string{e.Summary}
	for _, f := range e.Fields {
		line := fmt.Sprintf("  %-8s %-24s %s", f.Name, fmt.Sprintf("% X", f.Bytes), f.Value)
		if f.Name == pData.name || f.Name == "PAYLOAD" {
			line = fmt.Sprintf("  %-8s % X", f.Name, f.Bytes)
		}
		if f.Meaning != "" {
			line += " (" + f.Meaning + ")"
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

// Explain takes apart one whole frame. If its CRC or its payload is wrong, it
// returns the fields as well as an error.
//
// Only the length tells a request from a confirm. A read table frame of 15 bytes
// can be either, and is taken for a request if it asks for a plausible size of a
// standard table.
func Explain(frame []byte) (Explanation, error) { return explain(frame, looksLikeConfirm) }

// ExplainTraced is [Explain] for a frame that a [Client] traced, which needs no
// guess.
func ExplainTraced(d Direction, raw []byte) (Explanation, error) {
	return explain(raw, func(frame) bool { return d == Received })
}

func looksLikeConfirm(f frame) bool {
	layout := layouts[f.command]
	_, confirm := layout.confirm.decode(f)
	m, request := layout.request.decode(f)
	return confirm && (!request || tableName(m.Table) == "" || m.Size == 0 || m.Size > maxFrame)
}

func explain(raw []byte, isConfirm func(frame) bool) (Explanation, error) {
	switch {
	case len(raw) < overhead:
		return Explanation{}, fmt.Errorf("a frame has at least %d bytes, and this has %d", overhead, len(raw))
	case raw[0] != sfdByte || raw[1] != sfdByte:
		return Explanation{}, fmt.Errorf("a frame starts with AA AA, and this with % X", raw[:2])
	case int(be.Uint16(raw[2:])) != len(raw)-headerLen:
		return Explanation{}, fmt.Errorf("LEN says that %d bytes follow, and %d do", be.Uint16(raw[2:]), len(raw)-headerLen)
	}
	crc, _ := CRCAuto.match(raw)
	f := split(raw, crc)
	e := Explanation{Summary: f.command.String(), Command: f.command, Ack: f.command == cmdAck, CRC: crc}
	if _, known := layouts[f.command]; known && !e.Ack {
		if e.Confirm = isConfirm(f); e.Confirm {
			e.Summary += " confirm"
		} else {
			e.Summary += " request"
		}
	}
	payload, payloadErr := explainPayload(f, e.Confirm)
	check, crcErr := explainCRC(raw, crc)

	e.Fields = []Field{
		{"SFD", raw[:2], "0xAAAA", ""},
		{"LEN", raw[2:4], fmt.Sprint(len(raw) - headerLen), ""},
		{"SEQ", raw[4:5], fmt.Sprint(f.seq), ""},
		{"FCF", raw[5:6], fmt.Sprintf("0x%X", raw[5:6]), e.Summary},
	}
	e.Fields = append(append(e.Fields, payload...), check)
	e.Summary += fmt.Sprintf(" SEQ=%d", f.seq)
	for _, p := range payload {
		e.Summary += " " + p.Name + "=" + p.Value
	}
	return e, errors.Join(crcErr, payloadErr)
}

func explainCRC(raw []byte, crc CRC) (Field, error) {
	body, sum := raw[headerLen:len(raw)-2], raw[len(raw)-2:]
	f := Field{"CRC", sum, fmt.Sprintf("0x%X", sum), "right, from " + crc.String()}
	if crc != CRCAuto {
		return f, nil
	}
	f.Meaning = "wrong"
	var want []string
	for _, g := range guesses {
		want = append(want, fmt.Sprintf("0x%04X from %v", g.sum(body), g))
	}
	return f, fmt.Errorf("the CRC is %s, and should be %s", f.Value, strings.Join(want, ", or "))
}

func explainPayload(f frame, confirm bool) (fields []Field, err error) {
	layout, known := layouts[f.command]
	s, b := layout.request, f.payload
	if confirm {
		s = layout.confirm
	}
	m, ok := s.decode(f)
	if !ok {
		if len(b) > 0 {
			fields = []Field{{"PAYLOAD", b, fmt.Sprintf("%X", b), ""}}
		}
		if known {
			err = fmt.Errorf("%v cannot have a payload of %d bytes", f.command, len(b))
		}
		return fields, err
	}
	for _, p := range s {
		if n := cmp.Or(p.size, len(b)); n > 0 {
			fields, b = append(fields, p.explain(&m, b[:n])), b[n:]
		}
	}
	return fields, nil
}

func (p param) explain(m *message, b []byte) Field {
	f := Field{Name: p.name, Bytes: b, Value: fmt.Sprintf("0x%X", b)}
	switch p {
	case pErr:
		f.Meaning = m.code.String()
	case pVersion:
		if m.version != ProtocolVersion {
			f.Meaning = fmt.Sprintf("not the standard's 0x%08X", ProtocolVersion)
		}
	case pID:
		f.Meaning = tableName(m.Table)
		if (m.command == CmdMapRead || m.command == CmdMapWrite) && m.Table>>8 == 0x10 {
			f.Meaning = fmt.Sprint("endpoint ", m.Table&0xFF)
		}
	case pHandle:
		f.Value = fmt.Sprint(m.handle)
	case pOffset, pSize:
		f.Value = fmt.Sprint(be.Uint16(b))
	case pSrc, pDst, pData:
		f.Value = fmt.Sprintf("%X", b)
	}
	return f
}

// tableName names a table of the module (table 9), or returns "".
func tableName(id uint16) string {
	switch {
	case id == 0x0000:
		return "version"
	case id == 0x0100:
		return "protocol limits"
	case id == 0x0101:
		return "device list"
	case id == 0x0102:
		return "event list"
	case id == 0x1000:
		return "module information"
	case id>>8 == 0x10:
		return fmt.Sprint("buffer ", id&0xFF)
	default:
		return ""
	}
}
