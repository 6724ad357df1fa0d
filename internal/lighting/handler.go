package lighting

import (
	"context"
	"encoding/json"
	"maps"
	"math"
	"slices"
	"time"

	"lampgate/internal/roster"
	"lampgate/tables"
	"lampgate/wan"
)

// handsOff is how long a timer that someone has set is left as it is.
const handsOff = 24 * time.Hour

// Start implements [wan.Handler]. A set that succeeds on a lamp with rules becomes its override.
func (c *Controller) Start(ctx context.Context, r wan.Request) func() wan.Reply {
	if r.Verb == wan.Get && !r.Programs {
		return c.cfg.Field.Start(ctx, r)
	}
	c.starting.Lock()
	defer c.starting.Unlock()
	if r.Programs {
		return c.startDocument(ctx, r)
	}
	c.mu.Lock()
	s, refusal := c.admit(r)
	c.mu.Unlock()
	if refusal != nil {
		return func() wan.Reply { return s.request.Refuse(refusal.Code, "%s", refusal.Text) }
	}
	restored := c.startWrites(context.WithoutCancel(ctx), s.restores, time.Time{})
	var wait func() wan.Reply
	switch {
	case r.Resume:
		wait = func() wan.Reply { return s.request.Confirm().Tally(s.resumed, nil) }
	case s.level >= 0:
		wait = c.startLevel(ctx, s)
	default:
		wait = c.cfg.Field.Start(ctx, r)
	}
	return func() wan.Reply {
		restored()
		return c.conclude(s, wait())
	}
}

// A setting is a set that has been admitted.
type setting struct {
	request  wan.Request // with its device resolved
	members  []tables.Address
	level    int // for [AttrTarget], or else -1
	commands []*command
	restores []write       // of the blinks that it cuts short
	missing  []wan.Failure // members that no module lists
	resumed  int           // endpoints
}

// admit takes the lamps that r is for out of the hands of their rules.
func (c *Controller) admit(r wan.Request) (*setting, *wan.Error) {
	s := &setting{request: r}
	if refusal := c.resolve(s); refusal != nil {
		return s, refusal
	}
	if r.Resume {
		return s, c.resume(s)
	}
	var refusal *wan.Error
	if s.level, refusal = levelOf(r.Attrs); refusal != nil {
		return s, refusal
	}
	for _, address := range s.members {
		switch l := c.lamps[address]; {
		case c.listed[address] == nil:
			s.missing = append(s.missing, wan.Failure{Device: address, Code: wan.CodeNoDevice, Error: "no module lists device " + address.String()})
		case l == nil:
		case s.level < 0:
			if cmd := newCommand(l, r); cmd != nil {
				s.commands = append(s.commands, cmd)
			}
		case len(l.outputs) > 0:
			s.commands = append(s.commands, &command{lamp: l, level: s.level, writes: l.writes(l.outputs.at(s.level))})
		}
	}
	switch {
	case s.level >= 0 && len(s.commands)+len(s.missing) == 0:
		return s, &wan.Error{Code: wan.CodeBadValue, Text: AttrTarget + " needs a lamp: a device with a switch or a dimmer"}
	case r.For != 0 && !slices.ContainsFunc(s.commands, (*command).overrides) && (len(s.commands) > 0 || len(s.missing) == 0):
		return s, &wan.Error{Code: wan.CodeUnsupported, Text: `"for" needs the switch or dimmer of a lamp with a program to return to`}
	}
	for _, cmd := range s.commands {
		l := cmd.lamp
		l.commands = append(l.commands, cmd)
		if cmd.lights() {
			s.restores = append(s.restores, l.stopBlink()...)
		}
	}
	return s, nil
}

func (c *Controller) resolve(s *setting) *wan.Error {
	r := &s.request
	if r.Group == roster.All && r.Resume { // also the lamps that are not listed now
		s.members = slices.AppendSeq(slices.Collect(maps.Keys(c.overrides)), maps.Keys(c.lamps))
		slices.Sort(s.members)
		s.members = slices.Compact(s.members)
		return nil
	}
	if r.Group != "" {
		var refusal *wan.Error
		s.members, refusal = c.members(r.Group)
		return refusal
	}
	address, ok := c.cfg.Roster.Resolve(r.Device)
	if !ok {
		return refusef(wan.CodeNoDevice, "%q is neither a device's name nor an address", r.Device)
	}
	r.Device, s.members = address.String(), []tables.Address{address}
	return nil
}

// members returns a group's devices; for "all", only those that may be lamps.
func (c *Controller) members(group string) ([]tables.Address, *wan.Error) {
	members, ok := c.cfg.Roster.Members(group, func() []tables.Address { return slices.Sorted(maps.Keys(c.lamps)) })
	if !ok {
		return nil, refusef(wan.CodeNoGroup, "there is no group %q", group)
	}
	return members, nil
}

// levelOf returns the value of [AttrTarget], or -1 if attrs has none.
func levelOf(attrs tables.Attrs) (int, *wan.Error) {
	value, has := attrs[AttrTarget]
	if !has {
		return -1, nil
	}
	level, ok := value.Number()
	if !ok || level < 0 || level > 100 || level != math.Trunc(level) || len(attrs) > 1 {
		return 0, refusef(wan.CodeBadValue, "%s: expected a whole number from 0 to 100, and no other attribute", AttrTarget)
	}
	return int(level), nil
}

func (c *Controller) resume(s *setting) *wan.Error {
	ruled := false
	for _, address := range s.members {
		switch l := c.lamps[address]; {
		case l != nil && len(l.outputs) > 0 && !l.zone.rules.Empty():
			cmd := &command{lamp: l, ok: true}
			l.commands = append(l.commands, cmd) // behind any set that is under way
			c.finish(cmd)
			ruled, s.resumed = true, s.resumed+len(l.outputs)
		case c.overrides[address] != nil:
			c.setOverride(address, nil)
			ruled = true
		}
	}
	switch {
	case ruled:
		return nil
	case s.request.Group == "" && c.listed[s.members[0]] == nil:
		return refusef(wan.CodeNoDevice, "no module lists device %v", s.members[0])
	}
	return refusef(wan.CodeUnsupported, "there is no lamp with a program to resume")
}

// startLevel writes every output of the setting's lamps.
func (c *Controller) startLevel(ctx context.Context, s *setting) func() wan.Reply {
	var writes []write
	for _, cmd := range s.commands {
		writes = append(writes, cmd.writes...)
	}
	wait := c.startWrites(ctx, writes, s.request.Expires)
	return func() wan.Reply {
		ok, failed := 0, s.missing
		for i, reply := range wait() {
			if ref := writes[i].ref; reply.Code != 0 {
				failed = append(failed, wan.Failure{Device: ref.Device, Endpoint: ref.Endpoint, Code: reply.Code, Error: reply.Error})
			} else {
				ok++
			}
		}
		switch r := s.request; {
		case r.Group != "":
			return r.Confirm().Tally(ok, failed)
		case len(failed) > 0 && ok > 0:
			return r.Refuse(failed[0].Code, "only a part was written: endpoint %d: %s", failed[0].Endpoint, failed[0].Error)
		case len(failed) > 0:
			return r.Refuse(failed[0].Code, "%s", failed[0].Error)
		default:
			return r.Confirm()
		}
	}
}

// An OverrideNote is what a reply's Document says of the overrides that its request made.
type OverrideNote struct {
	Overridden int    `json:"overridden,omitempty"` // lamps
	Until      string `json:"until,omitempty"`      // the earliest end
	Stored     *bool  `json:"stored,omitempty"`     // only ever false
}

// conclude makes overrides where the reply reports success, and stores them before it is sent.
func (c *Controller) conclude(s *setting, reply wan.Reply) wan.Reply {
	note := c.finishAll(s, reply)
	if note.Overridden == 0 && !s.request.Resume {
		return reply
	}
	c.rethink.raise()
	if err := c.cfg.Store.Flush(); err != nil {
		note.Stored = new(false)
	}
	if note != (OverrideNote{}) {
		reply.Document, _ = json.Marshal(note) // it cannot fail
	}
	return reply
}

func (c *Controller) finishAll(s *setting, reply wan.Reply) (note OverrideNote) {
	if len(s.commands) == 0 {
		return note
	}
	failed := make(map[tables.Address]bool, len(reply.Failed))
	for _, f := range reply.Failed {
		failed[f.Device] = true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.decide() // so that the next step is not one that has just passed
	leaseIn := c.leases(s.request.For, c.now())
	var until time.Time
	for _, cmd := range s.commands {
		cmd.lamp.zone = c.zones.of(cmd.lamp.address) // it may have left the lists, and missed new rules
		cmd.ok = (reply.Code == 0 || reply.Code == wan.CodeGroupFailed) && !failed[cmd.lamp.address]
		if cmd.lease = leaseIn(cmd.lamp.zone); cmd.ok && cmd.overrides() {
			if note.Overridden++; until.IsZero() || cmd.lease.Until.Before(until) {
				until = cmd.lease.Until
			}
		}
		c.finish(cmd)
	}
	if !until.IsZero() {
		note.Until = c.stamp(until)
	}
	return note
}
