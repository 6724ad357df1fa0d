// Package wan holds the messages between a gateway and its central server.
//
// Their names are those of the Intelligent Lighting System Standard, Part III.
// Part II, which encodes them, was not available, so the JSON is our own.
package wan

import (
	"encoding/json"
	"time"

	"lampgate/tables"
)

// Gateway stands for the gateway itself where a device's address is expected.
const Gateway tables.Address = 0

const gatewayName = "gateway"

// An Update is a GUPD.IND: an endpoint's state, an event or a reading.
type Update struct {
	// Time is when the values were read. It is written in its own location;
	// the outbox and the link move it to the gateway's first.
	Time time.Time
	// Unsure marks a Time from a clock that was not to be believed.
	Unsure bool

	// Epoch and Seq number a stored update. The outbox fills them in.
	Epoch string
	Seq   uint64

	Device   tables.Address // or Gateway
	Endpoint uint8
	Cluster  tables.Cluster
	Module   string // if the update concerns one
	Group    string // likewise
	Attrs    tables.Attrs
}

type updateJSON struct {
	Msg      string         `json:"msg"`
	Time     stamp          `json:"time"`
	Unsure   bool           `json:"time_unsure,omitempty"`
	Epoch    string         `json:"epoch,omitempty"`
	Seq      uint64         `json:"seq,omitempty"`
	Device   string         `json:"device"`
	Endpoint uint8          `json:"endpoint"`
	Cluster  tables.Cluster `json:"cluster"`
	Module   string         `json:"module,omitempty"`
	Group    string         `json:"group,omitempty"`
	Attrs    tables.Attrs   `json:"attrs"`
}

// MarshalJSON implements [json.Marshaler].
func (u Update) MarshalJSON() ([]byte, error) {
	device := gatewayName
	if u.Device != Gateway {
		device = u.Device.String()
	}
	if u.Attrs == nil {
		u.Attrs = tables.Attrs{}
	}
	return json.Marshal(updateJSON{
		"GUPD.IND", stamp{u.Time}, u.Unsure, u.Epoch, u.Seq, device, u.Endpoint, u.Cluster, u.Module, u.Group, u.Attrs,
	})
}

// UnmarshalJSON reads an update as a central server would.
func (u *Update) UnmarshalJSON(data []byte) (err error) {
	var j updateJSON
	if err := json.Unmarshal(data, &j); err != nil {
		return err
	}
	*u = Update{j.Time.Time, j.Unsure, j.Epoch, j.Seq, Gateway, j.Endpoint, j.Cluster, j.Module, j.Group, j.Attrs}
	if j.Device != gatewayName {
		u.Device, err = tables.ParseAddress(j.Device)
	}
	return err
}

// A Stream is one of the two topics whose updates are stored until the broker
// acknowledges them. Each has its own numbering.
type Stream uint8

// The stored streams.
const (
	Events Stream = iota
	Readings
)

// String returns the stream's topic.
func (s Stream) String() string {
	if s == Events {
		return "event"
	}
	return "reading"
}

// A DeviceList is a DEVC.IND: everything that one module lists.
type DeviceList struct {
	Time    time.Time `json:"time"`
	Unsure  bool      `json:"time_unsure"` // as in Update
	Module  string    `json:"module"`
	Devices []Device  `json:"devices"`
}

// A Device is an entry of a DeviceList.
type Device struct {
	Address   tables.Address `json:"device"`
	Name      string         `json:"name,omitempty"`
	Endpoints []Endpoint     `json:"endpoints"` // without endpoint 0, which every device has
}

// An Endpoint is one function of a Device.
type Endpoint struct {
	Endpoint uint8          `json:"endpoint"`
	Cluster  tables.Cluster `json:"cluster"`
}

// MarshalJSON implements [json.Marshaler].
func (l DeviceList) MarshalJSON() ([]byte, error) {
	devices := append([]Device{}, l.Devices...)
	for i, d := range devices {
		if d.Endpoints == nil {
			devices[i].Endpoints = []Endpoint{}
		}
	}
	return json.Marshal(struct {
		Msg     string   `json:"msg"`
		Time    stamp    `json:"time"`
		Unsure  bool     `json:"time_unsure,omitempty"`
		Module  string   `json:"module"`
		Devices []Device `json:"devices"`
	}{"DEVC.IND", stamp{l.Time}, l.Unsure, l.Module, devices})
}

// A stamp is written in the RFC 3339 that the fussiest readers take: a numeric
// offset, and three decimals or none.
type stamp struct{ time.Time }

func (s stamp) MarshalJSON() ([]byte, error) {
	layout := `"2006-01-02T15:04:05.000-07:00"`
	if s.Nanosecond() < int(time.Millisecond) {
		layout = `"2006-01-02T15:04:05-07:00"`
	}
	return s.AppendFormat(nil, layout), nil
}
