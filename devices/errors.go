package devices

import (
	"context"
	"errors"
	"fmt"

	"lampgate/fieldproto"
	"lampgate/tables"
)

// Codes for faults that appendix A.2 has none for.
const (
	// CodeLinkDown means that the module could not be reached, and nothing was written.
	CodeLinkDown fieldproto.Code = 404
	// CodeExpired means that the request's context ended before its turn.
	CodeExpired fieldproto.Code = 408
	// CodeBadTable means that the device's table breaks the standard.
	CodeBadTable fieldproto.Code = 502
	// CodeUnconfirmed means that a write may or may not have reached the device.
	CodeUnconfirmed fieldproto.Code = 504
)

// An Error is why a request failed. Every error of a request is one.
type Error struct {
	Code fieldproto.Code
	Err  error
}

func (e *Error) Error() string { return e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

func errorf(code fieldproto.Code, format string, args ...any) *Error {
	return &Error{code, fmt.Errorf(format, args...)}
}

// codeError is a result code with the sentence that goes with it.
func codeError(code fieldproto.Code) *Error { return &Error{code, errors.New(code.String())} }

func expired(ctx context.Context) *Error {
	return errorf(CodeExpired, "request ended while it waited: %w", context.Cause(ctx))
}

func (m *Monitor) notListed(device tables.Address) *Error {
	for _, mod := range m.modules {
		if !mod.hasList {
			return errorf(fieldproto.CodeUnknownDevice, "no module lists device %v, but the list of %q has not been read: its link is %v",
				device, mod.Name, mod.status.State)
		}
	}
	return errorf(fieldproto.CodeUnknownDevice, "no module lists device %v", device)
}

// asError gives any error of a request its code.
func asError(err error) *Error {
	if own, ok := errors.AsType[*Error](err); ok || err == nil {
		return own
	}
	if refusal, ok := errors.AsType[*fieldproto.Error](err); ok {
		return &Error{refusal.Code, err}
	}
	switch {
	case errors.Is(err, tables.ErrMalformed), errors.Is(err, fieldproto.ErrBadConfirm):
		return &Error{CodeBadTable, err}
	case errors.Is(err, tables.ErrUnknown), errors.Is(err, tables.ErrReadOnly), errors.Is(err, tables.ErrValue):
		return &Error{fieldproto.CodeBadValue, err}
	case errors.Is(err, context.Canceled):
		return errorf(CodeLinkDown, "the link to the module failed or was closed")
	}
	return &Error{CodeLinkDown, err}
}

// unreachable reports whether the module tried, and could not reach the device.
func (e *Error) unreachable() bool {
	return e != nil && fieldproto.CodeUnknownDevice <= e.Code && e.Code <= fieldproto.CodeDeviceTimeout
}

// fromDevice reports whether the device itself refused.
func (e *Error) fromDevice() bool { return e != nil && e.Code.FromDevice() && !e.unreachable() }

// errBuffers means that the buffers are not as we left them, which a reset mends.
var errBuffers = errors.New("mapping buffer out of step")

// linkFault reports whether err is a failed communication in the sense of 5.2.3.
func linkFault(err error) bool {
	return errors.Is(err, fieldproto.ErrNoAck) || errors.Is(err, fieldproto.ErrTimeout) || errors.Is(err, fieldproto.ErrClosed)
}
