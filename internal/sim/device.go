package sim

import (
	"fmt"
	"slices"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/module"
	"lampgate/tables"
)

// A Device is a controlled device (7.3). One with a dimmer or a switch is a lamp.
type Device struct {
	cab       *Cabinet
	address   tables.Address
	endpoints []*endpoint
	modules   []*Module // that list it

	latency  *time.Duration // nil: the module's
	refusal  fieldproto.Code
	status   uint16
	fuseOut  bool
	powered  bool
	counts   Counts
	readings map[tables.Quantity]func(time.Time) float64

	due  time.Time // when it next changes by itself; zero if never
	slot int       // in the agenda

	lamp
}

// Counts are the requests that a device has carried out.
type Counts struct {
	Reads, Writes             int
	Toggles, Clears, Restarts int // each is a write too
}

// NewDevice returns a device with these endpoints, numbered from 1. A gateway
// sees it once a module lists it.
func (c *Cabinet) NewDevice(address tables.Address, endpoints ...Endpoint) *Device {
	defer c.enter().Unlock()
	d := &Device{cab: c, address: address, lamp: newLamp()}
	for i, build := range endpoints {
		e := build()
		e.device, e.number = d, uint8(i+1)
		d.endpoints = append(d.endpoints, e)
	}
	d.powered = d.hasPower()
	for _, e := range d.endpoints {
		e.part.start(e)
	}
	c.devices = append(c.devices, d)
	d.update()
	return d
}

// Address returns the device's address.
func (d *Device) Address() tables.Address { return d.address }

// Counts returns what the device has been asked to do so far.
func (d *Device) Counts() Counts {
	defer d.cab.enter().Unlock()
	return d.counts
}

// Attrs returns what an endpoint holds now, or nil if its table is malformed.
// It counts as no read.
func (d *Device) Attrs(number uint8) tables.Attrs {
	defer d.cab.enter().Unlock()
	e := d.mustEndpoint(number)
	e.part.refresh(e)
	return e.attrs()
}

// Operate changes an endpoint as a hand on the device would. A switch or dimmer
// reports that with an event (8.2.8). It counts as no write.
func (d *Device) Operate(number uint8, attrs tables.Attrs) {
	defer d.cab.enter().Unlock()
	e := d.mustEndpoint(number)
	e.store(attrs)
	if e.isControl() {
		e.raise()
	}
	d.update()
}

// SetLatency sets how long each mapping takes, in place of the module's.
func (d *Device) SetLatency(latency time.Duration) {
	defer d.cab.enter().Unlock()
	d.latency = &latency
}

// SetDead makes the device deaf and mute, or ends that. Its lamp stays as it is.
func (d *Device) SetDead(dead bool) {
	if dead {
		d.Refuse(fieldproto.CodeDeviceTimeout)
	} else {
		d.Refuse(fieldproto.CodeOK)
	}
}

// Refuse ends every mapping with a code from 0x41 to 0x47, until it is given CodeOK.
func (d *Device) Refuse(code fieldproto.Code) {
	defer d.cab.enter().Unlock()
	d.refusal = code
}

// SetStatus sets the STATUS of endpoint 0 (table 20).
func (d *Device) SetStatus(status uint16) {
	defer d.cab.enter().Unlock()
	d.status = status
}

// SetPower cuts or restores this device's power, as its fuse would. A lamp
// comes back at its power-on level, and a timer with its clock at midnight.
func (d *Device) SetPower(on bool) {
	defer d.cab.enter().Unlock()
	d.fuseOut = !on
	d.followPower()
}

// PowerCycle cuts the power for an instant.
func (d *Device) PowerCycle() {
	d.SetPower(false)
	d.SetPower(true)
}

func (d *Device) hasPower() bool { return !d.fuseOut && (!d.cab.cut || !d.isLamp()) }

func (d *Device) followPower() {
	had := d.powered
	if d.powered = d.hasPower(); d.powered && !had {
		d.boot()
	}
	d.update()
}

func (d *Device) boot() {
	d.drive(d.powerOnLevel)
	for _, e := range d.endpoints {
		if t, ok := e.part.(*timer); ok {
			t.midnight = d.cab.now
		}
	}
}

// outcome returns the code with which a mapping ends before it reaches a table.
func (d *Device) outcome() fieldproto.Code {
	if !d.powered {
		return fieldproto.CodeDeviceTimeout
	}
	return d.refusal
}

// update follows any change: it works out the light, and when to look again.
func (d *Device) update() {
	due := d.shine()
	for _, e := range d.endpoints {
		if next := e.part.next(e); d.powered && !next.IsZero() && (due.IsZero() || next.Before(due)) {
			due = next
		}
	}
	d.cab.agenda.set(d, due)
}

// wake is called when the time that update chose has come.
func (d *Device) wake() {
	for _, e := range d.endpoints {
		e.part.wake(e)
	}
	d.update()
}

// endpoint returns nil if there is none of that number. Endpoint 0 is made anew.
func (d *Device) endpoint(number int) *endpoint {
	if number == 0 {
		info := tables.Info{Model: "lampsim", Type: "PLG3", Address: d.address, Status: d.status}
		for _, e := range d.endpoints {
			info.Endpoints = append(info.Endpoints, e.descriptor())
		}
		return &endpoint{device: d, image: info.DeviceBytes(), part: generic{}}
	}
	if number < 0 || number > len(d.endpoints) || d.endpoints[number-1].cluster == tables.Disabled {
		return nil
	}
	return d.endpoints[number-1]
}

func (d *Device) mustEndpoint(number uint8) *endpoint {
	e := d.endpoint(int(number))
	if e == nil {
		panic(fmt.Sprintf("sim: %v has no endpoint %d", d.address, number))
	}
	return e
}

func (d *Device) listing() tables.Listing {
	l := tables.Listing{Address: d.address}
	for _, e := range d.endpoints {
		l.Clusters = append(l.Clusters, e.cluster)
	}
	return l
}

func (d *Device) read(t module.Transfer) ([]byte, fieldproto.Code) {
	image := tables.DeviceVersion().Bytes()
	if t.Table != tables.VersionID {
		e := d.endpoint(int(t.Table) - tables.InfoID)
		if e == nil {
			return nil, fieldproto.CodeDeviceNoTable
		}
		e.part.refresh(e)
		e.tell(Read, e.attrs)
		image = e.image
	}
	d.counts.Reads++
	data, code := module.Slice(image, t)
	return slices.Clone(data), code
}

func (d *Device) write(t module.Transfer, data []byte) fieldproto.Code {
	if t.Table == tables.VersionID {
		return fieldproto.CodeDeviceBadValue
	}
	e := d.endpoint(int(t.Table) - tables.InfoID)
	if e == nil {
		return fieldproto.CodeDeviceNoTable
	}
	fields, code := module.CheckWrite(e.table(), e.image, t, data)
	if code != fieldproto.CodeOK {
		return code
	}
	e.part.refresh(e)
	before := slices.Clone(e.image)
	copy(e.image[t.Offset:], data)
	for _, f := range fields {
		if !e.part.written(e, f, before) {
			e.image = before
			return fieldproto.CodeDeviceBadValue
		}
	}
	d.counts.Writes++
	d.update()
	e.tell(Written, e.attrs)
	return fieldproto.CodeOK
}

// generic is endpoint 0, which can restart the device (7.3.2).
type generic struct{ inert }

func (generic) written(e *endpoint, status tables.Field, _ []byte) bool {
	if !module.IsRestart(e.image[status.Offset:][:status.Size]) {
		return false
	}
	e.device.counts.Restarts++
	e.device.status = 0
	e.device.boot()
	clear(e.image[status.Offset:][:status.Size])
	return true
}
