package faults

import (
	"time"

	"lampgate/devices"
	"lampgate/tables"
	"lampgate/wan"
)

// A Name is a kind of fault, spelt as in the data model of TALQ 2.7.
type Name string

// The faults that a [Detector] finds.
const (
	LampFailure          Name = "lampFailure"
	LampUnexpectedOn     Name = "lampUnexpectedOn"
	CyclingFailure       Name = "cyclingFailure"
	DimmingFailure       Name = "dimmingFailure"
	CommunicationFailure Name = "communicationFailure"
	CabinetDoorOpen      Name = "cabinetDoorOpen"
	SupplyLoss           Name = "supplyLoss"
	SupplyVoltageTooHigh Name = "supplyVoltageTooHigh"
	SupplyVoltageTooLow  Name = "supplyVoltageTooLow"
	PowerFactorTooLow    Name = "powerFactorTooLow"
	TotalPowerTooLow     Name = "totalPowerTooLow"  // lamps with no meter of their own are out
	TotalPowerTooHigh    Name = "totalPowerTooHigh" // load while every lamp is off
)

// Names returns every Name.
func Names() []Name {
	return []Name{
		LampFailure, LampUnexpectedOn, CyclingFailure, DimmingFailure, CommunicationFailure, CabinetDoorOpen,
		SupplyLoss, SupplyVoltageTooHigh, SupplyVoltageTooLow, PowerFactorTooLow, TotalPowerTooLow, TotalPowerTooHigh,
	}
}

// A Cause tells apart the ways in which one fault comes about.
type Cause string

// The causes. Most faults have none.
const (
	CausePower      Cause = "power"      // the lamp's meter disagrees with its level
	CauseHealth     Cause = "health"     // too few of its LEDs work
	CauseLevel      Cause = "level"      // it does not take the level that it is given
	CauseUnlisted   Cause = "unlisted"   // its module has dropped it from the device list
	CauseUnreadable Cause = "unreadable" // the lamp answers, but gives no level or no power
	CauseLink       Cause = "link"       // the module itself does not answer
	CauseContactor  Cause = "contactor"  // the load by day is like that of the lamps
	CauseTheft      Cause = "theft"      // it is not
)

// A Figure names a number in the detail of a fault.
type Figure string

// The figures. Each is an attribute of the fault's events.
const (
	Watts       Figure = "W"
	NormalWatts Figure = "W.NORMAL" // learnt
	Level       Figure = "LEVEL"    // percent, as the lamp reports it
	Target      Figure = "TARGET"   // percent
	Health      Figure = "HEALTH"   // percent
	Volts       Figure = "V"
	PowerFactor Figure = "PF"       // percent
	Limit       Figure = "LIMIT"    // the bound that HEALTH, V, PF or W broke
	Phases      Figure = "PHASES"   // how many are lost
	Dropouts    Figure = "DROPOUTS" // times that the lamp went out by itself
	LampsOut    Figure = "LAMPS.OUT.EST"
)

// Detail holds the numbers behind a fault.
type Detail map[Figure]float64

// A Fault has started and not yet ended. Its JSON is its stored form: members
// may be added, but every later release must read these.
type Fault struct {
	ID    uint64 `json:"id"` // pairs the start with the end
	Name  Name   `json:"name"`
	Cause Cause  `json:"cause,omitzero"`

	// Device is zero for the fault of a module, and for one that many share.
	Device   tables.Address `json:"device,omitzero"`
	Endpoint uint8          `json:"endpoint,omitzero"` // of a door or a meter; 0 for a lamp
	Cluster  tables.Cluster `json:"cluster,omitzero"`
	Module   string         `json:"module,omitzero"`
	// Lamps are the devices that a fault of a circuit, a module or the cabinet's supply has hit.
	Lamps []tables.Address `json:"lamps,omitzero"`
	Group string           `json:"group,omitzero"` // if Lamps are exactly the lamps of one

	// Since is the first sign of it, or zero if the clock was not to be believed.
	Since  time.Time `json:"since,omitzero"`
	Detail Detail    `json:"detail,omitzero"` // as of its latest event
}

func (f *Fault) ref() devices.Ref { return devices.Ref{Device: f.Device, Endpoint: f.Endpoint} }

// A stage is the STATE of an event.
type stage string

const (
	started stage = "start"
	updated stage = "update"
	ended   stage = "end"
)

// A reason is why a fault has ended.
type reason string

const (
	recovered reason = "recovered"
	replaced  reason = "replaced" // by another fault, or by those of the lamps that are left
	removed   reason = "removed"  // its device or module is gone
	disabled  reason = "disabled" // by the wiring file
	relearnt  reason = "relearnt" // what it was measured against has been forgotten
)

// event leaves Time to the outbox, which corrects it if the clock is wrong.
func (f *Fault) event(s stage, zone *time.Location) wan.Update {
	attrs := tables.Attrs{
		"FAULT": tables.Text(string(f.Name)),
		"STATE": tables.Text(string(s)),
		"ID":    tables.Number(float64(f.ID)),
		"SINCE": {},
	}
	if !f.Since.IsZero() {
		attrs["SINCE"] = tables.Text(f.Since.In(zone).Format("2006-01-02T15:04:05-07:00"))
	}
	if f.Cause != "" {
		attrs["CAUSE"] = tables.Text(string(f.Cause))
	}
	if len(f.Lamps) > 0 {
		lamps := make([]tables.Value, len(f.Lamps))
		for i, address := range f.Lamps {
			lamps[i] = tables.Text(address.String())
		}
		attrs["LAMPS"] = tables.List(lamps...)
	}
	if s != ended { // by then the figures are stale
		for figure, value := range f.Detail {
			attrs[string(figure)] = tables.Number(value)
		}
	}
	return wan.Update{Device: f.Device, Endpoint: f.Endpoint, Cluster: f.Cluster, Module: f.Module, Group: f.Group, Attrs: attrs}
}
