package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"

	"lampgate/internal/cli"
	"lampgate/internal/mbwire"
	"lampgate/internal/serialport/ptyport"
	"lampgate/internal/sim/metersim"
)

type meterCmd struct {
	Devices []string `arg:"" optional:"" name:"UNIT=KIND" default:"1=s6-300" help:"Each device: s6-300, sdm630, inverter or irradiance. The default is 1=s6-300."`

	Link       string `group:"The link (a new pty by default):" xor:"link" placeholder:"PATH" help:"Also put a symlink to the pty here."`
	TCP        string `group:"The link (a new pty by default):" xor:"link" name:"tcp" placeholder:"ADDR" help:"Listen for Modbus TCP, on loopback unless a host is given."`
	RTUOverTCP string `group:"The link (a new pty by default):" xor:"link" name:"rtu-over-tcp" placeholder:"ADDR" help:"Listen for RTU frames."`
	Baud       int    `group:"The link (a new pty by default):" help:"Take as long as a line of this speed, and on a pty hear no other."`
	Echo       bool   `group:"The link (a new pty by default):" help:"Hand back what is sent, as some adapters do."`

	Wiring       string  `group:"The meters:" enum:"3P4W,3P3W,1P3W,1P2W" default:"3P4W" help:"One of ${enum}."`
	LowWordFirst bool    `group:"The meters:" help:"An S6-300's other word order."`
	NoHarmonics  bool    `group:"The meters:" help:"An S6-300 without its THD registers."`
	Volts        float64 `group:"The meters:" default:"220" help:"From each phase to neutral."`
	Watts        float64 `group:"The meters:" default:"6600" help:"The load. With inverters on the bus, the meters measure those instead."`
	PF           float64 `group:"The meters:" name:"pf" default:"0.96" help:"The load's power factor, negative when leading."`
	KWh          float64 `group:"The meters:" name:"kwh" default:"1234.5" help:"The energy counted so far."`

	Rated      float64 `group:"The sun:" default:"10000" help:"Each inverter's power in W, at 1000 W/m²."`
	Irradiance float64 `group:"The sun:" default:"800" help:"In W/m²."`

	kinds map[uint8]string
}

// Validate is called by the parser.
func (c *meterCmd) Validate() error {
	c.kinds = make(map[uint8]string)
	for _, text := range c.Devices {
		number, kind, _ := strings.Cut(text, "=")
		unit, err := strconv.ParseUint(number, 10, 8)
		if err != nil || unit == 0 || !slices.Contains([]string{"s6-300", "sdm630", "inverter", "irradiance"}, kind) {
			return fmt.Errorf("%q: expected a unit from 1 to 255, and s6-300, sdm630, inverter or irradiance, such as 2=inverter", text)
		}
		if c.kinds[uint8(unit)] != "" {
			return fmt.Errorf("unit %d is given twice", unit)
		}
		c.kinds[uint8(unit)] = kind
	}
	switch {
	case c.Baud != 0 && (c.Baud < mbwire.MinBaud || c.Baud > mbwire.MaxBaud):
		return fmt.Errorf("--baud is %d: expected %d to %d", c.Baud, mbwire.MinBaud, mbwire.MaxBaud)
	case c.PF == 0 || !(math.Abs(c.PF) <= 1):
		return fmt.Errorf("--pf is %v: expected -1 to 1, but not 0", c.PF)
	case !(min(c.Volts, c.KWh, c.Rated, c.Irradiance) >= 0):
		return errors.New("--volts, --kwh, --rated and --irradiance cannot be negative")
	case c.Echo && c.TCP != "":
		return errors.New("--echo is for RTU, and not --tcp")
	}
	return nil
}

// build returns the bus, and a function that gives the speed at which a unit listens.
func (c *meterCmd) build() (*metersim.Bus, func(unit uint8) int) {
	type meter interface {
		SetLoad(metersim.Load)
		Follow(func() metersim.Load)
		SetEnergy(imported, exported float64)
	}
	bus := metersim.NewBus(c.Baud)
	bus.Echo = c.Echo
	wiring := metersim.Wiring(slices.Index([]string{"3P4W", "3P3W", "1P3W", "1P2W"}, c.Wiring))
	var meters []meter
	var tunable []*metersim.S6300
	var inverters []*metersim.Inverter
	for _, unit := range slices.Sorted(maps.Keys(c.kinds)) {
		switch c.kinds[unit] {
		case "s6-300":
			m := metersim.NewS6300(metersim.S6300Config{Wiring: wiring, LowWordFirst: c.LowWordFirst, Harmonics: !c.NoHarmonics, Baud: c.Baud})
			bus.Attach(unit, m)
			if meters = append(meters, m); m.Baud() == c.Baud {
				tunable = append(tunable, m)
			}
		case "sdm630":
			m := metersim.NewSDM630(wiring)
			bus.Attach(unit, m)
			meters = append(meters, m)
		case "inverter":
			v := metersim.NewInverter(c.Rated)
			v.SetSun(c.Irradiance / 1000)
			bus.Attach(unit, v)
			inverters = append(inverters, v)
		default:
			bus.Attach(unit, metersim.NewPyranometer(c.Irradiance))
		}
	}
	for _, m := range meters {
		if m.SetLoad(metersim.Load{Volts: c.Volts, Watts: c.Watts, PF: c.PF}); len(inverters) > 0 {
			m.Follow(metersim.Plant(inverters...))
		}
		m.SetEnergy(1000*c.KWh, 0)
	}
	return bus, func(unit uint8) int {
		if i := slices.IndexFunc(tunable, func(m *metersim.S6300) bool { return m.Unit() == unit }); i >= 0 {
			return tunable[i].Baud()
		}
		return c.Baud
	}
}

func (c *meterCmd) Run(ctx context.Context, s cli.Streams) error {
	log := slog.New(slog.NewTextHandler(s.Err, nil))
	bus, listensAt := c.build()
	speed := func() int { return 0 }
	bus.Inject(func(req metersim.Request) metersim.Fault {
		deaf := c.Baud != 0 && speed() != 0 && speed() != listensAt(req.Unit)
		if req.Values != nil && !deaf {
			log.Info("asked to write", "unit", req.Unit, "address", fmt.Sprintf("0x%04X", req.Address), "values", req.Values)
		}
		return metersim.Fault{Deaf: deaf}
	})
	switch {
	case c.TCP != "":
		return listenModbus(ctx, s, bus, c.TCP, metersim.TCP)
	case c.RTUOverTCP != "":
		return listenModbus(ctx, s, bus, c.RTUOverTCP, metersim.RTU)
	}
	pty, err := ptyport.Open()
	if err != nil {
		return err
	}
	defer pty.Close()
	if speed = pty.Baud; c.Link != "" {
		unlink, err := linkTo(pty.Path, c.Link)
		if err != nil {
			return err
		}
		defer unlink()
	}
	fmt.Fprintln(s.Out, pty.Path)
	return bus.Serve(ctx, pty, metersim.RTU)
}

// listenModbus prints the address once it can be dialled.
func listenModbus(ctx context.Context, s cli.Streams, bus *metersim.Bus, address string, f metersim.Framing) error {
	if strings.HasPrefix(address, ":") {
		address = "127.0.0.1" + address
	}
	l, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	fmt.Fprintln(s.Out, l.Addr())
	return bus.Listen(ctx, l, f)
}
