package mbwire

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"time"

	"lampgate/internal/serialport"
)

// The baud rates that a Modbus line may have.
const (
	MinBaud     = 1200
	MaxBaud     = 115200
	DefaultBaud = 9600
)

const dialTimeout = 5 * time.Second

// A Transport is a way to reach a bus.
type Transport uint8

// The transports.
const (
	Serial     Transport = iota // RTU on a serial port
	RTUOverTCP                  // RTU frames through a serial device server
	TCP                         // Modbus TCP
)

// An Endpoint says where a bus is.
type Endpoint struct {
	Transport Transport
	Address   string // a port's path, or host:port

	// The serial line's settings. Beyond a device server they only serve to
	// reckon how long a frame takes.
	Baud    int
	Framing serialport.Framing
	RS485   bool

	// Dial, if set, opens the stream in place of the port or the network.
	Dial func(context.Context) (io.ReadWriteCloser, error)
}

func (e Endpoint) String() string {
	switch e.Transport {
	case TCP:
		return "Modbus TCP to " + e.Address
	case RTUOverTCP:
		return "RTU over TCP to " + e.Address
	}
	return fmt.Sprintf("RTU on %s at %d baud %v", e.Address, e.Baud, e.Framing)
}

// Timing returns a unit's: what the user says, or else its profile, or else the default.
func (e Endpoint) Timing(user, profile Timing) Timing {
	timeout := time.Second
	if e.Transport == Serial {
		timeout = 300 * time.Millisecond
	}
	return Timing{
		Timeout: cmp.Or(user.Timeout, profile.Timeout, timeout),
		Pause:   cmp.Or(user.Pause, profile.Pause, 10*time.Millisecond),
	}
}

// Open returns a client for the bus. It fails with [ErrLink].
func (e Endpoint) Open(ctx context.Context) (*Client, error) {
	conn, err := e.dial(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrLink, err)
	}
	if e.Transport == TCP {
		return NewTCP(conn), nil
	}
	return NewRTU(conn, e.Framing.CharTime(e.Baud)), nil
}

func (e Endpoint) dial(ctx context.Context) (io.ReadWriteCloser, error) {
	switch {
	case e.Dial != nil:
		return e.Dial(ctx)
	case e.Transport == Serial:
		return serialport.Open(serialport.Config{Path: e.Address, Baud: e.Baud, Framing: e.Framing, RS485: e.RS485})
	}
	dialer := net.Dialer{Timeout: dialTimeout}
	return dialer.DialContext(ctx, "tcp", e.Address)
}
