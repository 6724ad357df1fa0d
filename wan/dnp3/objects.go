package dnp3

import (
	"fmt"
	"math"
	"time"
)

// The object groups that this package knows.
const (
	GroupBinaryInput        = 1
	GroupBinaryEvent        = 2
	GroupBinaryOutput       = 10
	GroupBinaryCommand      = 12
	GroupCounter            = 20
	GroupFrozenCounter      = 21
	GroupCounterEvent       = 22
	GroupAnalogInput        = 30
	GroupAnalogEvent        = 32
	GroupAnalogOutput       = 40
	GroupAnalogCommand      = 41
	groupTime               = 50
	groupDelay              = 52
	groupClass              = 60
	groupInternalIndication = 80
)

// Bits of a point's flags.
const (
	Online   = 0x01
	Restart  = 0x02 // there has been no value since the start
	CommLost = 0x04 // the value is the last that its source gave

	overRange = 0x20 // of an analog value
	stateBit  = 0x80 // of a binary value
)

// An Object is a type of data and its encoding.
type Object struct{ Group, Variation uint8 }

// String returns the customary short form, such as g30v3.
func (o Object) String() string { return fmt.Sprintf("g%dv%d", o.Group, o.Variation) }

// A Point is a measurement, an event or a command.
// What its object has no room for is not sent.
type Point struct {
	Object
	Index uint16
	// Value is rounded and clamped to fit the object; a counter rolls over.
	// A binary value is 0 or 1. That of g12v1 is its control code.
	Value float64
	Flags uint8 // for a command, its [CommandStatus]
	Time  time.Time
}

// A number is the way an object holds its value.
type number uint8

const (
	none      number = iota
	packedBit        // eight to a byte
	flagBit          // the top bit of the flags
	int16LE
	int32LE
	uint16LE
	uint32LE
	float32LE
	float64LE
	relayBlock // code, count, on time, off time
)

var numberSizes = [...]int{int16LE: 2, int32LE: 4, uint16LE: 2, uint32LE: 4, float32LE: 4, float64LE: 8, relayBlock: 10}

// A layout lists the parts of an object, in the order in which they are sent.
type layout struct {
	flags  bool
	value  number
	time   bool
	status bool
}

const timeSize = 6

var layouts = map[Object]layout{
	{1, 1}:   {value: packedBit},
	{1, 2}:   {flags: true, value: flagBit},
	{2, 1}:   {flags: true, value: flagBit},
	{2, 2}:   {flags: true, value: flagBit, time: true},
	{10, 1}:  {value: packedBit},
	{10, 2}:  {flags: true, value: flagBit},
	{12, 1}:  {value: relayBlock, status: true},
	{20, 1}:  {flags: true, value: uint32LE},
	{20, 2}:  {flags: true, value: uint16LE},
	{20, 5}:  {value: uint32LE},
	{20, 6}:  {value: uint16LE},
	{21, 1}:  {flags: true, value: uint32LE},
	{21, 2}:  {flags: true, value: uint16LE},
	{21, 9}:  {value: uint32LE},
	{21, 10}: {value: uint16LE},
	{22, 1}:  {flags: true, value: uint32LE},
	{22, 2}:  {flags: true, value: uint16LE},
	{22, 5}:  {flags: true, value: uint32LE, time: true},
	{22, 6}:  {flags: true, value: uint16LE, time: true},
	{30, 1}:  {flags: true, value: int32LE},
	{30, 2}:  {flags: true, value: int16LE},
	{30, 3}:  {value: int32LE},
	{30, 4}:  {value: int16LE},
	{30, 5}:  {flags: true, value: float32LE},
	{30, 6}:  {flags: true, value: float64LE},
	{32, 1}:  {flags: true, value: int32LE},
	{32, 2}:  {flags: true, value: int16LE},
	{32, 3}:  {flags: true, value: int32LE, time: true},
	{32, 4}:  {flags: true, value: int16LE, time: true},
	{32, 5}:  {flags: true, value: float32LE},
	{32, 6}:  {flags: true, value: float64LE},
	{32, 7}:  {flags: true, value: float32LE, time: true},
	{32, 8}:  {flags: true, value: float64LE, time: true},
	{40, 1}:  {flags: true, value: int32LE},
	{40, 2}:  {flags: true, value: int16LE},
	{40, 3}:  {flags: true, value: float32LE},
	{40, 4}:  {flags: true, value: float64LE},
	{41, 1}:  {value: int32LE, status: true},
	{41, 2}:  {value: int16LE, status: true},
	{41, 3}:  {value: float32LE, status: true},
	{41, 4}:  {value: float64LE, status: true},
	{50, 1}:  {time: true},
	{50, 3}:  {time: true},
	{52, 1}:  {value: uint16LE},
	{52, 2}:  {value: uint16LE},
	{80, 1}:  {value: packedBit},
}

func (o Object) isEvent() bool {
	return o.Group == GroupBinaryEvent || o.Group == GroupCounterEvent || o.Group == GroupAnalogEvent
}

func (o Object) isCommand() bool {
	return o.Group == GroupBinaryCommand || o.Group == GroupAnalogCommand
}

// size is the length of one object. Packed bits have none of their own.
func (l layout) size() int {
	return int(bitIf(l.flags, 1)+bitIf(l.time, timeSize)+bitIf(l.status, 1)) + numberSizes[l.value]
}

func (l layout) append(dst []byte, p Point) []byte {
	v, clamped := l.value.fit(p.Value)
	if l.flags {
		flags := p.Flags | bitIf(clamped, overRange)
		if l.value == flagBit {
			flags = flags&^stateBit | bitIf(v != 0, stateBit)
		}
		dst = append(dst, flags)
	}
	switch l.value {
	case int16LE, uint16LE:
		dst = le.AppendUint16(dst, uint16(int64(v)))
	case int32LE, uint32LE:
		dst = le.AppendUint32(dst, uint32(int64(v)))
	case float32LE:
		dst = le.AppendUint32(dst, math.Float32bits(float32(v)))
	case float64LE:
		dst = le.AppendUint64(dst, math.Float64bits(v))
	case relayBlock:
		dst = append(dst, byte(v), 1, 0, 0, 0, 0, 0, 0, 0, 0)
	}
	if l.time {
		dst = le.AppendUint64(dst, uint64(max(p.Time.UnixMilli(), 0)))
		dst = dst[:len(dst)-8+timeSize]
	}
	if l.status {
		dst = append(dst, p.Flags)
	}
	return dst
}

// fit returns the nearest value that n holds, and whether v was out of range.
func (n number) fit(v float64) (float64, bool) {
	var low, high float64
	switch n {
	case int16LE:
		v, low, high = math.Round(v), math.MinInt16, math.MaxInt16
	case int32LE:
		v, low, high = math.Round(v), math.MinInt32, math.MaxInt32
	case float32LE:
		low, high = -math.MaxFloat32, math.MaxFloat32
	case uint16LE, uint32LE:
		if v = math.Mod(math.Round(v), 1<<32); v >= 0 {
			return v, false
		}
		return 0, false
	default:
		return v, false
	}
	if math.IsNaN(v) {
		return 0, true
	}
	return min(max(v, low), high), v < low || v > high
}

// parse fills in p from the bytes of one object.
func (l layout) parse(p *Point, b []byte) {
	if l.flags {
		p.Flags, b = b[0], b[1:]
	}
	switch l.value {
	case flagBit:
		p.Value, p.Flags = float64(p.Flags>>7), p.Flags&^stateBit
	case int16LE:
		p.Value = float64(int16(le.Uint16(b)))
	case int32LE:
		p.Value = float64(int32(le.Uint32(b)))
	case uint16LE:
		p.Value = float64(le.Uint16(b))
	case uint32LE:
		p.Value = float64(le.Uint32(b))
	case float32LE:
		p.Value = float64(math.Float32frombits(le.Uint32(b)))
	case float64LE:
		p.Value = math.Float64frombits(le.Uint64(b))
	case relayBlock:
		p.Value = float64(b[0])
	}
	b = b[numberSizes[l.value]:]
	if l.time {
		p.Time = time.UnixMilli(int64(le.Uint32(b)) | int64(le.Uint16(b[4:]))<<32).UTC()
	}
	if l.status {
		p.Flags = b[0]
	}
}
