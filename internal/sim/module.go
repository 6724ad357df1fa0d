package sim

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/module"
	"lampgate/internal/sim/line"
	"lampgate/tables"
)

// ModuleConfig describes a module. The zero value is one with eight buffers on
// a basic stream, where nothing takes any time.
type ModuleConfig struct {
	module.Config // its limits and its event list

	// Link is the stream's kind, CRC and timing. Its Baud paces the line.
	Link fieldproto.Config
	// Unpaced is for a real serial port, which takes its own time.
	Unpaced bool
	// Faults are those of the line at first.
	Faults line.Faults
	// Latency is how long a mapping takes.
	Latency time.Duration
	// DeadTime is how long the module waits for a device that does not answer: 2 s.
	DeadTime time.Duration
	// Wrap, if set, stands between the link and the module, to watch or to lie.
	Wrap func(fieldproto.Handler) fieldproto.Handler
}

// A Module is a field control module.
type Module struct {
	// Line is the wire to the gateway, under Dial, Serve and Connect alike.
	Line *line.Line

	cab  *Cabinet
	cfg  ModuleConfig
	core *module.Module

	// The rest is under the cabinet's lock.
	running   context.Context // until the next reboot
	crash     context.CancelFunc
	list      []*Device
	byAddress map[tables.Address]*Device
	dice      *rand.Rand
	lateShare float64
	lateBy    time.Duration
}

// NewModule returns a module that lists no devices.
func (c *Cabinet) NewModule(cfg ModuleConfig) *Module {
	defer c.enter().Unlock()
	cfg.DeadTime = cmp.Or(cfg.DeadTime, 2*time.Second)
	cfg.Info.Model, cfg.Info.Type = cmp.Or(cfg.Info.Model, "lampsim"), cmp.Or(cfg.Info.Type, "PLG3")
	wire := line.Config{Baud: cfg.Link.Baud, Seed: c.dice.Uint64(), Faults: cfg.Faults}
	if cfg.Unpaced {
		wire.Baud = 0
	}
	m := &Module{
		Line:      line.New(wire),
		cab:       c,
		cfg:       cfg,
		byAddress: make(map[tables.Address]*Device),
		dice:      rand.New(rand.NewPCG(c.dice.Uint64(), 0)),
	}
	m.running, m.crash = context.WithCancel(c.life)
	m.core = module.New(cfg.Config, field{m})
	c.modules = append(c.modules, m)
	return m
}

// Add lists devices, each in place of any other with its address. Another
// module may list them too. A list holds 64 kB, which is 5,460 lamps.
func (m *Module) Add(devices ...*Device) {
	defer m.cab.enter().Unlock()
	for _, d := range devices {
		if old := m.byAddress[d.address]; old != nil {
			m.unlist(old)
		}
		m.list, m.byAddress[d.address] = append(m.list, d), d
		d.modules = append(d.modules, m)
	}
	m.publish()
}

// Remove takes devices off the list. They stay on the supply.
func (m *Module) Remove(devices ...*Device) {
	defer m.cab.enter().Unlock()
	for _, d := range devices {
		m.unlist(d)
	}
	m.publish()
}

// Move hands devices over to another module of the cabinet.
func (m *Module) Move(to *Module, devices ...*Device) {
	m.Remove(devices...)
	to.Add(devices...)
}

// Devices returns the list.
func (m *Module) Devices() []*Device {
	defer m.cab.enter().Unlock()
	return slices.Clone(m.list)
}

func (m *Module) unlist(d *Device) {
	if i := slices.Index(d.modules, m); i >= 0 {
		d.modules = slices.Delete(d.modules, i, i+1)
		m.list = slices.DeleteFunc(m.list, func(other *Device) bool { return other == d })
		delete(m.byAddress, d.address)
	}
}

func (m *Module) publish() {
	list := make([]tables.Listing, len(m.list))
	for i, d := range m.list {
		list[i] = d.listing()
	}
	if err := m.core.SetDevices(list); err != nil {
		panic("sim: " + err.Error())
	}
}

// Raise puts any event in the list, and returns its SEQ.
func (m *Module) Raise(e tables.Event) uint16 {
	defer m.cab.enter().Unlock()
	return m.core.Raise(e)
}

const shortestBoot = 100 * time.Millisecond

// Reboot loses the buffers, the event list and the confirms not yet sent, and
// keeps the module silent for a while, 100 ms at least. A TCP connection
// ends; a serial port stays open.
func (m *Module) Reboot(silence time.Duration) {
	defer m.cab.enter().Unlock()
	m.Line.Silence(max(silence, shortestBoot))
	if m.cfg.Link.Stream == fieldproto.Reliable {
		m.Line.HangUp()
	}
	m.crash()
	m.running, m.crash = context.WithCancel(m.cab.life)
	m.core.Restart()
}

// DelayConfirms holds back a share of the confirms, each for a random time up
// to most, while others overtake them.
func (m *Module) DelayConfirms(share float64, most time.Duration) {
	defer m.cab.enter().Unlock()
	m.lateShare, m.lateBy = share, most
}

// field is the network behind the module.
type field struct{ *Module }

func (f field) Read(ctx context.Context, t module.Transfer) (data []byte, code fieldproto.Code) {
	code = f.reach(ctx, t.Device, func(d *Device) (code fieldproto.Code) {
		data, code = d.read(t)
		return code
	})
	return data, code
}

func (f field) Write(ctx context.Context, t module.Transfer, data []byte) fieldproto.Code {
	return f.reach(ctx, t.Device, func(d *Device) fieldproto.Code { return d.write(t, data) })
}

// reach has a device act at the end of its latency.
func (f field) reach(ctx context.Context, address tables.Address, act func(*Device) fieldproto.Code) fieldproto.Code {
	pause(ctx, f.latency(address))
	defer f.cab.enter().Unlock()
	switch d := f.byAddress[address]; {
	case ctx.Err() != nil:
		return fieldproto.CodeFieldDown
	case d == nil:
		return fieldproto.CodeUnknownDevice
	case d.outcome() != fieldproto.CodeOK:
		return d.outcome()
	default:
		return act(d)
	}
}

func (f field) latency(address tables.Address) time.Duration {
	defer f.cab.enter().Unlock()
	switch d := f.byAddress[address]; {
	case d != nil && d.outcome() == fieldproto.CodeDeviceTimeout:
		return f.cfg.DeadTime
	case d != nil && d.latency != nil:
		return *d.latency
	default:
		return f.cfg.Latency
	}
}

func pause(ctx context.Context, d time.Duration) {
	if d <= 0 {
		return
	}
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
