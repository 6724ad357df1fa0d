package config

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"lampgate/devices/modbus"
	"lampgate/internal/mbdevice"
	"lampgate/internal/mbwire"
	"lampgate/internal/serialport"
	"lampgate/internal/tomlfile"
	"lampgate/tables"
)

// A Modbus is a [[modbus]] section, with no functions in it. A duration that
// the file does not give is zero, since its default depends on the profile.
type Modbus modbus.Config

// ModbusDevice returns the [[modbus.device]] that has this address.
func (c *Config) ModbusDevice(address tables.Address) (modbus.Device, bool) {
	for _, bus := range c.Modbus {
		if i := slices.IndexFunc(bus.Devices, func(d modbus.Device) bool { return d.Address == address }); i >= 0 {
			return bus.Devices[i], true
		}
	}
	return modbus.Device{}, false
}

// A busReader remembers what one [[modbus]] section must know of another.
type busReader struct {
	*reader
	ids      map[tables.Address]int // the line of each
	profiles map[string]*modbus.Profile
}

func (r *reader) readModbus() {
	br := busReader{r, map[tables.Address]int{}, map[string]*modbus.Profile{}}
	for _, t := range r.root.Tables("modbus") {
		r.cfg.Modbus = append(r.cfg.Modbus, br.bus(t))
	}
}

func (r busReader) bus(t *tomlfile.Table) Modbus {
	m := Modbus{Name: r.linkName(t)}
	switch key := t.OneOf("serial", "tcp", "rtu_over_tcp"); key {
	case "serial":
		m.Address = r.serial(t.Value(key))
	case "rtu_over_tcp":
		m.Transport, m.Address = modbus.RTUOverTCP, r.hostPort(t.Value(key))
	case "tcp":
		m.Transport, m.Address = modbus.TCP, r.hostPort(t.Value(key))
	}
	m.Baud = t.Int("baud", mbwire.DefaultBaud, mbwire.MinBaud, mbwire.MaxBaud)
	framing, _ := tomlfile.As(t.Value("framing"), serialport.ParseFraming)
	m.Framing, m.RS485 = framing.String(), t.Bool("rs485", false)
	if m.RS485 {
		onlyWith(t, "serial", "rs485")
	}

	shared := readTimes(t, modbus.Device{})
	units := map[uint8]int{}
	for _, dt := range t.Tables("device") {
		d := r.modbusDevice(dt, shared)
		if line, taken := units[d.Unit]; taken && d.Unit != 0 {
			dt.Faultf("unit", "%d is already the unit on line %d", d.Unit, line)
		}
		units[d.Unit] = dt.Value("unit").Line()
		m.Devices = append(m.Devices, d)
	}
	if len(m.Devices) == 0 {
		t.Faultf("device", "expected at least one [[modbus.device]] section")
	}
	return m
}

// readTimes reads the keys that a bus may give for all its devices.
func readTimes(t *tomlfile.Table, def modbus.Device) modbus.Device {
	return modbus.Device{
		Poll:     t.Duration("poll", def.Poll, 100*time.Millisecond, time.Hour),
		SlowPoll: t.Duration("slow_poll", def.SlowPoll, time.Second, time.Hour),
		Timeout:  t.Duration("timeout", def.Timeout, mbdevice.MinTimeout, mbdevice.MaxTimeout),
		Pause:    t.Duration("pause", def.Pause, time.Millisecond, mbdevice.MaxPause),
	}
}

func (r busReader) modbusDevice(t *tomlfile.Table, shared modbus.Device) modbus.Device {
	t.Require("id", "unit", "profile")
	d := readTimes(t, shared)
	d.Unit, d.Profile = uint8(t.Int("unit", 0, 1, 255)), r.profile(t.Value("profile"))
	var ok bool
	if d.Address, ok = r.device(t.Value("id")); ok {
		if line, taken := r.ids[d.Address]; taken {
			t.Faultf("id", "%v is already the id on line %d", d.Address, line)
		}
		r.ids[d.Address] = t.Value("id").Line()
	}
	if patterns := t.List("omit"); d.Profile != nil {
		d.Omit = omitted(d.Values(), patterns)
	}
	return d
}

// profile loads each profile once. It returns nil for one that is at fault.
func (r busReader) profile(v tomlfile.Value) *modbus.Profile {
	name, ok := v.Text()
	if ok && mbdevice.IsPath(name) {
		name, ok = v.Path()
	}
	p, known := r.profiles[name]
	if known || !ok {
		return p
	}
	p, err := modbus.LoadProfile(name)
	if faults, inside := errors.AsType[tomlfile.Faults](err); inside {
		r.file.Include(faults...)
	} else if err != nil {
		v.Faultf("%v", err)
		return nil
	}
	r.profiles[name] = p
	return p
}

// omitted returns the names that match patterns such as "THD.*".
func omitted(values []tables.NamedValue, patterns []tomlfile.Value) (names []string) {
	for _, v := range patterns {
		pattern, ok := v.Text()
		before := len(names)
		for _, value := range values {
			if match, _ := path.Match(strings.ToUpper(pattern), value.Name); match { // a bad pattern matches nothing
				names = append(names, value.Name)
			}
		}
		if ok && len(names) == before {
			v.Faultf(`%q matches no value of the profile: expected a name, or a pattern such as "THD.*"`, pattern)
		}
	}
	return names
}

func (m Modbus) describe(p *printer) {
	p.section("Modbus %s", m.Name)
	switch m.Transport {
	case modbus.Serial:
		p.serial(m.Address)
	case modbus.RTUOverTCP:
		p.row("RTU over TCP", m.Address)
	case modbus.TCP:
		p.row("Modbus TCP", m.Address)
	}
	if m.Transport != modbus.TCP {
		p.field("line", "%d baud, %s", m.Baud, m.Framing)
	}
	if m.RS485 {
		p.row("RS-485", "the kernel switches the direction")
	}
	for _, d := range m.Devices {
		notes := []string{d.Profile.String(), fmt.Sprintf("%d values", len(d.Values()))}
		for i, period := range []time.Duration{d.Poll, d.SlowPoll, d.Timeout, d.Pause} {
			if period != 0 {
				notes = append(notes, [...]string{"poll ", "slow poll ", "time-out ", "pause "}[i]+tomlfile.FormatDuration(period))
			}
		}
		p.field(fmt.Sprint("unit ", d.Unit), "%s: %s", p.device(d.Address), strings.Join(notes, ", "))
	}
}
