package faults

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"lampgate/internal/roster"
	"lampgate/tables"
)

// manyLamps is how many must share a fault of their own making, such as a dead
// driver, before a common cause is likelier than chance.
const manyLamps = 10

// patience bounds the wait for the rest of a circuit. It is long because the
// monitor spends two time-outs on each lamp that has gone.
func (d *Detector) patience() time.Duration { return 5*d.settings.Debounce + 2*d.cfg.Poll }

// endFaults ends the faults whose subjects have recovered.
func (d *Detector) endFaults(now time.Time) {
	for _, f := range d.openFaults() {
		i := slices.IndexFunc(f.members, (*condition).isRipe)
		if i < 0 || d.stillReturning(f.members, f.members[i], now) {
			continue
		}
		why := recovered
		if f.members[i].latest.verdict == moot {
			why = replaced
		}
		if !d.isLamp(f.members[i]) {
			d.restartDebounces(f.members[i])
		}
		d.release(f, why, (*condition).isRipe)
	}
}

// stillReturning reports whether more members may be about to follow the first.
// The monitor asks a silent device only every other period.
func (d *Detector) stillReturning(members []*condition, first *condition, now time.Time) bool {
	return now.Sub(first.ripe) < d.patience() && slices.ContainsFunc(members, func(c *condition) bool {
		return !c.isRipe() && (c.inDoubt() || now.Sub(first.since) < 2*d.cfg.Poll+d.settings.tick())
	})
}

// A cohort is the suspects of one fault on one module.
type cohort struct {
	module string
	name   Name
}

// startFaults starts those that are ripe: first the cabinet's, which may
// explain the lamps', and then as few as will do for the lamps.
func (d *Detector) startFaults(now time.Time) {
	var suspects []*condition
	for _, c := range d.conditions {
		if c.fault == nil {
			suspects = append(suspects, c)
		}
	}
	if !slices.ContainsFunc(suspects, (*condition).isRipe) {
		return
	}
	slices.SortFunc(suspects, func(a, b *condition) int {
		return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.module, b.module),
			cmp.Compare(a.ref.Device, b.ref.Device), cmp.Compare(a.ref.Endpoint, b.ref.Endpoint))
	})
	var order []cohort
	cohorts := make(map[cohort][]*condition)
	for _, c := range suspects {
		switch {
		case d.isLamp(c):
			k := cohort{d.devices[c.ref.Device].Module, c.name}
			if cohorts[k] == nil {
				order = append(order, k)
			}
			cohorts[k] = append(cohorts[k], c)
		case c.isRipe() && d.explanation(c, false) == nil:
			d.start(d.faultFor(c), c)
		}
	}
	for _, k := range order {
		d.startCohort(k, cohorts[k], now)
	}
}

func (d *Detector) startCohort(k cohort, suspects []*condition, now time.Time) {
	if !slices.ContainsFunc(suspects, (*condition).isRipe) {
		return
	}
	for _, p := range d.divide(k, suspects) {
		ripe := slices.DeleteFunc(slices.Clone(p.members), func(c *condition) bool { return !c.isRipe() })
		if len(ripe) == 0 || d.stillGathering(k, p.members, ripe, now) {
			continue
		}
		if cause := d.explanation(ripe[0], len(ripe) > 1); cause != nil {
			d.blame(cause, ripe)
			continue
		}
		if len(ripe) == len(p.members) {
			d.startPart(k, p)
			continue
		}
		for _, smaller := range d.divide(k, ripe) {
			d.startPart(k, smaller)
		}
	}
}

// stillGathering reports whether it is too early to say which lamps have failed together.
func (d *Detector) stillGathering(k cohort, members, ripe []*condition, now time.Time) bool {
	first := slices.MinFunc(ripe, func(a, b *condition) int { return a.ripe.Compare(b.ripe) })
	switch {
	case now.Sub(first.ripe) >= d.patience():
		return false
	case len(ripe) < len(members), now.Sub(first.since) < d.cfg.Poll+d.settings.tick():
		return true // some are not ripe, or have not even been read
	default: // on a slow line, a circuit takes a while to be heard again
		return k.name == CommunicationFailure && len(members) > 1 && now.Sub(d.returns[k.module]) < d.settings.Debounce
	}
}

func (d *Detector) startPart(k cohort, p part) {
	if len(p.members) == 1 {
		d.start(d.faultFor(p.members[0]), p.members[0])
		return
	}
	d.start(&Fault{Module: k.module, Lamps: addresses(p.members), Group: p.group, Detail: commonDetail(p.members)}, p.members...)
}

// commonDetail returns the figures on which all members agree.
func commonDetail(members []*condition) Detail {
	common := maps.Clone(members[0].latest.detail)
	for _, c := range members[1:] {
		maps.DeleteFunc(common, func(figure Figure, value float64) bool {
			own, ok := c.latest.detail[figure]
			return !ok || own != value
		})
	}
	return common
}

// A part is the suspects that get one fault.
type part struct {
	members []*condition
	group   string
}

// divide finds the circuits among suspects. The gateway has no wiring diagram,
// so a circuit is many lamps at once, or all those of a group or a module.
func (d *Detector) divide(k cohort, suspects []*condition) (parts []part) {
	enough := max(manyLamps, d.settings.Circuit)
	switch k.name {
	case CommunicationFailure, SupplyLoss, SupplyVoltageTooHigh, SupplyVoltageTooLow:
		enough = d.settings.Circuit
	}
	if len(suspects) > 1 {
		parts, suspects = d.wholeGroups(k, suspects)
	}
	total := len(suspects)
	for _, p := range parts {
		total += len(p.members)
	}
	if total >= enough && (len(parts) > 1 || len(suspects) > 0) {
		for _, p := range parts {
			suspects = append(suspects, p.members...)
		}
		return []part{{members: suspects}}
	}
	for _, c := range suspects {
		parts = append(parts, part{members: []*condition{c}})
	}
	return parts
}

// wholeGroups takes out the groups in which every lamp is troubled, largest first.
func (d *Detector) wholeGroups(k cohort, suspects []*condition) (parts []part, rest []*condition) {
	groups := maps.Clone(d.cfg.Roster.Groups())
	names := slices.Sorted(maps.Keys(groups))
	if groups == nil {
		groups = roster.Groups{}
	}
	groups[""] = d.lamps(func(l *device) bool { return l.Module == k.module })
	names = append(names, "")
	slices.SortStableFunc(names, func(a, b string) int { return len(groups[b]) - len(groups[a]) })

	free := make(map[tables.Address]*condition, len(suspects))
	for _, c := range suspects {
		free[c.ref.Device] = c
	}
	for _, name := range names {
		if p := d.wholeGroup(k.name, groups[name], free); len(p) > 1 {
			parts = append(parts, part{p, name})
			for _, c := range p {
				delete(free, c.ref.Device)
			}
		}
	}
	return parts, slices.DeleteFunc(slices.Clone(suspects), func(c *condition) bool { return free[c.ref.Device] == nil })
}

// wholeGroup returns the free suspects among members, unless one of its lamps is well.
func (d *Detector) wholeGroup(name Name, members []tables.Address, free map[tables.Address]*condition) (found []*condition) {
	for _, address := range members {
		if c := free[address]; c != nil {
			found = append(found, c)
		} else if dev := d.devices[address]; dev != nil && dev.IsLamp && d.faultOf(dev.subject(name)) == nil {
			return nil
		}
	}
	return found
}

// isLamp reports whether the condition is a lamp's own, which others may share.
func (d *Detector) isLamp(c *condition) bool {
	dev := d.devices[c.ref.Device]
	return dev != nil && dev.IsLamp && c.ref.Endpoint == 0
}
