package modbus

import (
	"cmp"
	"context"
	"encoding/binary"
	"math"
	"slices"

	"lampgate/fieldproto"
	"lampgate/internal/mbdevice"
	"lampgate/internal/module"
	"lampgate/tables"
)

// A field shows the bus's devices to the module as parameter tables.
type field struct{ *Bus }

// find returns the device of a transfer, and the cluster of the endpoint.
func (f field) find(t module.Transfer) (d *device, c tables.Cluster, ok bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	d = f.device(t.Device) // the module asks only for those that it lists
	clusters := slices.Insert(d.clusters(), 0, tables.Generic)
	if n := int(t.Table) - tables.InfoID; 0 <= n && n < len(clusters) {
		return d, clusters[n], true
	}
	return d, 0, false
}

// Read implements [module.Field].
func (f field) Read(ctx context.Context, t module.Transfer) ([]byte, fieldproto.Code) {
	d, cluster, ok := f.find(t)
	if t.Table == tables.VersionID {
		return module.Slice(tables.DeviceVersion().Bytes(), t)
	}
	if !ok {
		return nil, fieldproto.CodeDeviceNoTable
	}
	s, err := f.snapshot(ctx, d)
	switch {
	case err != nil:
		return nil, code(err)
	case cluster == tables.Generic:
		return module.Slice(f.infoImage(d), t)
	case s.Blank:
		return nil, fieldproto.CodeDeviceMalformed
	case cluster == tables.Named:
		return module.Slice(d.named.image(d.Profile.p, s.Reading), t)
	case meterClusters[s.Wiring] != cluster: // the monitor has yet to see the new list
		return nil, fieldproto.CodeDeviceMalformed
	}
	image, err := d.meterImage(s.Reading)
	if err != nil {
		return nil, fieldproto.CodeDeviceMalformed
	}
	return module.Slice(image, t)
}

func (f field) infoImage(d *device) []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	info := tables.Info{Model: d.Profile.p.Model, Type: d.medium, Address: d.Address}
	for _, cluster := range d.clusters() {
		size, exact := tables.ForCluster(cluster).Size()
		if !exact {
			size = len(d.named.blank)
		}
		info.Endpoints = append(info.Endpoints, tables.Descriptor{Cluster: cluster, Size: uint16(size)})
	}
	return info.DeviceBytes()
}

// A setting is a value to write. The zero setting asks for nothing.
type setting struct {
	value  *mbdevice.Value
	number float64
}

// Write implements [module.Field].
func (f field) Write(ctx context.Context, t module.Transfer, data []byte) fieldproto.Code {
	d, cluster, ok := f.find(t)
	var s setting
	refusal := fieldproto.CodeDeviceBadValue // Modbus has no restart, which is all that endpoint 0 takes
	switch {
	case !ok:
		refusal = fieldproto.CodeDeviceNoTable
	case cluster == tables.Named:
		s, refusal = d.named.setting(t, data)
	case cluster.IsMeter():
		s, refusal = d.meterSetting(cluster, t, data)
	}
	if refusal != fieldproto.CodeOK || s.value == nil {
		return refusal
	}
	return code(f.set(ctx, d, s.value, s.number))
}

// A namedTable is a device's cluster 240.
type namedTable struct {
	values []*mbdevice.Value
	fields []tables.Field // one for each of values
	blank  []byte
}

func describe(v *mbdevice.Value) tables.NamedValue {
	n := tables.NamedValue{Name: v.Name, Unit: v.Unit}
	if len(v.Write) > 0 && !v.Local {
		n.Writable, n.Action, n.Min, n.Max = true, v.Action, math.Inf(1), math.Inf(-1)
		for _, r := range v.Write {
			n.Min, n.Max = min(n.Min, r.Min), max(n.Max, r.Max)
		}
	}
	return n
}

func newNamedTable(values []*mbdevice.Value) (t namedTable, err error) {
	described := make([]tables.NamedValue, len(values))
	for i, v := range values {
		described[i] = describe(v)
	}
	if t.blank, err = tables.BlankNamed(described); err != nil {
		return t, err
	}
	t.values = values
	t.fields, err = tables.ForCluster(tables.Named).Fields(t.blank)
	return t, err
}

// image fills the table in directly, since that is done each second and
// [tables.Table.Store] would first parse every name.
func (t namedTable) image(p *mbdevice.Profile, r mbdevice.Reading) []byte {
	image := slices.Clone(t.blank)
	for i, v := range t.values {
		v = cmp.Or(onlyPhase(p, v.Name, r.Wiring), v)
		binary.BigEndian.PutUint64(image[t.fields[i].Offset:], math.Float64bits(r.Numbers[v.Index]))
	}
	return image
}

// setting returns what a write asks for. No two values are neighbours in the table, so it is one.
func (t namedTable) setting(to module.Transfer, data []byte) (setting, fieldproto.Code) {
	i := slices.IndexFunc(t.fields, func(f tables.Field) bool { return f.Offset == to.Offset && f.Size == len(data) && f.Writable() })
	switch {
	case to.Offset+len(data) > len(t.blank):
		return setting{}, fieldproto.CodeDeviceOutOfRange
	case i < 0:
		return setting{}, fieldproto.CodeDeviceBadValue
	}
	return setting{t.values[i], math.Float64frombits(binary.BigEndian.Uint64(data))}, fieldproto.CodeOK
}
