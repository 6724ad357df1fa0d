package gateway

import (
	"context"
	"errors"

	"lampgate/devices"
	"lampgate/wan"
)

// fieldHandler carries out requests on the devices, and knows nothing of programs.
type fieldHandler struct{ *Gateway }

func (h fieldHandler) Start(ctx context.Context, r wan.Request) func() wan.Reply {
	if r.Programs || r.Resume {
		return answer(r.Refuse(wan.CodeUnsupported, "no program is in control here"))
	}
	ctx, cancel := h.untilExpiry(ctx, r)
	begin := h.startOne
	if r.Group != "" {
		begin = h.startGroup
	}
	wait := begin(ctx, r)
	return func() wan.Reply {
		defer cancel()
		return wait()
	}
}

var errExpired = errors.New("it expired")

// untilExpiry keeps a request that expires while it waits for the line from being carried out.
func (h fieldHandler) untilExpiry(ctx context.Context, r wan.Request) (context.Context, context.CancelFunc) {
	if r.Expires.IsZero() || !h.clock.Good() {
		return ctx, func() {}
	}
	return context.WithTimeoutCause(ctx, r.Expires.Sub(h.clock.Now()), errExpired)
}

func (h fieldHandler) startOne(ctx context.Context, r wan.Request) func() wan.Reply {
	address, ok := h.roster.Resolve(r.Device)
	if !ok {
		return answer(r.Refuse(wan.CodeNoDevice, "%q is neither a device's name nor an address", r.Device))
	}
	r.Device = address.String()
	ref := devices.Ref{Device: address, Endpoint: r.Endpoint}
	var call *devices.Call
	if r.Verb == wan.Get {
		h.modbus.refresh(address)
		call = h.monitor.StartGet(ctx, ref, r.Names...)
	} else {
		call = h.monitor.StartSet(ctx, ref, r.Attrs)
	}
	return func() wan.Reply {
		state, err := call.Wait()
		if err != nil {
			return r.Refuse(replyCode(err), "%v", err)
		}
		reply := r.Confirm()
		if r.Verb == wan.Get {
			reply.Attrs = state.Attrs
		}
		return reply
	}
}

func (h fieldHandler) startGroup(ctx context.Context, r wan.Request) func() wan.Reply {
	members, ok := h.roster.Members(r.Group, h.monitor.Addresses)
	if !ok {
		return answer(r.Refuse(wan.CodeNoGroup, "there is no group %q", r.Group))
	}
	call := h.monitor.StartGroupSet(ctx, members, r.Attrs)
	return func() wan.Reply {
		result, err := call.Wait()
		if err != nil {
			return r.Refuse(replyCode(err), "%v", err)
		}
		failed := make([]wan.Failure, len(result.Failed))
		for i, f := range result.Failed {
			failed[i] = wan.Failure{Device: f.Device, Endpoint: f.Endpoint, Code: replyCode(f.Err), Error: f.Err.Error()}
		}
		return r.Confirm().Tally(len(result.OK), failed)
	}
}

// answer is the wait for a reply that is already known.
func answer(reply wan.Reply) func() wan.Reply { return func() wan.Reply { return reply } }

// replyCode returns the central server's code for an error of the monitor.
func replyCode(err error) wan.Code {
	failure, ok := errors.AsType[*devices.Error](err)
	if !ok {
		return wan.CodeMalformed
	}
	switch failure.Code {
	case devices.CodeLinkDown:
		return wan.CodeLinkDown
	case devices.CodeExpired:
		if errors.Is(err, errExpired) {
			return wan.CodeExpired
		}
		return wan.CodeBusy // the gateway is stopping, or whoever asked has gone
	case devices.CodeUnconfirmed:
		return wan.CodeInterrupted
	case devices.CodeBadTable:
		return wan.CodeBadTable
	}
	return wan.Code(failure.Code)
}
