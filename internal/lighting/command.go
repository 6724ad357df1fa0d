package lighting

import (
	"slices"
	"strings"

	"lampgate/tables"
	"lampgate/wan"
)

// A command is one request's part in one lamp. It becomes an override only
// once the request has succeeded there.
type command struct {
	lamp   *lamp
	writes []write // with no toggle; none for a resume
	level  int     // for [AttrTarget], or else -1

	done, ok bool
	lease    lease
}

// newCommand returns what r does to l, or nil if it does nothing.
func newCommand(l *lamp, r wan.Request) *command {
	cmd := &command{lamp: l, level: -1}
	addressed := func(endpoint uint8) bool { return r.Group != "" || r.Endpoint == endpoint }
	for _, o := range l.outputs {
		if addressed(o.endpoint) && o.takes(r.Attrs) {
			cmd.writes = append(cmd.writes, write{l.ref(o.endpoint), l.untoggled(o, r.Attrs)})
		}
	}
	for _, t := range l.timers {
		if addressed(t.endpoint) && timerTakes(r.Attrs) {
			cmd.writes = append(cmd.writes, write{l.ref(t.endpoint), r.Attrs})
		}
	}
	if len(cmd.writes) == 0 {
		return nil
	}
	return cmd
}

func timerTakes(attrs tables.Attrs) bool {
	for name := range attrs {
		if name != "CLOCK" && name != "DATA" {
			return false
		}
	}
	return true
}

// untoggled replaces a toggle by its outcome, which is what an override must keep.
func (l *lamp) untoggled(o output, attrs tables.Attrs) tables.Attrs {
	if text, _ := attrs["SWITCH"].Text(); !strings.EqualFold(text, "toggle") {
		return attrs
	}
	if o.belief == unknown {
		o = o.at(l.target.Level)
	}
	for _, cmd := range l.commands {
		for _, w := range cmd.writes {
			if w.ref.Endpoint == o.endpoint && (cmd.ok || !cmd.done) {
				o.put(w.attrs)
			}
		}
	}
	return tables.Attrs{"SWITCH": tables.Bool(!o.lit())}
}

// lights reports whether the command is for a switch or a dimmer.
func (cmd *command) lights() bool {
	return len(cmd.writes) > 0 && cmd.lamp.outputs.find(cmd.writes[0].ref.Endpoint) != nil
}

// overrides reports whether the command would override a rule.
func (cmd *command) overrides() bool { return cmd.lights() && !cmd.lamp.zone.rules.Empty() }

// finish ends a command. Those of one lamp may end in any order, since its
// endpoints are written side by side, but they count in the order of arrival.
func (c *Controller) finish(cmd *command) {
	l := cmd.lamp
	cmd.done = true
	if cmd.ok {
		for _, later := range l.commands[slices.Index(l.commands, cmd):] {
			if later.ok {
				c.apply(later)
			}
		}
	}
	for len(l.commands) > 0 && l.commands[0].done {
		l.commands = slices.Delete(l.commands, 0, 1)
	}
	if len(l.commands) == 0 {
		l.commands = nil
		c.urge(&l.lighting)
	}
}

func (c *Controller) apply(cmd *command) {
	l := cmd.lamp
	if len(cmd.writes) == 0 {
		c.setOverride(l.address, nil)
		return
	}
	if cmd.overrides() {
		if o := c.overrideOf(cmd); !o.same(c.overrides[l.address]) {
			c.setOverride(l.address, o)
		}
	}
	for _, w := range cmd.writes {
		l.assume(w)
		if t := l.timer(w.ref.Endpoint); t != nil {
			t.leftUntil = cmd.lease.born.Add(handsOff)
		}
	}
}

func (c *Controller) overrideOf(cmd *command) *override {
	if cmd.level >= 0 {
		return &override{Level: cmd.level, lease: cmd.lease}
	}
	l := cmd.lamp
	p := c.wanted(l)
	for _, w := range cmd.writes {
		p.find(w.ref.Endpoint).put(w.attrs)
	}
	full := l.zone.full
	if full == 0 {
		full = 100
	}
	p.follow(*p.find(cmd.writes[0].ref.Endpoint), full)
	return newOverride(p, cmd.lease)
}
