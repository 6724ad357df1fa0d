package lighting

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"lampgate/internal/lighting/program"
	"lampgate/internal/tomlfile"
	"lampgate/wan"
)

const (
	pushedKey = "lighting/programs"
	maxFaults = 50 // in a reply
)

// pushed is the sections that the central server has set, by name. It is stored as JSON.
type pushed map[string]pushedSection

type pushedSection struct {
	Value json.RawMessage `json:"value"`
	// Wiring is a digest of the wiring's section that it replaced. Once that
	// differs, the wiring is the later word.
	Wiring string `json:"wiring"`
}

func (p pushed) document() program.Document {
	d := program.Document{}
	for name, section := range p {
		d[name] = section.Value
	}
	return d
}

func (p pushed) encode() []byte {
	value, _ := json.Marshal(p) // its values were JSON
	return value
}

func digest(section json.RawMessage) string { return fmt.Sprintf("%.16x", sha256.Sum256(section)) }

func (c *Controller) loadPushed() {
	if value, ok := c.cfg.Store.Get(pushedKey); ok {
		if err := json.Unmarshal(value, &c.pushed); err != nil {
			c.log.Error("the central server's programs are unreadable; the wiring file's apply", "err", err)
			c.pushed = nil
		}
	}
}

// Reload takes a new wiring. Each section that has changed in it since the
// central server replaced that section is the wiring's again.
func (c *Controller) Reload(w Wiring) {
	c.storing.Lock()
	defer c.storing.Unlock()
	c.wiring = w
	set, kept := &w.Set, maps.Clone(c.pushed)
	if len(kept) > 0 {
		wired := set.Document()
		maps.DeleteFunc(kept, func(name string, s pushedSection) bool { return s.Wiring != digest(wired[name]) })
	}
	if len(kept) > 0 {
		if merged, err := set.With(kept.document(), c.cfg.Site, c.cfg.Roster.Resolve); err == nil {
			set = merged
		} else {
			c.log.Warn("the central server's programs do not fit the new wiring", "err", err)
			clear(kept)
		}
	}
	displaced := slices.DeleteFunc(slices.Sorted(maps.Keys(c.pushed)), func(name string) bool { return kept[name].Value != nil })
	c.pushed = kept
	c.enforce(set)
	if len(kept) > 0 {
		c.log.Info("the central server's sections apply, and not the wiring file's", "sections", slices.Sorted(maps.Keys(kept)))
	}
	if len(displaced) > 0 {
		c.log.Warn("the wiring file has changed, and replaces what the central server set", "sections", displaced)
		c.cfg.Store.PutLater(pushedKey, kept.encode())
		if c.cfg.Displaced != nil {
			c.cfg.Displaced(displaced)
		}
	}
}

// enforce puts a set in force.
func (c *Controller) enforce(set *program.Set) {
	c.starting.Lock()
	defer c.starting.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cfg.Roster.SetGroups(set.Members())
	old := c.zones
	if c.set != nil {
		c.decide() // ends the overrides that are over by the old rules
	}
	c.set, c.timers = set, c.wiring.Timers
	c.sensors = newSensors(set, c.sensors)
	c.zones = newZones(set, c.sensors)
	c.zones.inherit(old)
	now := c.now()
	for _, z := range c.zones.all {
		z.decide(c.cfg.Site, &now, c.log)
	}
	c.assignZones()
	if old.all != nil && now.good {
		untilStep := c.leases(0, now)
		for address, o := range c.overrides {
			if next := untilStep(c.zones.of(address)); !o.Timed && !next.Until.Equal(o.Until) {
				o.lease = next
				c.setOverride(address, o)
			}
		}
	}
	c.aged.wait = 0
	c.decide()
	for _, l := range c.lamps {
		c.consider(&l.lighting)
		c.urge(&l.timing)
	}
	c.rethink.raise()
}

// startDocument answers requests for programs one after another, off the caller's goroutine.
func (c *Controller) startDocument(ctx context.Context, r wan.Request) func() wan.Reply {
	before, done := c.lastDocument, make(chan struct{})
	c.lastDocument = done
	var reply wan.Reply
	go func() {
		defer close(done)
		if before != nil {
			<-before
		}
		c.storing.Lock()
		defer c.storing.Unlock()
		switch {
		case ctx.Err() != nil:
			reply = r.Refuse(wan.CodeBusy, "the request was given up before its turn")
		case r.Verb == wan.Get:
			reply = c.confirm(r, c.Rules().Document())
		default:
			reply = c.replace(r)
		}
	}()
	return func() wan.Reply {
		<-done
		return reply
	}
}

// confirm answers with d, and with which sections are the central server's.
func (c *Controller) confirm(r wan.Request, d program.Document) wan.Reply {
	d["from_server"], _ = json.Marshal(append([]string{}, slices.Sorted(maps.Keys(c.pushed))...))
	reply := r.Confirm()
	reply.Document, _ = json.Marshal(d) // its values are JSON
	return reply
}

func (c *Controller) replace(r wan.Request) wan.Reply {
	sent, reset, refusal := parseDocument(r.Document)
	if refusal != nil {
		return r.Refuse(refusal.Code, "%s", refusal.Text)
	}
	d := program.Document{}
	if !reset {
		d = c.pushed.document()
	}
	maps.Copy(d, sent)
	set, err := c.wiring.Set.With(d, c.cfg.Site, c.cfg.Roster.Resolve)
	if err != nil {
		return refuseFaults(r, err)
	}
	// What is stored has addresses for names, which the wiring may change.
	next, checked, wired := pushed{}, set.Document(), c.wiring.Set.Document()
	for name := range d {
		next[name] = pushedSection{checked[name], digest(wired[name])}
	}
	if err := c.cfg.Store.Put(pushedKey, next.encode()); err != nil {
		c.cfg.Store.PutLater(pushedKey, c.pushed.encode())
		return r.Refuse(wan.CodeNotStored, "nothing was changed, because the programs cannot be stored: %v", err)
	}
	c.pushed = next
	c.enforce(set)
	return c.confirm(r, program.Document{})
}

func parseDocument(text json.RawMessage) (d program.Document, reset bool, refusal *wan.Error) {
	if err := json.Unmarshal(text, &d); err != nil {
		return nil, false, refusef(wan.CodeMalformed, "expected a JSON object: %v", err)
	}
	maps.DeleteFunc(d, func(_ string, value json.RawMessage) bool { return string(value) == "null" })
	if value, ok := d["reset"]; ok && json.Unmarshal(value, &reset) != nil {
		return nil, false, refusef(wan.CodeMalformed, `"reset": expected true or false`)
	}
	if delete(d, "reset"); len(d) == 0 && !reset {
		return nil, false, refusef(wan.CodeMalformed, `nothing to set: expected "groups", "programs", "light_sensors", "motion" or "reset"`)
	}
	return d, reset, nil
}

func refuseFaults(r wan.Request, err error) wan.Reply {
	faults, _ := errors.AsType[tomlfile.Faults](err)
	reply := r.Refuse(wan.CodeBadValue, "nothing was changed: %.300s", faults[0].Error())
	if len(faults) > 1 {
		reply.Error += fmt.Sprintf(" (and %d more)", len(faults)-1)
	}
	var list []string
	for _, f := range faults[:min(len(faults), maxFaults)] {
		list = append(list, fmt.Sprintf("%.300s", f.Error()))
	}
	reply.Document, _ = json.Marshal(map[string][]string{"faults": list}) // strings cannot fail
	return reply
}

func refusef(code wan.Code, format string, args ...any) *wan.Error {
	return &wan.Error{Code: code, Text: fmt.Sprintf(format, args...)}
}
