// Package devices is the gateway's monitor (閘道器監控程式). It keeps the links
// to the field control modules up, knows which device is behind which module,
// and reads and writes devices as named attributes in engineering units.
//
// Section numbers refer to the Intelligent Lighting System Standard, Part III.
package devices

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"time"

	"lampgate/fieldproto"
	"lampgate/tables"
)

// Config describes a [Monitor]. Only Modules is required.
type Config struct {
	Modules  []Module
	Poll     Poll
	Journal  Journal
	Observer Observer
	Now      func() time.Time // the time of day; time.Now if nil
	Log      *slog.Logger     // silent if nil
}

// A Module is one field control module and the way to it: Dial or Listener.
type Module struct {
	Name string
	// Dial opens the stream. It is called again whenever the link has failed.
	Dial func(context.Context) (io.ReadWriteCloser, error)
	// Listener takes the module's calls (5.1); each replaces the one before.
	// The monitor closes it.
	Listener net.Listener
	Link     fieldproto.Config
	// InProcess says that asking the module costs nothing, so the monitor asks
	// at once instead of learning how long its mappings take.
	InProcess bool
}

// Poll holds the periods of the monitor's own reads.
type Poll struct {
	Events   time.Duration // event lists and device list versions; 1 s if zero
	State    time.Duration // every endpoint; 1 min if zero
	Readings time.Duration // meters and sensors, aligned to the clock; 15 min if zero
}

// A Ref names an endpoint of a device.
type Ref struct {
	Device   tables.Address
	Endpoint uint8
}

func (r Ref) String() string { return fmt.Sprintf("%v/%d", r.Device, r.Endpoint) }

// A State is what an endpoint held when it was read.
// That of endpoint 0 also has ONLINE, which is the monitor's own finding.
type State struct {
	Ref
	Cluster tables.Cluster
	Time    time.Time
	Attrs   tables.Attrs
}

// An Event is an entry of a module's event list, or the gateway's own news of
// that module: EVT for its link, LOST for events that it dropped.
type Event struct {
	State
	Module  string
	Gateway bool // the Ref and the Cluster are then zero
}

// A Device is an entry of a module's device list.
type Device struct {
	Address   tables.Address
	Module    string
	Online    bool       // false also while it has not yet been asked
	Endpoints []Endpoint // without endpoint 0 and the disabled ones
}

// An Endpoint is one function of a device.
type Endpoint struct {
	Number  uint8
	Cluster tables.Cluster
}

// An Observer hears what the monitor learns, in order and one call at a time.
// Its methods may call the monitor, but must not block or change their arguments.
type Observer interface {
	// Listed gives a module's whole device list, at first contact and when it changes.
	Listed(module string, devices []Device)
	// Updated follows each read but a sample, and each change of ONLINE.
	Updated(state State, changed bool)
	// Raised follows an event's recording in the journal.
	Raised(Event)
}

// A Journal stores what must outlast the process. Its methods may block, and
// are called from several goroutines.
type Journal interface {
	// Position returns the last one recorded for the module, or nil.
	Position(module string) []byte
	// Record stores events together with the module's new position, so that a
	// restart neither loses nor repeats them. An error means that it kept
	// nothing; the events are then offered again.
	Record(module string, events []Event, position []byte) error
	// RecordReadings stores history of meters and sensors.
	RecordReadings([]State) error
}

// nobody stands in for a missing Observer or Journal.
type nobody struct{}

func (nobody) Listed(string, []Device)              {}
func (nobody) Updated(State, bool)                  {}
func (nobody) Raised(Event)                         {}
func (nobody) Position(string) []byte               { return nil }
func (nobody) Record(string, []Event, []byte) error { return nil }
func (nobody) RecordReadings([]State) error         { return nil }
