package gateway

import (
	"lampgate/devices/modbus"
	"lampgate/internal/console/api"
	"lampgate/internal/trace"
	"lampgate/tables"
)

// modbusPart holds the buses by name.
type modbusPart map[string]*modbus.Bus

// addModbus puts a module in front of each [[modbus]] bus.
func (g *Gateway) addModbus() error {
	g.modbus = make(modbusPart)
	for _, section := range g.cfg.Modbus {
		cfg := modbus.Config(section)
		cfg.Dial, cfg.Trace, cfg.Log = g.opts.Links[cfg.Name], g.tracer(cfg.Name, trace.Modbus), g.log
		bus, err := modbus.New(cfg)
		if err != nil {
			return err
		}
		g.modbus[cfg.Name] = bus
		g.links = append(g.links, bus.Module())
		g.runField(bus.Run)
	}
	return nil
}

// refresh keeps the next read of a Modbus device from being answered by an earlier poll.
func (m modbusPart) refresh(address tables.Address) {
	for _, bus := range m {
		bus.Refresh(address)
	}
}

// amend has a bus's status tell of the bus itself, since the link to its module never fails.
func (m modbusPart) amend(l *api.Link) {
	bus := m[l.Name]
	if bus == nil {
		return
	}
	s := bus.Status()
	if s.Err != nil {
		l.State, l.Error = "down", s.Err.Error()
	}
	l.Modbus, l.Sent, l.Received = true, s.Requests, s.Replies
	l.Errors = map[string]uint64{
		"timeouts": s.Timeouts, "bad_frames": s.BadReplies, "exceptions": s.Exceptions, "failures": s.LinkFailures,
	}
}
