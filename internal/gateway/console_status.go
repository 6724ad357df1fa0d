package gateway

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"time"

	"lampgate/devices"
	"lampgate/internal/console/api"
	"lampgate/internal/trace"
	"lampgate/wan"
)

// A view is the gateway as the JSON API sees it. It gathers each answer when it
// is asked.
type view struct{ *Gateway }

func (v view) Start(ctx context.Context, r wan.Request) func() wan.Reply {
	return v.handler.Start(ctx, r)
}

func (v view) Status() api.Status {
	health := v.store.Health()
	s := api.Status{
		ID: v.cfg.Gateway.ID, Version: v.opts.Version,
		Time: v.shown(v.now()), ClockGood: v.clock.Good(), Uptime: int64(time.Since(v.started).Seconds()),
		Store: api.Store{
			Error: errorText(health.Err), Damage: errorText(health.Damage),
			FileBytes: health.FileBytes, WrittenBytes: health.WrittenBytes,
		},
		Devices: v.census(), Load: v.load(), Dreams: v.dreamsStatus(),
	}
	s.Faults, s.FaultCounts = v.openFaults()
	for i, m := range v.monitor.Modules() {
		s.Links = append(s.Links, v.linkStatus(v.links[i], m))
	}
	if v.uplink != nil {
		s.Broker = new(v.uplink.Status())
	}
	return s
}

func (v view) linkStatus(link devices.Module, m devices.ModuleStatus) api.Link {
	l := api.Link{
		Name: m.Name, State: m.State.String(), Since: v.shown(m.Since), Error: errorText(m.Err),
		Model: m.Info.Model, Devices: m.Devices, Backlog: m.Backlog,
		Errors: map[string]uint64{"failures": m.Failures, "bad_tables": m.BadTables},
	}
	if c := link.Link.Counters; c != nil {
		l.Sent, l.Received = c.FramesSent.Load(), c.FramesReceived.Load()
		l.Errors["bad_frames"], l.Errors["retries"] = c.BadFrames.Load(), c.Retries.Load()
		l.Errors["no_acks"], l.Errors["timeouts"] = c.NoAcks.Load(), c.Timeouts.Load()
		l.Errors["overloads"], l.Errors["strays"] = c.Overloads.Load(), c.Strays.Load()
	}
	v.modbus.amend(&l)
	return l
}

// shown returns a time as the API gives it. The zero time stays zero.
func (v view) shown(t time.Time) time.Time {
	return t.Truncate(time.Second).In(v.cfg.Gateway.Location)
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func (v view) Frames(ctx context.Context, link string) (iter.Seq[api.Frame], error) {
	var names []string
	for _, l := range v.links {
		names = append(names, l.Name)
	}
	if v.cfg.Dreams != nil {
		names = append(names, "dreams")
	}
	if link != "" && !slices.Contains(names, link) {
		return nil, fmt.Errorf("there is no link %.80q: expected one of %q", link, names)
	}
	frames, stop := v.traces.Watch()
	context.AfterFunc(ctx, stop)
	return func(yield func(api.Frame) bool) {
		missed := 0
		for {
			select {
			case <-ctx.Done():
				return
			case f := <-frames:
				if missed += f.Skipped; link != "" && f.Link != link {
					continue
				}
				if !yield(explained(f, missed)) {
					return
				}
				missed = 0
			}
		}
	}, nil
}

func explained(f trace.Frame, missed int) api.Frame {
	e, err := f.Explain()
	frame := api.Frame{
		Time: f.Time, Link: f.Link, Direction: f.Direction.String(), Hex: fmt.Sprintf("% X", f.Bytes),
		Summary: e.Summary, Error: errorText(err), Missed: uint64(missed),
	}
	for _, field := range e.Fields {
		frame.Fields = append(frame.Fields, api.Field{Name: field.Name, Hex: fmt.Sprintf("% X", field.Bytes), Meaning: field.Meaning})
	}
	return frame
}
