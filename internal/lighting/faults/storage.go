package faults

import (
	"encoding/json"
	"maps"
	"slices"
	"time"

	"lampgate/tables"
)

// The keys in the store. Their values are JSON.
const (
	faultPrefix   = "faults/open/" // followed by the id
	lastIDKey     = "faults/id"
	modelKey      = "faults/load"
	checkpointKey = "faults/devices"
)

// A checkpoint is what changes too often to be stored each time. A power cut
// costs the burn hours since the last one, and neither a fault nor measured energy.
type checkpoint struct {
	Nights  nights    `json:"nights"`
	Devices []*device `json:"devices"`
}

// checkpointPeriod grows with the cabinet, so that the flash takes under 50 MB a day.
func (d *Detector) checkpointPeriod() time.Duration {
	return max(15*time.Minute, time.Duration(len(d.devices))*time.Second)
}

// checkpointSoon leaves time for more news, which comes in bursts.
func (d *Detector) checkpointSoon(now time.Time) {
	d.checkpointDue = earlier(d.checkpointDue, now.Add(d.checkpointPeriod()/15))
}

// takeCheckpoint puts one in the batch of readings, so that a night is reported exactly once.
func (d *Detector) takeCheckpoint(now time.Time) {
	c := checkpoint{Nights: d.nights}
	for _, address := range slices.Sorted(maps.Keys(d.devices)) {
		c.Devices = append(c.Devices, d.devices[address])
	}
	d.readings.entries = d.readings.entries[:0]
	d.readings.set(checkpointKey, c)
	d.readings.set(modelKey, d.model)
	d.checkpointDue = now.Add(d.checkpointPeriod())
}

// restore takes up where the last run ended. What is unreadable is learnt again.
func (d *Detector) restore() {
	d.lastID, _ = stored[uint64](d, lastIDKey)
	if m, ok := stored[model](d, modelKey); ok && !slices.Contains(m.Scenes, nil) {
		d.model = m
	}
	c, _ := stored[checkpoint](d, checkpointKey)
	d.nights = c.Nights
	for _, dev := range c.Devices {
		if dev != nil {
			dev.lamp = newLamp()
			dev.Night.lose()
			d.devices[dev.Address] = dev
		}
	}
	for _, key := range d.cfg.Store.Keys(faultPrefix) {
		f, ok := stored[Fault](d, key)
		if !ok || key != faultKey(f.ID) {
			d.cfg.Store.DeleteLater(key)
			continue
		}
		d.reopen(&f)
	}
}

func (d *Detector) reopen(f *Fault) {
	open := &openFault{Fault: f}
	for _, s := range f.subjects() {
		c := &condition{subject: s, fault: f}
		d.conditions[s], open.members = c, append(open.members, c)
		if address := s.ref.Device; address != 0 && d.devices[address] == nil {
			d.devices[address] = &device{Address: address, Module: f.Module, IsLamp: f.Device == 0, lamp: newLamp()}
		}
	}
	if dev := d.devices[f.Device]; dev != nil && f.Name == SupplyLoss && f.Cluster == tables.TriggerAlarm {
		dev.alarms = append(dev.alarms, alarm{f.Endpoint, powerAlarm, true}) // it may not say so again
	}
	d.open[f.ID], d.lastID = open, max(d.lastID, f.ID)
}

func stored[T any](d *Detector, key string) (T, bool) {
	var value, zero T
	data, ok := d.cfg.Store.Get(key)
	if !ok {
		return zero, false
	}
	if err := json.Unmarshal(data, &value); err != nil {
		d.cfg.Log.Warn("a stored record of faults is unreadable, and is left out", "key", key, "err", err)
		return zero, false
	}
	return value, true
}

// forgetDeparted drops the devices that are long unlisted, and whatever was
// behind a module that is no longer wired.
func (d *Detector) forgetDeparted(elapsed time.Duration) {
	var gone map[tables.Address]bool
	for address, dev := range d.devices {
		if dev.contact == unlisted && d.links[dev.Module] {
			dev.Unlisted += elapsed
		}
		if _, wired := d.links[dev.Module]; !wired || dev.Unlisted >= forgetAfter {
			if gone == nil {
				gone = make(map[tables.Address]bool)
			}
			gone[address] = true
		}
	}
	if gone != nil {
		d.dismiss(removed, func(c *condition) bool { return gone[c.ref.Device] })
		maps.DeleteFunc(d.devices, func(address tables.Address, _ *device) bool { return gone[address] })
		d.checkpointDue = time.Time{}
	}
}
