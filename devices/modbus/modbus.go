// Package modbus is a field control module in software, for Modbus devices
// (figure 4 of the standard). Each [Bus] polls its devices, and the monitor
// reaches them through [Bus.Module] as it reaches any others.
//
// A meter has cluster 101, 102 or 103 at endpoint 1, as its wiring says, and
// cluster 240 at endpoint 2. Any other device has cluster 240 at endpoint 1.
package modbus

import (
	"context"
	"io"
	"log/slog"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/mbdevice"
	"lampgate/tables"
)

// A Transport is a way to reach a bus.
type Transport uint8

// The transports.
const (
	Serial     Transport = iota // RTU on a serial port
	RTUOverTCP                  // RTU frames through a serial device server
	TCP                         // Modbus TCP
)

// Config describes a [Bus].
type Config struct {
	Name      string
	Transport Transport
	Address   string // a port's path, or host:port

	// The serial line's settings. Beyond a device server they only serve to
	// reckon how long a frame takes.
	Baud    int    // 9600 if zero
	Framing string // "8N1" if empty, "8N2", "8E1" or "8O1"
	RS485   bool   // the kernel switches the line's direction

	Devices []Device

	// Dial, if set, opens the stream in place of the port or the network.
	Dial func(context.Context) (io.ReadWriteCloser, error)
	// Trace, if set, sees every frame on the bus. It must not block or keep the slice.
	Trace func(fieldproto.Direction, []byte)
	Log   *slog.Logger // silent if nil
}

// A Device is one unit on a bus. Zero durations take the defaults in the comments.
type Device struct {
	Address tables.Address
	Unit    uint8
	Profile *Profile

	Poll     time.Duration // the period of the live values: 1 s
	SlowPoll time.Duration // that of the others: 30 s
	Timeout  time.Duration // for a reply to start: the profile's, or 300 ms on a serial port and else 1 s
	Pause    time.Duration // the silence after another unit has spoken: the profile's, or 10 ms

	// Omit leaves values out of cluster 240, by their names in upper case.
	Omit []string
}

// A Profile says what the registers of one kind of device mean.
type Profile struct{ p *mbdevice.Profile }

// LoadProfile returns a built-in profile, such as "s6-300", or reads the file at
// a path. The error lists every fault in the file, with its key and line.
func LoadProfile(nameOrPath string) (*Profile, error) {
	p, err := mbdevice.Load(nameOrPath)
	if err != nil {
		return nil, err
	}
	return &Profile{p}, nil
}

// String returns the profile's name or path, and whether it is only an example.
func (p *Profile) String() string {
	if p.p.Example {
		return p.p.Name + " (an example, with made-up registers)"
	}
	return p.p.Name
}

// IsMeter reports whether the device has one of the standard's meter clusters.
func (p *Profile) IsMeter() bool { return p.p.Wiring != "" }

// Values describes the device's cluster 240.
func (d Device) Values() []tables.NamedValue {
	var all []tables.NamedValue
	for _, v := range d.shown() {
		all = append(all, describe(v))
	}
	return all
}

// Status tells the health of a bus. The counts are since it was made.
type Status struct {
	Err error // why the port or connection cannot be used

	Requests     uint64
	Replies      uint64
	Timeouts     uint64
	BadReplies   uint64 // with a wrong CRC, unit or length
	Exceptions   uint64 // but for registers that a device need not have
	LinkFailures uint64
}
