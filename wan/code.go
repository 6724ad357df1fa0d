package wan

// A Code says why a request failed. Up to 255 it is a result code of the
// standard's appendix A.2, whether the gateway or the field gave it.
type Code uint16

// The standard's codes that the gateway gives by itself.
const (
	CodeMalformed  Code = 0x01 // also any fault with no better code
	CodeBusy       Code = 0x02
	CodeTooLarge   Code = 0x03
	CodeBadValue   Code = 0x06 // out of range, read-only, or no such attribute
	CodeNoDevice   Code = 0x41
	CodeLinkDown   Code = 0x42
	CodeNoAnswer   Code = 0x43
	CodeNoEndpoint Code = 0x45
)

// Codes for faults that the standard has none for.
const (
	CodeRetained    Code = 256 // the broker replayed the request
	CodeExpired     Code = 257
	CodeNoGroup     Code = 258
	CodeGroupFailed Code = 259 // see [Reply.Failed]
	CodeInterrupted Code = 260 // given up on, so it may or may not have happened
	CodeNotStored   Code = 261 // the disk failed
	CodeUnsupported Code = 262 // the gateway is not set up for such a request
	CodeBadTable    Code = 263 // the device's table breaks the standard
)

// An Error is a reason to refuse a request.
type Error struct {
	Code Code
	Text string
}

func (e *Error) Error() string { return e.Text }
