package faults

import (
	"slices"
	"time"

	"lampgate/devices"
)

// The kinds of trigger alarm (table 37) that are faults.
const (
	doorAlarm  = 0x02
	powerAlarm = 0x07
)

// An alarm is a trigger alarm as it was last heard.
type alarm struct {
	endpoint uint8
	kind     uint8
	active   bool
}

// hearAlarm takes a reading or an event of cluster 152.
func (d *Detector) hearAlarm(dev *device, s devices.State, active bool, now time.Time) {
	kind := number(s.Attrs, "TYPE")
	if kind != doorAlarm && kind != powerAlarm {
		return
	}
	dev.alarms = slices.DeleteFunc(dev.alarms, func(a alarm) bool { return a.endpoint == s.Endpoint })
	dev.alarms = append(dev.alarms, alarm{s.Endpoint, uint8(kind), active})
	d.judgeAlarms(dev, now)
}

// lostPower reports whether the device has said so, perhaps with its last gasp.
func (dev *device) lostPower() bool {
	return slices.ContainsFunc(dev.alarms, func(a alarm) bool { return a.kind == powerAlarm && a.active })
}

// judgeAlarms goes by the clock, since an alarm holds until it is read to be over.
func (d *Detector) judgeAlarms(dev *device, now time.Time) {
	for _, a := range dev.alarms {
		s := subject{name: CabinetDoorOpen, ref: devices.Ref{Device: dev.Address, Endpoint: a.endpoint}}
		f := finding{read: now, wait: d.settings.Debounce}
		switch {
		case a.active:
			f.verdict = bad
		case dev.contact == heard:
			f.verdict = good
		}
		switch {
		case a.kind == doorAlarm && a.active:
			f.wait = 0 // a thief does not hold it open for minutes
		case a.kind == doorAlarm && d.faultOf(s) == nil:
			continue // an opening is reported even if it is over
		case a.kind == powerAlarm && dev.IsLamp:
			d.judgeLampSupply(dev, now)
			continue
		case a.kind == powerAlarm:
			s.name = SupplyLoss
			f.wait = max(f.wait, d.cfg.Poll+d.settings.tick()) // the cabinet's meter speaks first
			if d.switchedOff(dev) {
				f.verdict = unknown
			}
		}
		d.note(s, f, now)
	}
}
