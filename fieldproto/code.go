package fieldproto

import (
	"errors"
	"fmt"
)

// A Code is a result code of appendix A.2. It is wider than the byte on the
// wire so that users can number faults of their own above 255.
type Code uint16

// The module gives the codes below 0x40 of itself. Those from 0x41 are the
// outcome of a mapping, and concern one device.
const (
	CodeOK            Code = 0x00
	CodeMalformed     Code = 0x01
	CodeTryAgain      Code = 0x02
	CodeBadLength     Code = 0x03
	CodeNoTable       Code = 0x04
	CodeOutOfRange    Code = 0x05
	CodeBadValue      Code = 0x06
	CodeUnknownDevice Code = 0x41
	CodeFieldDown     Code = 0x42
	CodeDeviceTimeout Code = 0x43

	CodeDeviceMalformed  Code = 0x44
	CodeDeviceNoTable    Code = 0x45
	CodeDeviceOutOfRange Code = 0x46
	CodeDeviceBadValue   Code = 0x47

	CodeBufferBusy Code = 0xFF
)

var sentences = map[Code]string{
	CodeOK:               "success",
	CodeMalformed:        "module did not understand the command or failed inside; check its firmware version",
	CodeTryAgain:         "module is overloaded; try again, and poll less often if it persists",
	CodeBadLength:        "module refused the length as zero or too long; check its MAX.LEN and MAP.SIZE",
	CodeNoTable:          "module has no such table or buffer; check its firmware version and MAP.CAP",
	CodeOutOfRange:       "offset is outside the module's table; check its firmware version",
	CodeBadValue:         "module refused the value as invalid or read-only; check what was written",
	CodeUnknownDevice:    "device is not registered with the module or not connected; check its address and pairing",
	CodeFieldDown:        "module's field network interface has failed; check its coupler or antenna, or restart it",
	CodeDeviceTimeout:    "device did not answer; check its power and its wiring or signal",
	CodeDeviceMalformed:  "device did not understand the request; check its firmware version",
	CodeDeviceNoTable:    "device has no such endpoint; check the endpoint number",
	CodeDeviceOutOfRange: "offset is outside the device's table; check that the endpoint has the cluster it lists",
	CodeDeviceBadValue:   "device refused the value as invalid or read-only; check what was written",
	CodeBufferBusy:       "mapping buffer is still busy; wait for it, or reset the module",
}

// String says what happened and what to check.
func (c Code) String() string {
	if s, ok := sentences[c]; ok {
		return s
	}
	return fmt.Sprintf("code 0x%02X is not in the standard; ask the module's maker", uint16(c))
}

// FromDevice reports whether c is the failure of a mapping, which says nothing
// against the link.
func (c Code) FromDevice() bool {
	return CodeUnknownDevice <= c && c <= CodeDeviceBadValue
}

// An Error is a module's refusal of a command. The link is sound.
type Error struct {
	Command Command
	Code    Code
}

func (e *Error) Error() string {
	return fmt.Sprintf("%v: %v (0x%02X)", e.Command, e.Code, uint16(e.Code))
}

// A command that fails with one of these may have been executed, unless the
// error also matches [ErrNotSent].
var (
	// ErrNoAck means that no transmission of a frame was acknowledged.
	ErrNoAck = errors.New("module does not acknowledge; check its power, the cable, the baud rate and the CRC")
	// ErrTimeout means that no confirm came within SESSION_TIMEOUT.
	ErrTimeout = errors.New("module did not confirm within the session time-out; check the link, or restart the module")
	// ErrClosed means that the stream has ended.
	ErrClosed = errors.New("link is closed")
	// ErrBadConfirm means that a read was confirmed with no data, or with more
	// than was asked for.
	ErrBadConfirm = errors.New("module confirmed with the wrong amount of data; check its firmware version")
)

// ErrNotSent is wrapped, beside the cause, in the error of a command that the
// module never took on. It is safe to send such a command again, even a toggle.
var ErrNotSent = errors.New("not sent")

func notSent(cause error) error { return fmt.Errorf("%w: %w", ErrNotSent, cause) }
