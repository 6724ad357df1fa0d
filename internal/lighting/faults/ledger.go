package faults

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"lampgate/devices"
	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan"
)

// A batch is stored in one transaction, so that no restart can part an event
// from the state that says it was raised.
type batch struct {
	updates []wan.Update
	entries []store.Entry
}

// set adds a key with the JSON of its value.
func (b *batch) set(key string, value any) {
	data, _ := json.Marshal(value) // of plain structs with finite numbers
	b.entries = append(b.entries, store.Entry{Key: key, Value: data})
}

// prepend puts back a batch that the store refused. Of each key only the latest value stays.
func (b *batch) prepend(older batch) {
	b.updates = append(older.updates, b.updates...)
	all := append(older.entries, b.entries...) //nolint:gocritic // older is spent
	slices.Reverse(all)
	slices.SortStableFunc(all, func(x, y store.Entry) int { return strings.Compare(x.Key, y.Key) })
	b.entries = slices.CompactFunc(all, func(x, y store.Entry) bool { return x.Key == y.Key })
}

// An openFault is a Fault with what only this run knows of it.
type openFault struct {
	*Fault
	began   time.Time // by the monotonic clock; zero if an earlier run saw it
	members []*condition
}

// start opens one fault for conditions of the same name.
func (d *Detector) start(f *Fault, members ...*condition) {
	first := slices.MinFunc(members, func(a, b *condition) int { return a.since.Compare(b.since) })
	d.lastID++
	f.ID, f.Name, f.Cause = d.lastID, first.name, first.latest.cause
	open := &openFault{f, first.since, members}
	d.date(open)
	for _, c := range members {
		c.fault = f
		c.breakStreak()
	}
	d.open[f.ID] = open
	d.cfg.Log.Warn("fault started", f.logged()...)
	d.announce(f, started)
}

// date gives a fault its time of day, if that is missing and can be known.
func (d *Detector) date(f *openFault) bool {
	if !f.Since.IsZero() || f.began.IsZero() || !d.cfg.Clock.Good() {
		return false
	}
	f.Since = d.cfg.Clock.Now().Add(-time.Since(f.began)).Truncate(time.Second)
	return true
}

// announce raises the start of a fault, or a change in it.
func (d *Detector) announce(f *Fault, s stage) {
	d.events.updates = append(d.events.updates, f.event(s, d.cfg.Site.Location))
	d.events.set(faultKey(f.ID), f)
	d.modelChanged = d.modelChanged || f.Name == TotalPowerTooLow
}

// end closes a fault, and forgets its conditions.
func (d *Detector) end(f *openFault, why reason) {
	for _, c := range f.members {
		delete(d.conditions, c.subject)
	}
	delete(d.open, f.ID)
	d.cfg.Log.Info("fault ended", append(f.logged(), "reason", why)...)
	event := f.event(ended, d.cfg.Site.Location)
	event.Attrs["REASON"] = tables.Text(string(why))
	d.events.updates = append(d.events.updates, event)
	d.events.entries = append(d.events.entries, store.Entry{Key: faultKey(f.ID)})
	if f.Name == TotalPowerTooLow {
		d.model.mended()
		d.modelChanged = true
	}
}

// dismiss drops conditions whatever their readings say.
func (d *Detector) dismiss(why reason, match func(*condition) bool) {
	for _, f := range d.openFaults() {
		d.release(f, why, match)
	}
	maps.DeleteFunc(d.conditions, func(_ subject, c *condition) bool { return match(c) })
}

// release takes members out of a fault. If too few are left to share it, it
// ends, and those that still fail get a fault each.
func (d *Detector) release(f *openFault, why reason, leaves func(*condition) bool) {
	if !slices.ContainsFunc(f.members, leaves) {
		return
	}
	var left []*condition
	for _, c := range f.members {
		if leaves(c) {
			delete(d.conditions, c.subject)
		} else {
			left = append(left, c)
		}
	}
	if len(left) >= d.settings.Circuit {
		f.members, f.Lamps, f.Group = left, addresses(left), ""
		d.announce(f.Fault, updated)
		return
	}
	d.end(f, why)
	for _, c := range left {
		if c.latest.verdict == bad {
			d.conditions[c.subject], c.since = c, f.began
			alone := d.faultFor(c)
			alone.Since = f.Since
			d.start(alone, c)
		}
	}
}

// faultFor describes the fault of one subject.
func (d *Detector) faultFor(c *condition) *Fault {
	f := &Fault{Device: c.ref.Device, Endpoint: c.ref.Endpoint, Module: c.module, Detail: c.latest.detail}
	if dev := d.devices[c.ref.Device]; dev != nil {
		f.Module, f.Cluster = dev.Module, dev.cluster(c.ref.Endpoint)
	}
	switch {
	case c.module != "":
		f.Lamps = d.lamps(func(l *device) bool { return l.Module == c.module })
	case d.isBlackout(c):
		f.Lamps = d.lamps(func(*device) bool { return true })
	}
	return f
}

// subjects returns what a stored fault is about.
func (f *Fault) subjects() []subject {
	switch {
	case f.Device != 0:
		return []subject{{name: f.Name, ref: f.ref()}}
	case f.Cause == CauseLink:
		return []subject{{name: f.Name, module: f.Module}}
	}
	all := make([]subject, len(f.Lamps))
	for i, address := range f.Lamps {
		all[i] = subject{name: f.Name, ref: devices.Ref{Device: address}}
	}
	return all
}

// openFaults returns them oldest first.
func (d *Detector) openFaults() []*openFault {
	if len(d.open) == 0 {
		return nil
	}
	all := make([]*openFault, 0, len(d.open))
	for _, id := range slices.Sorted(maps.Keys(d.open)) {
		all = append(all, d.open[id])
	}
	return all
}

func addresses(conditions []*condition) []tables.Address {
	all := make([]tables.Address, len(conditions))
	for i, c := range conditions {
		all[i] = c.ref.Device
	}
	slices.Sort(all)
	return all
}

func faultKey(id uint64) string { return faultPrefix + strconv.FormatUint(id, 10) }

func (f *Fault) logged() []any {
	args := []any{"fault", f.Name, "id", f.ID, "module", f.Module}
	if f.Device != 0 {
		args = append(args, "device", f.Device)
	}
	if len(f.Lamps) > 0 {
		args = append(args, "lamps", len(f.Lamps))
	}
	return args
}
