package api

import (
	"time"

	"lampgate/tables"
	"lampgate/wan/mqtt"
)

// Status is the state of a gateway as a whole. It holds no secret.
type Status struct {
	ID        string    `json:"id"`
	Version   string    `json:"version"`
	Time      time.Time `json:"time"` // in the gateway's zone, as is every time of the API
	ClockGood bool      `json:"clock_good"`
	Uptime    int64     `json:"uptime_seconds"`

	Store   Store        `json:"store"`
	Links   []Link       `json:"links"`
	Broker  *mqtt.Status `json:"broker"` // nil without [mqtt]
	Dreams  *Dreams      `json:"dreams"` // nil without [dreams]
	Devices Census       `json:"devices"`
	Load    *Load        `json:"load"` // nil unless a meter says

	Faults      []Fault        `json:"faults"`                 // the newest [MaxFaults] of those that are open, newest first
	FaultCounts map[string]int `json:"fault_counts,omitempty"` // of all that are open, by name
}

// Store is the health of the data folder.
type Store struct {
	Error        string `json:"error,omitempty"`  // why changes are kept in memory only
	Damage       string `json:"damage,omitempty"` // what was found damaged since the start
	FileBytes    int64  `json:"file_bytes"`
	WrittenBytes int64  `json:"written_bytes"`
}

// A Link is the way to a field control module, or a Modbus bus.
type Link struct {
	Name    string    `json:"name"`
	Modbus  bool      `json:"modbus,omitempty"`
	State   string    `json:"state"` // as devices.LinkState spells it
	Since   time.Time `json:"since,omitzero"`
	Error   string    `json:"error,omitempty"` // why it is not up
	Model   string    `json:"model,omitempty"`
	Devices int       `json:"devices"`
	Backlog int       `json:"backlog"` // endpoints that wait their turn

	// Since the start: frames, and errors by kind, such as "timeouts".
	Sent     uint64            `json:"sent"`
	Received uint64            `json:"received"`
	Errors   map[string]uint64 `json:"errors"`
}

// LinkUp is the State of a link that serves requests.
const LinkUp = "up"

// Dreams is the state of the DNP3 outstation.
type Dreams struct {
	Connected bool      `json:"connected"`
	Remote    string    `json:"remote,omitempty"` // the master's address, or the last one's
	Since     time.Time `json:"since,omitzero"`   // when Connected last changed
	LastHeard time.Time `json:"last_heard,omitzero"`
	BadFrames uint64    `json:"bad_frames"`
	Sites     []Site    `json:"sites"`
}

// A Site is one outstation address.
type Site struct {
	Address uint16  `json:"address"`
	Profile string  `json:"profile"`
	Live    bool    `json:"live"`            // its meter answers
	Error   string  `json:"error,omitempty"` // why it does not
	Backlog int     `json:"backlog"`         // records that the master has yet to confirm
	Dropped uint64  `json:"dropped"`
	Points  []Point `json:"points,omitempty"` // only from /api/dreams
}

// A Point is a row of a site's point table.
type Point struct {
	Point  string       `json:"point"` // such as "AI7"
	Name   string       `json:"name"`
	Value  tables.Value `json:"value"` // in Unit
	Unit   string       `json:"unit,omitempty"`
	Stale  bool         `json:"stale,omitempty"`  // the last good value of a site that is silent
	Source string       `json:"source,omitempty"` // what it is bound to, if anything
}

// A Census counts the listed devices.
type Census struct {
	Total   int `json:"total"`
	Offline int `json:"offline"`
	Lamps   int `json:"lamps"`
	Lit     int `json:"lit"` // lamps that answer, and are above level 0
}

// Load is the power that the cabinet draws.
type Load struct {
	Watts float64   `json:"watts"`
	Time  time.Time `json:"time"` // when it was read, or the oldest part of it
	// Lamps is how many lamps' meters were added up, for want of one for the cabinet.
	Lamps int `json:"lamps,omitempty"`
}

// A Fault is one that has started and not ended.
type Fault struct {
	Name    string    `json:"name"` // such as "lampFailure"
	Cause   string    `json:"cause,omitempty"`
	Since   time.Time `json:"since,omitzero"` // zero if the clock was not to be believed
	Group   string    `json:"group,omitempty"`
	Module  string    `json:"module,omitempty"`
	Devices []Named   `json:"devices,omitempty"` // at most [MaxNamed]
	Count   int       `json:"count"`             // of devices, with those left out
	// Attrs are the figures that the fault's event carries.
	Attrs tables.Attrs `json:"attrs,omitempty"`
}

// These keep a Status small when a whole street fails.
const (
	MaxFaults = 100
	MaxNamed  = 12
)

// Named is a device's address, with its name if it has one.
type Named struct {
	Address tables.Address `json:"device"`
	Name    string         `json:"name,omitempty"`
}

// String returns the name, or else the address.
func (n Named) String() string {
	if n.Name != "" {
		return n.Name
	}
	return n.Address.String()
}
