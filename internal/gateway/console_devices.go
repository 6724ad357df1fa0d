package gateway

import (
	"maps"
	"slices"

	"lampgate/devices"
	"lampgate/internal/console/api"
	"lampgate/internal/lighting"
	"lampgate/internal/roster"
	"lampgate/tables"
)

func (v view) Groups() []string {
	return append([]string{roster.All}, slices.Sorted(maps.Keys(v.roster.Groups()))...)
}

func (v view) Devices(group string) ([]api.Device, bool) {
	members, ok := v.roster.Members(group, v.monitor.Addresses)
	rows, faulty := make([]api.Device, 0, len(members)), v.faultsByDevice()
	for _, address := range members {
		if d, listed := v.monitor.Device(address); listed {
			rows = append(rows, v.row(d, faulty[address]))
		}
	}
	return rows, ok
}

func (v view) named(address tables.Address) api.Named {
	return api.Named{Address: address, Name: v.roster.Name(address)}
}

func (v view) row(d devices.Device, faults []string) api.Device {
	return api.Device{Named: v.named(d.Address), Module: d.Module, Online: d.Online, Clusters: clustersOf(d), Lamp: v.lamp(d), Faults: faults}
}

// clustersOf fills the gaps that disabled endpoints leave, since a place in the list is an endpoint's number.
func clustersOf(d devices.Device) []int {
	clusters := make([]int, 0, len(d.Endpoints))
	for _, e := range d.Endpoints {
		for len(clusters)+1 < int(e.Number) {
			clusters = append(clusters, int(tables.Disabled))
		}
		clusters = append(clusters, int(e.Cluster))
	}
	return clusters
}

func (v view) census() (c api.Census) {
	for _, d := range v.monitor.Devices() {
		c.Total++
		if !d.Online {
			c.Offline++
		}
		if lighting.IsLamp(d) {
			c.Lamps++
		}
		if level, _ := lighting.Level(d, v.monitor.State); level > 0 {
			c.Lit++
		}
	}
	return c
}

func (v view) Device(nameOrAddress string) (api.Detail, bool) {
	address, known := v.roster.Resolve(nameOrAddress)
	d, listed := v.monitor.Device(address)
	if !known || !listed {
		return api.Detail{}, false
	}
	detail := api.Detail{Device: v.row(d, v.faultsByDevice()[address]), Groups: []string{}}
	if detail.Lamp != nil {
		detail.Lamp.Level = v.Level(address)
	}
	for group, members := range v.roster.Groups() {
		if slices.Contains(members, address) {
			detail.Groups = append(detail.Groups, group)
		}
	}
	slices.Sort(detail.Groups)
	for _, e := range slices.Concat([]devices.Endpoint{{}}, d.Endpoints) {
		detail.Endpoints = append(detail.Endpoints, v.endpoint(address, e))
	}
	return detail, true
}

// endpoint lists the table's attributes in its order, and then the gateway's own.
func (v view) endpoint(address tables.Address, e devices.Endpoint) api.Endpoint {
	ref := devices.Ref{Device: address, Endpoint: e.Number}
	state, _ := v.state(ref)
	out := api.Endpoint{
		Endpoint: e.Number, Cluster: e.Cluster, Kind: tables.ForCluster(e.Cluster).Name,
		Time: v.shown(state.Time), Attrs: []api.Attr{},
	}
	rest := maps.Clone(state.Attrs)
	for _, f := range v.monitor.Fields(ref) {
		if value, ok := rest[f.Name]; ok || f.Writable() {
			out.Attrs = append(out.Attrs, api.Attr{Name: f.Name, Value: value, Unit: f.Unit(), Writable: f.Writable(), Action: f.Action()})
			delete(rest, f.Name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(rest)) {
		out.Attrs = append(out.Attrs, api.Attr{Name: name, Value: rest[name]})
	}
	return out
}
