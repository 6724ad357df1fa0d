// Package module is what every field control module has: the five fixed tables,
// the mapping buffers and the event list (sections 6 and 7.2). The way to its
// devices is a [Field]. The simulator and the Modbus bridge are both built on it.
package module

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"lampgate/fieldproto"
	"lampgate/tables"
)

// A Field is the network behind a module. Its methods block until the device has
// answered, and must return soon after ctx ends, which a reset brings about.
// Each buffer makes one call at a time, and only for a listed device.
//
// A failure is one of the codes 0x41 to 0x47.
type Field interface {
	// Read returns up to t.Size bytes, which the module copies. See [Slice].
	Read(ctx context.Context, t Transfer) ([]byte, fieldproto.Code)
	// Write is given t.Size bytes, which it may keep.
	Write(ctx context.Context, t Transfer, data []byte) fieldproto.Code
}

// A Transfer is a part of one table of one device.
type Transfer struct {
	Device       tables.Address
	Table        uint16
	Offset, Size int
}

// Slice answers a read from the image of the device's table, as 6.3.2.3 asks.
func Slice(image []byte, t Transfer) ([]byte, fieldproto.Code) {
	if t.Offset >= len(image) {
		return nil, fieldproto.CodeDeviceOutOfRange
	}
	return image[t.Offset:min(t.Offset+t.Size, len(image))], fieldproto.CodeOK
}

// Config describes a module. Zero values take the defaults in the comments.
type Config struct {
	Info tables.Info
	// Protocol is table 0x0100: the standard's version, SIM.OP 8, MAX.LEN 256,
	// TIMEOUT 10, MAP.CAP 8, MAP.SIZE 256, and ATOMIC as MAP.SIZE.
	Protocol tables.Protocol
	// Version is table 0x0000: the standard's.
	Version tables.Version
	// EventCap is the length of the event list: 32, and at most 4095, which is as
	// far as an offset reaches. A negative one gives a module without events.
	EventCap int
	// AnnounceDevices also reports a new device list as an event (7.2.3.5).
	AnnounceDevices bool
}

func (c Config) withDefaults() Config {
	p := &c.Protocol
	p.Version = cmp.Or(p.Version, fieldproto.ProtocolVersion)
	p.SimOp, p.MaxLen, p.Timeout = cmp.Or(p.SimOp, 8), cmp.Or(p.MaxLen, 256), cmp.Or(p.Timeout, 10)
	p.MapCap, p.MapSize = cmp.Or(p.MapCap, 8), cmp.Or(p.MapSize, 256)
	p.Atomic = cmp.Or(p.Atomic, p.MapSize)
	c.Version = cmp.Or(c.Version, tables.ModuleVersion())
	c.EventCap = min(max(cmp.Or(c.EventCap, 32), 0), math.MaxUint16/tables.EventSize)
	return c
}

// A Module is safe for concurrent use. Its state outlives its connections.
type Module struct {
	cfg      Config
	field    Field
	mappings sync.WaitGroup

	mu          sync.Mutex
	status      uint16
	buffers     []buffer
	listed      map[tables.Address]bool
	listVersion uint32
	deviceList  []byte
	latest      uint16
	events      []byte // the entries of the event list, newest first
}

// New returns a module with no devices.
func New(cfg Config, field Field) *Module {
	cfg = cfg.withDefaults()
	m := &Module{
		cfg:        cfg,
		field:      field,
		status:     cfg.Info.Status,
		buffers:    make([]buffer, min(cfg.Protocol.MapCap, 255)),
		deviceList: make([]byte, tables.DeviceListHeadSize),
		// A gateway may remember the version that a previous run had reached.
		listVersion: rand.Uint32(),
		events:      make([]byte, cfg.EventCap*tables.EventSize),
	}
	for i := range m.buffers {
		m.buffers[i].data = make([]byte, cfg.Protocol.MapSize)
	}
	return m
}

// Serve answers a gateway on conn until the stream or ctx ends, and closes conn.
// Mappings go on when the stream ends, as they do in hardware, and stop with ctx.
func (m *Module) Serve(ctx context.Context, conn io.ReadWriteCloser, cfg fieldproto.Config) error {
	return fieldproto.Serve(ctx, conn, cfg, m.Limits(), m.Handler(ctx))
}

// Wait returns when no call to the Field is left. Call it after Serve has returned.
func (m *Module) Wait() { m.mappings.Wait() }

// Limits returns what the module says of itself, for [fieldproto.Serve].
func (m *Module) Limits() fieldproto.Limits {
	p := m.cfg.Protocol
	return fieldproto.Limits{SimOp: int(p.SimOp), MaxLen: int(p.MaxLen), SessionTimeout: time.Duration(p.Timeout) * time.Second}
}

// SetDevices replaces the device list, and changes its VERSION if it differs.
// A list that does not fit in the table changes nothing.
func (m *Module) SetDevices(list []tables.Listing) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	image, err := tables.DeviceListBytes(m.listVersion+1, list)
	if err != nil {
		return err
	}
	if bytes.Equal(image[tables.DeviceListHeadSize:], m.deviceList[tables.DeviceListHeadSize:]) {
		return nil
	}
	m.listVersion++
	m.deviceList = image
	m.listed = make(map[tables.Address]bool, len(list))
	for _, d := range list {
		m.listed[d.Address] = true
	}
	if m.cfg.AnnounceDevices {
		m.raise(tables.Event{Data: [4]byte(image)})
	}
	return nil
}

// Raise puts e at the head of the event list, and returns the SEQ that it got.
func (m *Module) Raise(e tables.Event) uint16 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.raise(e)
}

func (m *Module) raise(e tables.Event) uint16 {
	if len(m.events) > 0 {
		m.latest++
		e.Seq = m.latest
		copy(m.events[tables.EventSize:], m.events)
		copy(m.events, e.Bytes())
	}
	return m.latest
}

// SetStatus sets the STATUS of the field network's interface (table 16).
func (m *Module) SetStatus(status uint16) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.status = status
}

// Restart loses what a power cut would: the buffers and the event list.
func (m *Module) Restart() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.clearBuffers()
	m.latest = 0
	clear(m.events)
}

// fixedTable returns the image of a fixed table, or nil.
func (m *Module) fixedTable(id uint16) []byte {
	switch id {
	case tables.VersionID:
		return m.cfg.Version.Bytes()
	case tables.ProtocolID:
		return m.cfg.Protocol.Bytes()
	case tables.DeviceListID:
		return m.deviceList
	case tables.EventListID:
		head := tables.EventListHead{Cap: uint16(m.cfg.EventCap), Latest: m.latest}
		return slices.Concat(head.Bytes(), m.events)
	case tables.InfoID:
		info := m.cfg.Info
		info.Status = m.status
		return info.ModuleBytes()
	default:
		return nil
	}
}
