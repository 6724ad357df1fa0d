package dnp3

import (
	"errors"
	"fmt"
	"strings"
)

// A Function is an application layer function code.
type Function uint8

// The functions that an outstation of this package acts on or sends.
const (
	Confirm             Function = 0
	Read                Function = 1
	Write               Function = 2
	Select              Function = 3
	Operate             Function = 4
	DirectOperate       Function = 5
	DirectOperateNoAck  Function = 6
	EnableUnsolicited   Function = 20
	DisableUnsolicited  Function = 21
	DelayMeasure        Function = 23
	RecordCurrentTime   Function = 24
	Response            Function = 129
	UnsolicitedResponse Function = 130
)

var functionNames = map[Function]string{
	0: "CONFIRM", 1: "READ", 2: "WRITE", 3: "SELECT", 4: "OPERATE", 5: "DIRECT_OPERATE", 6: "DIRECT_OPERATE_NR",
	7: "IMMED_FREEZE", 8: "IMMED_FREEZE_NR", 9: "FREEZE_CLEAR", 10: "FREEZE_CLEAR_NR", 11: "FREEZE_AT_TIME",
	12: "FREEZE_AT_TIME_NR", 13: "COLD_RESTART", 14: "WARM_RESTART", 20: "ENABLE_UNSOLICITED",
	21: "DISABLE_UNSOLICITED", 22: "ASSIGN_CLASS", 23: "DELAY_MEASURE", 24: "RECORD_CURRENT_TIME",
	32: "AUTHENTICATE_REQ", 33: "AUTH_REQ_NO_ACK", 129: "RESPONSE", 130: "UNSOLICITED_RESPONSE", 131: "AUTHENTICATE_RESP",
}

// String returns the function's name in IEEE 1815.
func (f Function) String() string { return nameOf(functionNames, f, "function") }

func nameOf[K ~uint8](names map[K]string, k K, kind string) string {
	if name, ok := names[k]; ok {
		return name
	}
	return fmt.Sprintf("%s %d", kind, uint8(k))
}

func (f Function) isResponse() bool { return f >= Response && f <= 131 }

// unanswered reports whether f forbids a response, even one that refuses it.
func (f Function) unanswered() bool {
	return f == DirectOperateNoAck || f == 8 || f == 10 || f == 12 || f == 33
}

// IIN holds the internal indications: IIN1 in the low byte, IIN2 in the high.
type IIN uint16

// The indications that an outstation of this package sets.
const (
	Class1Events   IIN = 1 << 1
	Class2Events   IIN = 1 << 2
	Class3Events   IIN = 1 << 3
	DeviceRestart  IIN = 1 << 7
	NoFunction     IIN = 1 << 8
	ObjectUnknown  IIN = 1 << 9
	ParameterError IIN = 1 << 10
	EventOverflow  IIN = 1 << 11
)

// String names the bits that are set.
func (i IIN) String() string {
	return bitNames(uint(i), "broadcast", "class 1 events", "class 2 events", "class 3 events", "need time",
		"local control", "device trouble", "device restart", "function not supported", "object unknown",
		"parameter error", "event buffer overflow", "already executing", "configuration corrupt", "IIN2.6", "IIN2.7")
}

// bitNames lists the names of the bits set, given from bit 0. It passes over
// bits whose name is empty.
func bitNames(bits uint, names ...string) string {
	var set []string
	for i, name := range names {
		if bits>>i&1 != 0 && name != "" {
			set = append(set, name)
		}
	}
	if set == nil {
		return "none"
	}
	return strings.Join(set, ", ")
}

// The application control byte.
const (
	appFIR = 0x80
	appFIN = 0x40
	appCON = 0x20
	appUNS = 0x10
	appSeq = 0x0F
)

// maxObjects is the room for objects in a response.
const maxObjects = MaxFragment - 4

// A Fragment is an application layer fragment.
type Fragment struct {
	First, Final bool
	NeedsConfirm bool
	Unsolicited  bool
	Seq          uint8 // modulo 16
	Function     Function
	IIN          IIN    // in responses only
	Objects      []byte // see [AppendPoints] and [ParsePoints]
}

// ParseFragment reads a fragment's header. The result's Objects are part of b.
func ParseFragment(b []byte) (Fragment, error) {
	if len(b) < 2 {
		return Fragment{}, errors.New("the fragment ends before its function code")
	}
	f := Fragment{
		First: b[0]&appFIR != 0, Final: b[0]&appFIN != 0,
		NeedsConfirm: b[0]&appCON != 0, Unsolicited: b[0]&appUNS != 0,
		Seq: b[0] & appSeq, Function: Function(b[1]), Objects: b[2:],
	}
	if f.Function.isResponse() {
		if len(b) < 4 {
			return Fragment{}, errors.New("the response ends before its internal indications")
		}
		f.IIN, f.Objects = IIN(le.Uint16(b[2:])), b[4:]
	}
	return f, nil
}

// Append appends the fragment's bytes.
func (f Fragment) Append(dst []byte) []byte {
	control := f.Seq&appSeq | bitIf(f.First, appFIR) | bitIf(f.Final, appFIN) |
		bitIf(f.NeedsConfirm, appCON) | bitIf(f.Unsolicited, appUNS)
	dst = append(dst, control, byte(f.Function))
	if f.Function.isResponse() {
		dst = le.AppendUint16(dst, uint16(f.IIN))
	}
	return append(dst, f.Objects...)
}

func bitIf(set bool, bit byte) byte {
	if set {
		return bit
	}
	return 0
}
