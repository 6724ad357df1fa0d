package gateway

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"lampgate/tables"
	"lampgate/wan"
)

// addRequestLog logs each command with its source and its outcome. It wraps
// the handler last, so that nothing passes it by.
func (g *Gateway) addRequestLog() error {
	inner := g.handler
	g.handler = wan.HandlerFunc(func(ctx context.Context, r wan.Request) func() wan.Reply {
		wait := inner.Start(ctx, r)
		return func() wan.Reply {
			reply := wait()
			g.logRequest(ctx, r, reply)
			return reply
		}
	})
	return nil
}

func (g *Gateway) logRequest(ctx context.Context, r wan.Request, reply wan.Reply) {
	level := slog.LevelInfo
	if r.Verb == wan.Get {
		level = slog.LevelDebug
	}
	if !g.log.Enabled(ctx, level) {
		return
	}
	attrs := []slog.Attr{slog.String("source", r.Source), slog.String("topic", topic(r))}
	if len(r.Attrs) > 0 {
		attrs = append(attrs, slog.String("attrs", brief(r.Attrs)))
	}
	if r.For != 0 {
		attrs = append(attrs, slog.Duration("for", r.For))
	}
	if r.Resume {
		attrs = append(attrs, slog.Bool("resume", true))
	}
	if reply.Code != 0 {
		g.log.LogAttrs(ctx, level, "command failed", append(attrs, slog.Int("code", int(reply.Code)), slog.String("err", reply.Error))...)
		return
	}
	g.log.LogAttrs(ctx, level, "command done", attrs...)
}

func topic(r wan.Request) string {
	switch {
	case r.Programs:
		return r.Verb.String() + "/gateway/programs"
	case r.Group != "":
		return "set/group/" + r.Group
	}
	return fmt.Sprintf("%v/%s/%d", r.Verb, r.Device, r.Endpoint)
}

// brief cuts attributes to a length that a log line can bear.
func brief(attrs tables.Attrs) string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(attrs)) {
		pairs = append(pairs, name+"="+attrs[name].String())
	}
	return fmt.Sprintf("%.200s", strings.Join(pairs, " "))
}
