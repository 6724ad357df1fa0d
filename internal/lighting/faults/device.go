package faults

import (
	"math"
	"slices"
	"time"

	"lampgate/devices"
	"lampgate/internal/lighting"
	"lampgate/tables"
)

// contact is whether a device answers.
type contact uint8

const (
	unasked contact = iota
	heard
	offline
	unlisted
)

// A device is what the detector knows of one. The exported fields are stored.
type device struct {
	Address  tables.Address    `json:"a"`
	Module   string            `json:"m"`
	IsLamp   bool              `json:"l,omitzero"`
	Metered  bool              `json:"w,omitzero"` // its meter has given a power
	Supplies map[uint8]*supply `json:"s,omitzero"` // by endpoint
	Peak     point             `json:"p,omitzero"`
	Night    tally             `json:"n,omitzero"`
	Unlisted time.Duration     `json:"u,omitzero"`

	endpoints []devices.Endpoint
	contact   contact
	excused   bool // for its silence
	switched  bool // in a group of Settings.Switched
	alarms    []alarm
	lamp
}

func (dev *device) silent() bool { return dev.contact >= offline }

// subject is a fault of the device as a whole.
func (dev *device) subject(name Name) subject {
	return subject{name: name, ref: devices.Ref{Device: dev.Address}}
}

func (dev *device) cluster(endpoint uint8) tables.Cluster {
	for _, e := range dev.endpoints {
		if e.Number == endpoint {
			return e.Cluster
		}
	}
	return tables.Generic
}

func (dev *device) has(cluster tables.Cluster) bool {
	return slices.ContainsFunc(dev.endpoints, func(e devices.Endpoint) bool { return e.Cluster == cluster })
}

// firstMeter has no endpoint if the device has no meter.
func (dev *device) firstMeter() devices.Ref {
	for _, e := range dev.endpoints {
		if e.Cluster.IsMeter() {
			return devices.Ref{Device: dev.Address, Endpoint: e.Number}
		}
	}
	return devices.Ref{}
}

// lamps returns the addresses of those that match, in order.
func (d *Detector) lamps(match func(*device) bool) (found []tables.Address) {
	for address, dev := range d.devices {
		if dev.IsLamp && match(dev) {
			found = append(found, address)
		}
	}
	slices.Sort(found)
	return found
}

// Listed implements [devices.Observer].
func (d *Detector) Listed(module string, list []devices.Device) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	for _, entry := range list {
		if d.devices[entry.Address] == nil {
			d.devices[entry.Address] = &device{Address: entry.Address, Module: module, lamp: newLamp()}
			d.checkpointSoon(now)
		}
		d.locate(d.devices[entry.Address], now)
	}
	d.listed[module] = true
	for _, dev := range d.devices {
		if dev.Module == module {
			d.locate(dev, now)
		}
	}
	d.chooseMeter()
	d.markSwitched()
}

// locate asks the monitor where the device is, since a second module may stand in for its first.
func (d *Detector) locate(dev *device, now time.Time) {
	entry, ok := d.cfg.Monitor.Device(dev.Address)
	if !ok {
		if d.listed[dev.Module] {
			d.setContact(dev, unlisted, now)
		}
		return
	}
	if dev.Module, dev.Unlisted = entry.Module, 0; dev.contact == unlisted {
		dev.contact = offline
	}
	if dev.endpoints != nil && slices.Equal(dev.endpoints, entry.Endpoints) {
		return
	}
	if dev.endpoints != nil { // another kind of device has taken the address
		d.dismiss(removed, func(c *condition) bool { return c.ref.Device == dev.Address })
		dev.Metered, dev.Supplies, dev.Peak, dev.alarms = false, nil, point{}, nil
	}
	dev.endpoints, dev.lamp = entry.Endpoints, newLamp()
	dev.IsLamp, dev.dims = lighting.IsLamp(entry), lighting.Dimmable(entry)
	for _, e := range entry.Endpoints {
		if lighting.IsOutput(e.Cluster) {
			dev.outputs = append(dev.outputs, outputRead{endpoint: e.Number})
		}
	}
}

func (d *Detector) chooseMeter() {
	var found []devices.Ref
	for _, dev := range d.devices {
		chosen := dev.Address == d.settings.Meter || d.settings.Meter == 0 && !dev.IsLamp
		if ref := dev.firstMeter(); chosen && ref.Endpoint != 0 && dev.contact != unlisted {
			found = append(found, ref)
		}
	}
	if d.meter = (devices.Ref{}); len(found) == 1 {
		d.meter = found[0]
	}
}

func (d *Detector) setContact(dev *device, c contact, now time.Time) {
	if c == dev.contact {
		return
	}
	d.accrue(dev, now)
	if c == heard && dev.silent() {
		d.returns[dev.Module] = now
	}
	if dev.contact = c; c == heard {
		dev.excused, dev.changed = false, now
		return
	}
	dev.forgetReadings()
	d.hurry(d.settings.tick())
	for _, name := range Names() {
		d.doubtNoMore(dev.subject(name))
		for _, e := range dev.endpoints {
			if e.Cluster.IsMeter() {
				d.doubtNoMore(subject{name: name, ref: devices.Ref{Device: dev.Address, Endpoint: e.Number}})
			}
		}
	}
}

// doubtNoMore ends a streak that no reading will continue.
func (d *Detector) doubtNoMore(s subject) {
	if c := d.conditions[s]; c != nil {
		d.acquit(c)
	}
}

// Updated implements [devices.Observer].
func (d *Detector) Updated(s devices.State, _ bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	dev, now := d.devices[s.Device], time.Now()
	if dev == nil || dev.contact == unlisted {
		return
	}
	if online, ok := s.Attrs["ONLINE"].Bool(); s.Endpoint == 0 && ok && !online {
		d.setContact(dev, offline, now)
		return
	}
	d.setContact(dev, heard, now)
	switch {
	case s.Cluster == tables.TriggerAlarm:
		d.hearAlarm(dev, s, number(s.Attrs, "STAT") > 0, now)
	case s.Cluster.IsMeter():
		d.hearMeter(dev, s, now)
	case s.Cluster == tables.LEDStatus:
		d.hearHealth(dev, s, now)
	case lighting.IsOutput(s.Cluster):
		d.hearLevel(dev, s, now)
	}
}

// Raised implements [devices.Observer].
func (d *Detector) Raised(e devices.Event) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if dev := d.devices[e.Device]; dev != nil && e.Cluster == tables.TriggerAlarm {
		d.hearAlarm(dev, e.State, true, time.Now())
	}
}

func (d *Detector) hearMeter(dev *device, s devices.State, now time.Time) {
	learnt := dev.Supplies[s.Endpoint]
	if learnt == nil {
		if learnt = new(supply); dev.Supplies == nil {
			dev.Supplies = make(map[uint8]*supply, 1)
		}
		dev.Supplies[s.Endpoint] = learnt
	}
	phases, before := voltages(s.Attrs), *learnt
	if learnt.learn(phases, d.settings.Voltages); *learnt != before {
		d.checkpointSoon(now)
	}
	m := learnt.read(phases)
	if dev.IsLamp && s.Ref != d.meter && s.Ref == dev.firstMeter() {
		d.hearPower(dev, s, m, now)
		return
	}

	place := subject{name: SupplyLoss, ref: s.Ref}
	loss := m.loss(now, d.settings.Debounce)
	if d.switchedOff(dev) || dev.IsLamp && s.Ref != d.meter && d.resting(dev) {
		loss.verdict = unknown
	}
	d.note(place, loss, now)
	d.judgeVoltage(place, m, now)
	if s.Ref != d.meter {
		if d.disown(s.Ref); s.Ref == dev.firstMeter() {
			dev.Night.lose() // it may have been the cabinet's for a while
		}
		return
	}
	dev.Metered, dev.watts = false, sample{math.NaN(), now} // should it be a contactor's
	dev.Night.count(s.Attrs, d.counting, max(math.Abs(number(s.Attrs, "W")), d.model.base()+d.model.fullLoad()))
	d.hearLoad(s, m, now)
}
