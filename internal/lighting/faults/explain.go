package faults

import (
	"slices"

	"lampgate/tables"
)

// follows reports whether a fault of the cabinet's supply can bring about the other.
func follows(effect, cause Name) bool {
	switch cause {
	case SupplyLoss:
		return effect == SupplyLoss || effect == CommunicationFailure || effect == LampFailure
	case SupplyVoltageTooHigh, SupplyVoltageTooLow, PowerFactorTooLow:
		return effect == cause
	default:
		return false
	}
}

// isBlackout reports whether c is the cabinet's meter, with no voltage at all.
func (d *Detector) isBlackout(c *condition) bool {
	if c.name != SupplyLoss || c.ref != d.meter {
		return false
	}
	detail := c.latest.detail
	if c.fault != nil {
		detail = c.fault.Detail
	}
	return detail[Phases] == 0
}

// explanation returns the trouble with the cabinet's supply that accounts for
// c, or nil. The loss of only a part accounts for circuits, not for single lamps.
func (d *Detector) explanation(c *condition, circuit bool) *condition {
	if c.ref == d.meter && d.meter.Device != 0 {
		return nil
	}
	for _, name := range []Name{SupplyLoss, c.name} {
		cause := d.conditions[subject{name: name, ref: d.meter}]
		if cause != nil && follows(c.name, name) && (name != SupplyLoss || circuit || d.isBlackout(cause)) {
			return cause
		}
	}
	if !circuit || !follows(c.name, SupplyLoss) {
		return nil
	}
	var alarm *condition
	for _, other := range d.conditions {
		isAlarm := other.name == SupplyLoss && other.ref.Endpoint != 0 &&
			d.devices[other.ref.Device].cluster(other.ref.Endpoint) == tables.TriggerAlarm
		if isAlarm && (alarm == nil || other.ref.Device < alarm.ref.Device) {
			alarm = other
		}
	}
	return alarm
}

// blame adds lamps to the loss of supply that has put them out. They stay
// suspects, so those that do not return with it get faults of their own.
func (d *Detector) blame(cause *condition, victims []*condition) {
	f := cause.fault
	if f == nil || f.Name != SupplyLoss {
		return
	}
	added := slices.DeleteFunc(addresses(victims), func(address tables.Address) bool {
		_, listed := slices.BinarySearch(f.Lamps, address)
		return listed
	})
	if len(added) > 0 {
		f.Lamps = slices.Concat(f.Lamps, added)
		slices.Sort(f.Lamps)
		d.announce(f, updated)
	}
}

// restartDebounces gives what a fault has explained the time to recover from it.
func (d *Detector) restartDebounces(cause *condition) {
	for _, c := range d.conditions {
		if c.fault == nil && c.isRipe() && follows(c.name, cause.name) {
			d.acquit(c)
		}
	}
}
