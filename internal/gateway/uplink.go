package gateway

import (
	"context"
	"sync"

	"lampgate/devices"
	"lampgate/internal/config"
	"lampgate/tables"
	"lampgate/wan"
	"lampgate/wan/mqtt"
)

// addUplink connects the monitor and the outbox to the central server.
func (g *Gateway) addUplink() (err error) {
	m := g.cfg.MQTT
	if m == nil {
		return nil
	}
	var modules []string
	for _, link := range g.links {
		modules = append(modules, link.Name)
	}
	g.uplink, err = mqtt.New(mqtt.Config{
		Gateway: g.cfg.Gateway.ID, Prefix: m.Prefix,
		Brokers: m.Brokers, ClientID: m.ClientID, Keepalive: m.KeepAlive, PlainRequests: m.PlainRequests,
		Username: m.Username, Password: m.Password.Reveal(), TLS: m.TLS, Dial: g.opts.DialBroker,
		Modules: modules, Handler: g.handler, State: g.published, Outbox: g.outbox, Store: g.store,
		Clock: g.clock, Location: g.cfg.Gateway.Location, Log: g.log,
	})
	if err != nil {
		return err
	}
	p := &publisher{Gateway: g, lists: map[string][]devices.Device{}}
	g.observe(p)
	g.onReload(p.rename)
	g.run(g.uplink.Run)
	g.watch("mqtt", func(context.Context) error {
		g.uplink.Status() // takes each of the link's locks
		return nil
	})
	return nil
}

// Uplink returns the state of the link to the broker, which is zero without one.
func (g *Gateway) Uplink() mqtt.Status {
	if g.uplink == nil {
		return mqtt.Status{}
	}
	return g.uplink.Status()
}

func (g *Gateway) published(device tables.Address, endpoint uint8) (wan.Update, bool) {
	state, ok := g.state(devices.Ref{Device: device, Endpoint: endpoint})
	return update(state), ok
}

// stateChanged has an endpoint's state published again. It does not block.
func (g *Gateway) stateChanged(ref devices.Ref) {
	if g.uplink != nil {
		g.uplink.StateChanged(ref.Device, ref.Endpoint)
	}
}

// A publisher keeps the retained topics in step with the monitor.
type publisher struct {
	*Gateway

	mu    sync.Mutex
	lists map[string][]devices.Device // by module, for when the names change
}

func (p *publisher) Listed(module string, list []devices.Device) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lists[module] = list
	p.publishList(module)
}

func (p *publisher) Updated(state devices.State, changed bool) {
	if changed {
		p.stateChanged(state.Ref)
	}
}

// Raised has nothing to do, since the journal has put the event in the outbox.
func (p *publisher) Raised(devices.Event) {}

func (p *publisher) rename(*config.Config) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for module := range p.lists {
		p.publishList(module)
	}
}

func (p *publisher) publishList(module string) {
	list := wan.DeviceList{Module: module, Devices: make([]wan.Device, len(p.lists[module]))}
	for i, d := range p.lists[module] {
		endpoints := make([]wan.Endpoint, len(d.Endpoints))
		for j, e := range d.Endpoints {
			endpoints[j] = wan.Endpoint{Endpoint: e.Number, Cluster: e.Cluster}
		}
		list.Devices[i] = wan.Device{Address: d.Address, Name: p.roster.Name(d.Address), Endpoints: endpoints}
	}
	p.uplink.SetDevices(list)
}
