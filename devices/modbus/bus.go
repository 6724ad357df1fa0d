package modbus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/mbwire"
	"lampgate/internal/module"
	"lampgate/internal/serialport"
	"lampgate/tables"
)

// A Bus is one serial line or connection, and the module in front of it.
// It is safe for concurrent use.
type Bus struct {
	name    string
	log     *slog.Logger
	module  *module.Module
	line    *line
	devices []*device
	calls   chan net.Conn // from the monitor
	greeted chan struct{} // closed when each device has been asked once
	wake    chan struct{} // something may be due earlier

	mu        sync.Mutex // also guards the devices, and is never held across I/O
	jobs      []*job     // one at most for each of the module's buffers
	nextProbe time.Time
}

var link = fieldproto.Config{Stream: fieldproto.Reliable, CRC: fieldproto.CRCFFFF}

// maxBuffers is enough for one command to each inverter of a DREAMS site.
const maxBuffers = 64

// protocol returns the module's limits. One mapping takes a whole table, whose
// values are thus all of one poll. There is a buffer for each endpoint, so that
// what can be answered at once does not wait behind what needs the line.
func (b *Bus) protocol() tables.Protocol {
	size, _ := tables.ForCluster(tables.ThreePhaseMeter).Size()
	endpoints := 1
	for _, d := range b.devices {
		size, endpoints = max(size, len(d.named.blank)), endpoints+1+len(d.clusters())
	}
	return tables.Protocol{MaxLen: 2000, Timeout: 20, MapCap: uint16(min(endpoints, maxBuffers)), MapSize: uint16(size)}
}

// New returns a bus that does nothing until [Bus.Run].
func New(cfg Config) (*Bus, error) {
	endpoint, err := cfg.endpoint()
	if err != nil {
		return nil, fmt.Errorf("bus %q: %w", cfg.Name, err)
	}
	b := &Bus{
		name:  cfg.Name,
		log:   cmp.Or(cfg.Log, slog.New(slog.DiscardHandler)).With("module", cfg.Name),
		calls: make(chan net.Conn), greeted: make(chan struct{}), wake: make(chan struct{}, 1),
	}
	info := tables.Info{Model: "lampgate Modbus", Type: "MBIP"}
	if cfg.Transport == Serial {
		info.Type = "MBSB"
	}
	b.line = &line{endpoint: endpoint, trace: cfg.Trace, log: b.log}
	for _, c := range cfg.Devices {
		d, err := b.newDevice(c, info.Type)
		if err != nil {
			return nil, fmt.Errorf("bus %q, device %v: %w", cfg.Name, c.Address, err)
		}
		b.devices = append(b.devices, d)
	}
	b.module = module.New(module.Config{Info: info, Protocol: b.protocol(), EventCap: -1}, field{b})
	b.line.module = b.module
	return b, b.list()
}

func (c Config) endpoint() (mbwire.Endpoint, error) {
	framing, err := serialport.ParseFraming(cmp.Or(c.Framing, "8N1"))
	e := mbwire.Endpoint{
		Transport: mbwire.Transport(c.Transport), Address: c.Address,
		Baud: cmp.Or(c.Baud, mbwire.DefaultBaud), Framing: framing, RS485: c.RS485, Dial: c.Dial,
	}
	switch {
	case c.Transport > TCP:
		err = fmt.Errorf("there is no transport %d", c.Transport)
	case c.Address == "" && c.Dial == nil:
		err = errors.New("it has no address")
	case e.Baud < mbwire.MinBaud || e.Baud > mbwire.MaxBaud:
		err = fmt.Errorf("%d baud is not from %d to %d", e.Baud, mbwire.MinBaud, mbwire.MaxBaud)
	}
	return e, err
}

// list gives the module its device list.
func (b *Bus) list() error {
	list := make([]tables.Listing, len(b.devices))
	for i, d := range b.devices {
		list[i] = tables.Listing{Address: d.Address, Clusters: d.clusters()}
	}
	return b.module.SetDevices(list)
}

func (b *Bus) device(address tables.Address) *device {
	for _, d := range b.devices {
		if d.Address == address {
			return d
		}
	}
	return nil
}

// Module returns the way to the bus, for the monitor.
func (b *Bus) Module() devices.Module {
	return devices.Module{Name: b.name, Dial: b.dial, Link: link, InProcess: true}
}

// greetingLimit is how long the monitor is kept waiting for meters to tell their wiring.
const greetingLimit = 3 * time.Second

func (b *Bus) dial(ctx context.Context) (io.ReadWriteCloser, error) {
	select {
	case <-b.greeted:
	case <-time.After(greetingLimit):
	case <-ctx.Done():
	}
	near, far := net.Pipe()
	select {
	case b.calls <- far:
		return near, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Run polls the devices and answers the monitor until ctx ends. No fault on the
// bus ends it. It may be called once.
func (b *Bus) Run(ctx context.Context) {
	var wg sync.WaitGroup
	wg.Go(func() { b.work(ctx) })
	for {
		select {
		case conn := <-b.calls:
			wg.Go(func() { _ = b.module.Serve(ctx, conn, link) }) // the monitor reports a lost link
		case <-ctx.Done():
			wg.Wait()
			b.module.Wait()
			return
		}
	}
}

// Refresh has the next read of a device wait for all its registers to be read
// anew. Otherwise a read is answered from the latest poll while that is fresh.
// It does not block, and ignores a device that is not on the bus.
func (b *Bus) Refresh(address tables.Address) {
	if d := b.device(address); d != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		d.edition++
	}
}

// Status returns the health of the bus.
func (b *Bus) Status() Status { return b.line.status() }
