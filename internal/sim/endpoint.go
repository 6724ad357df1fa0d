package sim

import (
	"slices"
	"time"

	"lampgate/fieldproto"
	"lampgate/tables"
)

// An Endpoint describes one endpoint for [Cabinet.NewDevice]. It can be used for
// any number of devices.
type Endpoint func() *endpoint

type endpoint struct {
	device  *Device
	number  uint8
	cluster tables.Cluster
	image   []byte
	part    part
}

// A part is the behaviour behind an endpoint's table.
type part interface {
	// start fills in the table of a new device.
	start(*endpoint)
	// refresh brings the table up to the present.
	refresh(*endpoint)
	// written acts on a field that has been overwritten, or refuses its value.
	written(e *endpoint, f tables.Field, before []byte) bool
	// next returns when, after the present, wake will have something to do; or zero.
	next(*endpoint) time.Time
	wake(*endpoint)
}

// inert is a part that only holds what is written to it.
type inert struct{}

func (inert) start(*endpoint)                              {}
func (inert) refresh(*endpoint)                            {}
func (inert) written(*endpoint, tables.Field, []byte) bool { return true }
func (inert) next(*endpoint) time.Time                     { return time.Time{} }
func (inert) wake(*endpoint)                               {}

// Raw is an endpoint that holds these bytes, whether or not they suit its
// cluster, and does nothing.
func Raw(cluster tables.Cluster, image []byte) Endpoint {
	return func() *endpoint { return &endpoint{cluster: cluster, image: slices.Clone(image), part: inert{}} }
}

// Disabled is an endpoint that only keeps its number.
func Disabled() Endpoint { return Raw(tables.Disabled, nil) }

func blank(cluster tables.Cluster, p part) *endpoint {
	return &endpoint{cluster: cluster, image: tables.ForCluster(cluster).Blank(), part: p}
}

func (e *endpoint) table() *tables.Table { return tables.ForCluster(e.cluster) }

func (e *endpoint) now() time.Time { return e.device.cab.now }

func (e *endpoint) descriptor() tables.Descriptor {
	d := tables.Descriptor{Cluster: e.cluster, Size: uint16(len(e.image))}
	switch {
	case e.cluster == tables.Disabled:
		d.Flags = tables.FlagDisabled
	case e.table().Reports():
		d.Flags = tables.FlagReports
	}
	return d
}

func (e *endpoint) attrs() tables.Attrs {
	attrs, _ := e.table().Decode(e.image) // nil for a Raw that lies
	return attrs
}

// get returns an attribute, or 0 if it has no value.
func (e *endpoint) get(name string) float64 {
	n, _ := e.attrs()[name].Number()
	return n
}

func (e *endpoint) set(name string, n float64) { e.store(tables.Attrs{name: tables.Number(n)}) }

func (e *endpoint) store(attrs tables.Attrs) {
	if err := e.table().Store(e.image, attrs); err != nil {
		panic("sim: " + err.Error())
	}
}

func (e *endpoint) tell(kind AccessKind, attrs func() tables.Attrs) {
	if d := e.device; d.cab.observer != nil {
		d.cab.observer(Access{d.cab.now, kind, d.address, e.number, attrs()})
	}
}

// raise puts the endpoint's event in the list of each module that hears it.
func (e *endpoint) raise() {
	d := e.device
	data, err := e.table().EncodeEvent(e.image)
	if err != nil || len(d.modules) == 0 || d.outcome() != fieldproto.CodeOK {
		return
	}
	for _, m := range d.modules {
		m.core.Raise(tables.Event{Address: d.address, Endpoint: e.number, Cluster: e.cluster, Data: data})
	}
	e.tell(Raised, func() tables.Attrs { return e.table().DecodeEvent(data) })
}
