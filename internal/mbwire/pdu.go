// Package mbwire speaks Modbus as a client: functions 03, 04, 06 and 16, in RTU
// frames or Modbus TCP's, on any stream. It knows registers, not their meaning.
package mbwire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

// A Function is a Modbus function code.
type Function uint8

// The functions that the client has.
const (
	ReadHolding   Function = 3
	ReadInput     Function = 4
	WriteSingle   Function = 6
	WriteMultiple Function = 16
)

const exceptionBit = 0x80

// The most registers that fit one request.
const (
	MaxRead  = 125
	MaxWrite = 123
)

var functionNames = map[Function]string{
	ReadHolding:   "read holding registers",
	ReadInput:     "read input registers",
	WriteSingle:   "write single register",
	WriteMultiple: "write multiple registers",
}

func (f Function) String() string {
	if name, ok := functionNames[f]; ok {
		return name
	}
	return fmt.Sprintf("function %d", uint8(f))
}

func (f Function) reads() bool { return f == ReadHolding || f == ReadInput }

var (
	// ErrTimeout means that the unit did not answer.
	ErrTimeout = errors.New("no answer")

	// ErrBadReply means that something came, but not a sound reply to the request.
	ErrBadReply = errors.New("bad reply")

	// ErrUnsettled means that the request was not sent, because its reply could
	// not be told from one that the unit still owes. That passes in a few seconds.
	ErrUnsettled = errors.New("the unit may still answer an earlier request")

	// ErrLink means that the port or connection has failed, and the Client with it.
	ErrLink = errors.New("link failed")
)

// An ExceptionError is a unit's refusal.
type ExceptionError uint8

// The exception codes that callers tell apart.
const (
	ErrIllegalFunction ExceptionError = 0x01
	ErrIllegalAddress  ExceptionError = 0x02
	ErrIllegalValue    ExceptionError = 0x03
	ErrNoPath          ExceptionError = 0x0A
	ErrNoTarget        ExceptionError = 0x0B
)

var exceptionTexts = map[ExceptionError]string{
	ErrIllegalFunction: "the unit does not have this function",
	ErrIllegalAddress:  "the unit has no such register",
	ErrIllegalValue:    "the unit does not accept this value or count",
	0x04:               "the unit has an internal fault",
	0x05:               "the unit needs more time",
	0x06:               "the unit is busy",
	ErrNoPath:          "the Modbus gateway has no path to the unit",
	ErrNoTarget:        "the unit behind the Modbus gateway did not answer",
}

func (e ExceptionError) Error() string {
	if text, ok := exceptionTexts[e]; ok {
		return fmt.Sprintf("exception %02X: %s", uint8(e), text)
	}
	return fmt.Sprintf("exception %02X", uint8(e))
}

// Refused reports whether err is an exception from the unit itself, which
// shows that it is there. A gateway's exceptions show the opposite.
func Refused(err error) bool {
	e, ok := errors.AsType[ExceptionError](err)
	return ok && e != ErrNoPath && e != ErrNoTarget
}

// A Request is one question to one unit.
type Request struct {
	Unit     uint8
	Function Function
	Address  uint16
	Count    int      // registers to read
	Values   []uint16 // registers to write
}

func (r Request) check() error {
	n, limit := len(r.Values), 1
	switch r.Function {
	case ReadHolding, ReadInput:
		n, limit = r.Count, MaxRead
	case WriteMultiple:
		limit = MaxWrite
	case WriteSingle:
	default:
		return fmt.Errorf("%v is not supported", r.Function)
	}
	switch {
	case r.Unit == 0:
		return errors.New("unit 0 is the broadcast address, which no unit answers")
	case n < 1 || n > limit:
		return fmt.Errorf("%v takes 1 to %d registers, not %d", r.Function, limit, n)
	case int(r.Address)+n > 1<<16:
		return fmt.Errorf("%d registers from 0x%04X run past the last address", n, r.Address)
	}
	return nil
}

// pdu returns the request without its unit and framing.
func (r Request) pdu() []byte {
	b := appendWords([]byte{byte(r.Function)}, r.Address)
	switch r.Function {
	case WriteSingle:
		return appendWords(b, r.Values...)
	case WriteMultiple:
		b = appendWords(b, uint16(len(r.Values)))
		return appendWords(append(b, byte(2*len(r.Values))), r.Values...)
	}
	return appendWords(b, uint16(r.Count))
}

// replyShape returns how the PDU of a good reply starts, and its length.
func (r Request) replyShape() (head []byte, size int) {
	if r.Function.reads() {
		return []byte{byte(r.Function), byte(2 * r.Count)}, 2 + 2*r.Count
	}
	return r.pdu()[:5], 5
}

// decode returns the registers in a reply's PDU; none for a write.
func (r Request) decode(pdu []byte) ([]uint16, error) {
	head, size := r.replyShape()
	switch {
	case len(pdu) == 2 && pdu[0] == byte(r.Function)|exceptionBit:
		return nil, ExceptionError(pdu[1])
	case len(pdu) != size:
		return nil, fmt.Errorf("%w: length %d, expected %d", ErrBadReply, len(pdu), size)
	case !bytes.HasPrefix(pdu, head):
		return nil, fmt.Errorf("%w: it starts % X, expected % X", ErrBadReply, pdu[:len(head)], head)
	}
	return words(pdu[len(head):]), nil
}

func appendWords(b []byte, words ...uint16) []byte {
	for _, w := range words {
		b = binary.BigEndian.AppendUint16(b, w)
	}
	return b
}

func words(b []byte) []uint16 {
	out := make([]uint16, len(b)/2)
	for i := range out {
		out[i] = binary.BigEndian.Uint16(b[2*i:])
	}
	return out
}
