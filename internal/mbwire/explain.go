package mbwire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// A Field is one part of a frame, in words.
type Field struct {
	Name    string
	Bytes   []byte
	Meaning string
}

// Recognise reports whether b starts with a whole Modbus TCP frame, or an RTU
// frame whose CRC is right.
func Recognise(b []byte) bool { return rtuLength(b) > 0 || tcpLength(b) > 0 }

// Explain describes one or more frames field by field: requests or replies, RTU
// or Modbus TCP. With an error it returns the fields that it could make out.
func Explain(frames []byte) ([]Field, error) {
	var e explainer
	for {
		n, err := e.frame(frames)
		if frames = frames[n:]; err != nil || len(frames) == 0 {
			return e.fields, err
		}
	}
}

// rtuLength returns the length of the sound RTU frame at the start of b, or 0.
func rtuLength(b []byte) int {
	if len(b) <= rtuOverhead {
		return 0
	}
	var pdus []int
	switch f := Function(b[1]); {
	case f&exceptionBit != 0:
		pdus = []int{2}
	case f.reads() && b[2]%2 == 0 && b[2] > 0 && len(b) != 8:
		pdus = []int{2 + int(b[2]), 5}
	case f == WriteMultiple && len(b) > 8:
		pdus = []int{6 + int(b[6]), 5}
	case f.reads(), f == WriteSingle, f == WriteMultiple:
		pdus = []int{5}
	}
	for _, n := range append(pdus, len(b)-rtuOverhead) {
		if n += rtuOverhead; n <= min(len(b), maxFrame) && GoodCRC(b[:n]) {
			return n
		}
	}
	return 0
}

// tcpLength returns the length of the whole Modbus TCP frame at the start of b, or 0.
func tcpLength(b []byte) int {
	if len(b) >= mbapSize {
		if size, ok := tcpSize(b); ok && size <= len(b) {
			return size
		}
	}
	return 0
}

type explainer struct {
	fields []Field
	asked  []byte // the PDU of the frame before, if that asked for registers
}

func (e *explainer) add(name string, b []byte, format string, args ...any) {
	e.fields = append(e.fields, Field{name, b, fmt.Sprintf(format, args...)})
}

// frame explains the first frame of b, and returns its length.
func (e *explainer) frame(b []byte) (int, error) {
	n := rtuLength(b)
	if size := tcpLength(b); n == 0 && size > 0 {
		e.add("transaction", b[:2], "%d, Modbus TCP", binary.BigEndian.Uint16(b))
		e.add("protocol", b[2:4], "Modbus")
		e.add("length", b[4:mbapSize], "%d bytes follow", size-mbapSize)
		e.add("unit", b[mbapSize:mbapSize+1], "%d", b[mbapSize])
		return size, e.pdu(b[mbapSize+1 : size])
	}
	if len(b) <= rtuOverhead {
		return 0, fmt.Errorf("a Modbus frame has at least %d bytes, and this has %d", rtuOverhead+1, len(b))
	}
	if n == 0 {
		n = len(b)
	}
	if b[0] == 0 {
		e.add("unit", b[:1], "broadcast, Modbus RTU")
	} else {
		e.add("unit", b[:1], "%d, Modbus RTU", b[0])
	}
	err := e.pdu(b[1 : n-2])
	if right := AppendCRC(bytes.Clone(b[:n-2]))[n-2:]; !GoodCRC(b[:n]) {
		e.add("CRC", b[n-2:n], "wrong")
		return n, errors.Join(err, fmt.Errorf("the CRC is % X, but should be % X", b[n-2:n], right))
	}
	e.add("CRC", b[n-2:n], "right")
	return n, err
}

func (e *explainer) pdu(b []byte) error {
	f, data, asked := Function(b[0]), b[1:], e.asked
	e.asked = nil
	function := func(role string) { e.add("function", b[:1], "%v%s", f&^exceptionBit, role) }
	switch _, known := functionNames[f]; {
	case f&exceptionBit != 0 && len(data) == 1:
		function(", refused")
		e.add("exception", data, "%v", ExceptionError(data[0]))
	case f.reads() && len(data) == 4:
		function(", request")
		e.span(data)
		e.asked = b
	case f.reads() && counted(data):
		function(", reply")
		first := -1
		if asked != nil && asked[0] == b[0] && int(binary.BigEndian.Uint16(asked[3:])) == len(data)/2 {
			first = int(binary.BigEndian.Uint16(asked[1:]))
		}
		e.registers(data, first)
	case f == WriteSingle && len(data) == 4:
		function(", request or reply")
		e.address(data[:2])
		e.add("value", data[2:], "%s", describeWord(data[2:]))
	case f == WriteMultiple && len(data) == 4:
		function(", reply")
		e.span(data)
	case f == WriteMultiple && len(data) > 4 && counted(data[4:]) && int(binary.BigEndian.Uint16(data[2:])) == int(data[4])/2:
		function(", request")
		e.span(data)
		e.registers(data[4:], int(binary.BigEndian.Uint16(data)))
	default:
		function("")
		e.add("data", data, "%d bytes", len(data))
		if known || f&exceptionBit != 0 {
			return fmt.Errorf("%d bytes of data are neither a request nor a reply of %v", len(data), f&^exceptionBit)
		}
	}
	return nil
}

// counted reports whether b is a byte count and that many bytes of registers.
func counted(b []byte) bool { return len(b) > 1 && len(b)%2 == 1 && int(b[0]) == len(b)-1 }

func (e *explainer) address(b []byte) {
	e.add("address", b, "0x%04X (%[1]d)", binary.BigEndian.Uint16(b))
}

func (e *explainer) span(b []byte) {
	e.address(b[:2])
	e.add("count", b[2:4], "%d registers", binary.BigEndian.Uint16(b[2:]))
}

// registers explains a byte count and its registers. The address of the first is negative if unknown.
func (e *explainer) registers(b []byte, first int) {
	e.add("byte count", b[:1], "%d", b[0])
	for i, b := 0, b[1:]; len(b) > 0; i, b = i+1, b[2:] {
		name, meaning := fmt.Sprintf("register +%d", i), describeWord(b)
		if first >= 0 {
			name = fmt.Sprintf("register 0x%04X", first+i)
		}
		if i%2 == 0 && len(b) >= 4 {
			bits := binary.BigEndian.Uint32(b)
			meaning += describeFloat(bits, "high") + describeFloat(bits<<16|bits>>16, "low")
		}
		e.add(name, b[:2], "%s", meaning)
	}
}

func describeWord(b []byte) string {
	w := binary.BigEndian.Uint16(b)
	if int16(w) < 0 {
		return fmt.Sprintf("%d, or %d if signed", w, int16(w))
	}
	return fmt.Sprint(w)
}

// describeFloat offers two registers as a float, if that is of a size that a device might measure.
func describeFloat(bits uint32, first string) string {
	f := math.Float32frombits(bits)
	if size := math.Abs(float64(f)); 1e-4 <= size && size < 1e10 {
		return fmt.Sprintf("; with the next, %s word first, the float %v", first, f)
	}
	return ""
}
