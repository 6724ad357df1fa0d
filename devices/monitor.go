package devices

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"lampgate/tables"
)

// A Monitor watches and commands the devices behind any number of modules.
// It is safe for concurrent use.
type Monitor struct {
	poll     Poll
	journal  Journal
	observer Observer
	now      func() time.Time
	log      *slog.Logger
	modules  []*module

	observing, recording pulse

	// mu guards the fields below, all devices and endpoints, and what modules
	// share. It is never held across I/O. Whoever may have called tell
	// releases it with unlock.
	mu      sync.Mutex
	devices map[tables.Address]*device
	waiting int // calls not yet started
	news    []func()
	telling bool
}

// New returns a monitor that does nothing until [Monitor.Run].
func New(cfg Config) (*Monitor, error) {
	m := &Monitor{
		poll: Poll{
			Events:   cmp.Or(cfg.Poll.Events, time.Second),
			State:    cmp.Or(cfg.Poll.State, time.Minute),
			Readings: cmp.Or(cfg.Poll.Readings, 15*time.Minute),
		},
		journal:  cmp.Or[Journal](cfg.Journal, nobody{}),
		observer: cmp.Or[Observer](cfg.Observer, nobody{}),
		now:      cfg.Now,
		log:      cmp.Or(cfg.Log, slog.New(slog.DiscardHandler)),
		devices:  make(map[tables.Address]*device),
	}
	if m.now == nil {
		m.now = time.Now
	}
	if min(m.poll.Events, m.poll.State, m.poll.Readings) < 0 {
		return nil, fmt.Errorf("a poll period is negative: %+v", cfg.Poll)
	}
	for _, c := range cfg.Modules {
		if (c.Dial == nil) == (c.Listener == nil) {
			return nil, fmt.Errorf("module %q needs either Dial or Listener", c.Name)
		}
		if slices.ContainsFunc(m.modules, func(other *module) bool { return other.Name == c.Name }) {
			return nil, fmt.Errorf("two modules are named %q", c.Name)
		}
		m.modules = append(m.modules, newModule(m, c))
	}
	return m, nil
}

// Run works until ctx ends, and then fails the requests that are left.
// No fault in the field ends it. It may be called once.
func (m *Monitor) Run(ctx context.Context) {
	var wg sync.WaitGroup
	for _, mod := range m.modules {
		wg.Go(func() { mod.run(ctx) })
		wg.Go(func() { mod.sweep(ctx) })
	}
	m.takeReadings(ctx)
	wg.Wait()

	m.mu.Lock()
	defer m.mu.Unlock()
	stopped := errorf(CodeLinkDown, "the gateway is stopping")
	for _, mod := range m.modules {
		mod.status.State, mod.status.Err = LinkDown, stopped
	}
	for _, d := range m.devices {
		d.abandon(stopped)
	}
}

// tell queues a call of the observer.
func (m *Monitor) tell(call func()) { m.news = append(m.news, call) }

// unlock releases mu and makes the queued calls, unless another goroutine is
// at it. So they come in order, and yet without the lock.
func (m *Monitor) unlock() {
	for !m.telling && len(m.news) > 0 {
		news := m.news
		m.news, m.telling = nil, true
		m.mu.Unlock()
		for _, call := range news {
			m.observing.beat()
			call()
		}
		m.observing.rest()
		m.mu.Lock()
		m.telling = false
	}
	m.mu.Unlock()
}

// Addresses returns those of all listed devices, in order.
func (m *Monitor) Addresses() []tables.Address {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Sorted(maps.Keys(m.devices))
}

// Devices returns all listed devices by address, each with the module that is in use for it.
func (m *Monitor) Devices() []Device {
	addresses := m.Addresses()
	all := make([]Device, 0, len(addresses))
	for _, address := range addresses {
		if d, ok := m.Device(address); ok {
			all = append(all, d)
		}
	}
	return all
}

// Device returns one device, if any module lists it.
func (m *Monitor) Device(address tables.Address) (Device, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	d, ok := m.devices[address]
	if !ok {
		return Device{}, false
	}
	return d.describe(d.route), true
}

// State returns what an endpoint held when it was last read, if it ever was.
// A set does not change it; the read that soon follows does.
func (m *Monitor) State(ref Ref) (State, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	e, err := m.find(ref)
	if err != nil || e.read.IsZero() {
		return State{}, false
	}
	return e.state(), true
}

// Fields describes the attributes of an endpoint, as far as they are known.
func (m *Monitor) Fields(ref Ref) []tables.Field {
	m.mu.Lock()
	defer m.mu.Unlock()
	e, missing := m.find(ref)
	if missing != nil {
		return nil
	}
	fields, _ := e.table().Fields(e.image) // only sound images are kept
	return fields
}

// Modules returns the status of each module, in the order of the Config.
func (m *Monitor) Modules() []ModuleStatus {
	m.mu.Lock()
	defer m.mu.Unlock()
	all := make([]ModuleStatus, len(m.modules))
	for i, mod := range m.modules {
		all[i] = mod.status
		all[i].Devices = len(mod.listed)
		for lane := range mod.lanes {
			all[i].Backlog += mod.lanes[lane].length
		}
	}
	return all
}
