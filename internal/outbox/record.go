package outbox

import (
	"time"

	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan"
)

// A record is the stored form of an update. Members may be added, but every
// later release must read these.
type record struct {
	Time     int64          `json:"t"` // Unix, in milliseconds
	Device   tables.Address `json:"d,omitzero"`
	Endpoint uint8          `json:"e,omitzero"`
	Cluster  tables.Cluster `json:"c,omitzero"`
	Module   string         `json:"m,omitzero"`
	Group    string         `json:"g,omitzero"`
	Attrs    tables.Attrs   `json:"a"`

	Unsure bool    `json:"x,omitzero"`
	Moment *moment `json:"u,omitzero"` // by which an unsure Time can be corrected
}

func (o *Outbox) record(u wan.Update) record {
	t, sure, m := o.times.place(u.Time)
	return record{t.UnixMilli(), u.Device, u.Endpoint, u.Cluster, u.Module, u.Group, u.Attrs, u.Unsure || !sure, m}
}

func (o *Outbox) update(item store.Item, r record) wan.Update {
	t := time.UnixMilli(r.Time)
	if r.Moment != nil {
		if known, ok := o.times.resolve(*r.Moment); ok {
			t, r.Unsure = known, false
		}
	}
	return wan.Update{
		Time: t.In(o.opts.Location), Unsure: r.Unsure, Epoch: item.Epoch, Seq: item.Seq,
		Device: r.Device, Endpoint: r.Endpoint, Cluster: r.Cluster, Module: r.Module, Group: r.Group, Attrs: r.Attrs,
	}
}
