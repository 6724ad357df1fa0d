package devices

import (
	"slices"
	"time"

	"lampgate/fieldproto"
	"lampgate/tables"
)

// A device is the monitor's record of a listed device.
type device struct {
	address     tables.Address
	listings    []listing // the preferred one first
	route       listing
	endpoints   []*endpoint         // by number; nil where disabled
	descriptors []tables.Descriptor // nil until endpoint 0 has been read
	latency     latencies

	presence presence
	backoff  time.Duration
	probe    *time.Timer
}

// A listing is one module's claim to a device.
type listing struct {
	module   *module
	clusters []tables.Cluster
}

// An endpoint has one mapping under way at most, which keeps its commands in order.
// There may be tens of thousands, so its small fields stand together.
type endpoint struct {
	device  *device
	number  uint8
	cluster tables.Cluster

	wanted  priority // of a read for the monitor itself, or idle
	busy    bool
	retried bool // its last read failed, and has been tried again
	faulty  bool // its fault has been logged
	gone    bool
	told    bool // the observer knows the state

	calls         []*Call // not yet started, oldest first
	lane          *lane   // where it waits for a buffer, if it does
	ahead, behind *endpoint

	image []byte    // the last sound reading; replaced, never changed
	read  time.Time // zero while there is no state
}

func (e *endpoint) ref() Ref             { return Ref{e.device.address, e.number} }
func (e *endpoint) table() *tables.Table { return tables.ForCluster(e.cluster) }

// state decodes the image anew, because bytes take a fraction of the memory of attributes.
func (e *endpoint) state() State {
	attrs, err := e.table().Decode(e.image)
	if err != nil {
		attrs = tables.Attrs{} // endpoint 0 has a state even with no image
	}
	if e.number == 0 {
		attrs["ONLINE"] = tables.Bool(e.device.online())
		if _, known := attrs["STATUS"]; known && !e.device.online() {
			attrs["STATUS"] = tables.Value{} // MODEL and TYPE still hold
		}
	}
	return State{e.ref(), e.cluster, e.read, attrs}
}

// flags returns those of the endpoint's descriptor, if it is known.
func (e *endpoint) flags() tables.Flags {
	if i := int(e.number) - 1; i >= 0 && i < len(e.device.descriptors) {
		return e.device.descriptors[i].Flags
	}
	return 0
}

// disabled reports whether the device says so, though its module lists the endpoint.
func (e *endpoint) disabled() bool { return e.flags()&tables.FlagDisabled != 0 }

// enabled yields the endpoints in use, from 0.
func (d *device) enabled(yield func(*endpoint) bool) {
	for _, e := range d.endpoints {
		if e != nil && !e.disabled() && !yield(e) {
			return
		}
	}
}

func (d *device) describe(l listing) Device {
	described := Device{Address: d.address, Module: l.module.Name, Online: d.online()}
	for i, cluster := range l.clusters {
		if cluster != tables.Disabled {
			described.Endpoints = append(described.Endpoints, Endpoint{uint8(i + 1), cluster})
		}
	}
	return described
}

func (m *Monitor) find(ref Ref) (*endpoint, *Error) {
	d, ok := m.devices[ref.Device]
	if !ok {
		return nil, m.notListed(ref.Device)
	}
	for e := range d.enabled {
		if e.number == ref.Endpoint {
			return e, nil
		}
	}
	return nil, errorf(fieldproto.CodeDeviceNoTable, "device %v has no endpoint %d", ref.Device, ref.Endpoint)
}

// equip gives the device the endpoints of its route, and keeps those that stay the same.
func (d *device) equip() {
	clusters := slices.Concat([]tables.Cluster{tables.Generic}, d.route.clusters)
	old := d.endpoints
	d.endpoints, d.descriptors = make([]*endpoint, len(clusters)), nil
	for n, cluster := range clusters {
		switch {
		case n < len(old) && old[n] != nil && old[n].cluster == cluster:
			d.endpoints[n], old[n] = old[n], nil
		case cluster != tables.Disabled:
			d.endpoints[n] = &endpoint{device: d, number: uint8(n), cluster: cluster, wanted: idle}
		}
	}
	for _, e := range old {
		if e != nil {
			e.retire(errorf(fieldproto.CodeDeviceNoTable, "endpoint %v has left the device list", e.ref()))
		}
	}
}

// retire ends an endpoint that is no longer listed.
func (e *endpoint) retire(why *Error) {
	e.gone = true
	e.failCalls(why)
}

// abandon fails the device's waiting calls, and stops probing it.
func (d *device) abandon(why *Error) {
	d.stopProbe()
	for _, e := range d.endpoints {
		if e != nil {
			e.failCalls(why)
		}
	}
}
