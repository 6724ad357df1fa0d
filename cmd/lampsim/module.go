package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/cli"
	"lampgate/internal/clock"
	"lampgate/internal/serialport"
	"lampgate/internal/serialport/ptyport"
	"lampgate/internal/sim"
	"lampgate/internal/sim/line"
	"lampgate/tables"
)

type moduleCmd struct {
	Link    string         `group:"The link (a new pty by default):" xor:"link" placeholder:"PATH" help:"Also put a symlink to the pty here."`
	Serial  string         `group:"The link (a new pty by default):" xor:"link" placeholder:"PORT" help:"Answer on a serial port."`
	Connect string         `group:"The link (a new pty by default):" xor:"link" placeholder:"HOST:PORT" help:"Dial a gateway over TCP, and again whenever that fails."`
	Baud    int            `group:"The line:" default:"38400" help:"The port's speed. A pty is paced to it, unless it is 0."`
	CRC     fieldproto.CRC `group:"The line:" default:"0xFFFF" help:"The CRC's initial value: 0xFFFF, 0x0000 or 0x1D0F."`
	Loss    float64        `group:"The line:" help:"The share of frames that are lost, from 0 to 1."`
	Corrupt float64        `group:"The line:" help:"The share with a wrong bit."`
	Repeat  float64        `group:"The line:" help:"The share that arrive twice."`
	Noise   float64        `group:"The line:" help:"The share that follow stray bytes."`
	Late    time.Duration  `group:"The line:" help:"Hold back one confirm in ten, for up to this long."`
	Seed    uint64         `group:"The line:" default:"1" help:"Decides which frames."`

	Lamps      int            `group:"The devices:" default:"24" help:"Lamps, each with a dimmer, a meter and an LED status."`
	First      tables.Address `group:"The devices:" default:"00124B0000000001" help:"The first lamp's address."`
	OnlyLamps  bool           `group:"The devices:" help:"Leave out the eight devices that have the other clusters."`
	Dead       int            `group:"The devices:" help:"How many of the lamps, from the last, never answer."`
	Latency    time.Duration  `group:"The devices:" default:"20ms" help:"How long a device takes to answer."`
	AlarmEvery time.Duration  `group:"The devices:" help:"Set off the motion sensor this often."`

	Buffers    uint8  `group:"The module's limits:" default:"8" help:"MAP.CAP: mapping buffers."`
	BufferSize uint16 `group:"The module's limits:" default:"256" help:"MAP.SIZE: bytes in each."`
	SimOp      uint16 `group:"The module's limits:" default:"8" help:"SIM.OP: commands at once."`
	MaxLen     uint16 `group:"The module's limits:" default:"256" help:"MAX.LEN: bytes in a frame."`
	Timeout    uint16 `group:"The module's limits:" default:"10" help:"TIMEOUT: the session time-out, in seconds."`
	Events     int    `group:"The module's limits:" default:"32" help:"CAP: entries in the event list."`
}

const (
	// mostLamps leaves room for the assortment in a device list's 64 kB.
	mostLamps = 5400
	// assortmentAfter is how far the assortment's addresses are from the first lamp's.
	assortmentAfter = 0x10000
)

func (c *moduleCmd) protocol() tables.Protocol {
	return tables.Protocol{SimOp: c.SimOp, MaxLen: c.MaxLen, Timeout: c.Timeout, MapCap: uint16(c.Buffers), MapSize: c.BufferSize}
}

// Validate is called by the parser.
func (c *moduleCmd) Validate() error {
	if _, _, err := net.SplitHostPort(c.Connect); c.Connect != "" && err != nil {
		return fmt.Errorf("--connect is %q: expected HOST:PORT", c.Connect)
	}
	switch {
	case c.Lamps < 0 || c.Lamps > mostLamps:
		return fmt.Errorf("--lamps is %d: expected 0 to %d, which fill a device list", c.Lamps, mostLamps)
	case c.Dead < 0 || c.Dead > c.Lamps:
		return fmt.Errorf("--dead is %d: expected 0 to the %d lamps", c.Dead, c.Lamps)
	case c.Events < 0 || c.Events > 4095:
		return fmt.Errorf("--events is %d: expected 0 to 4095", c.Events)
	case c.Baud < 0 || min(c.Latency, c.Late, c.AlarmEvery) < 0:
		return errors.New("--baud, --latency, --late and --alarm-every cannot be negative")
	case c.AlarmEvery > 0 && c.OnlyLamps:
		return errors.New("--alarm-every needs the motion sensor, which --only-lamps leaves out")
	case min(c.Loss, c.Corrupt, c.Repeat, c.Noise) >= 0 && max(c.Loss, c.Corrupt, c.Repeat, c.Noise) <= 1:
		_, err := tables.ParseProtocol(c.protocol().Bytes())
		return err
	}
	return errors.New("--loss, --corrupt, --repeat and --noise are shares: expected 0 to 1, such as 0.05")
}

func (c *moduleCmd) Run(ctx context.Context, s cli.Streams) error {
	log := slog.New(slog.NewTextHandler(s.Err, nil))
	cab := sim.NewCabinet(c.Seed)
	defer cab.Close()
	cab.Observe(func(a sim.Access) {
		if a.Kind != sim.Read {
			log.Info([...]string{sim.Written: "written", sim.Raised: "event"}[a.Kind], "device", a.Device, "endpoint", a.Endpoint, "attrs", a.Attrs)
		}
	})
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	m := c.build(ctx, cab)
	log.Info("module started", "devices", len(m.Devices()), "first", c.First)

	if c.Connect != "" {
		m.Connect(ctx, loggedDial(c.Connect, log))
		return nil
	}
	port, unlink, err := c.open(s.Out)
	if err != nil {
		return err
	}
	defer unlink()
	defer port.Close()
	if err := m.Serve(ctx, port); ctx.Err() == nil {
		return err
	}
	return nil
}

func (c *moduleCmd) build(ctx context.Context, cab *sim.Cabinet) *sim.Module {
	cfg := sim.ModuleConfig{
		Link:    fieldproto.Config{Baud: c.Baud, CRC: c.CRC},
		Unpaced: c.Serial != "",
		Faults:  line.Faults{Loss: c.Loss, Corrupt: c.Corrupt, Repeat: c.Repeat, Noise: c.Noise},
		Latency: c.Latency,
	}
	if cfg.Protocol, cfg.EventCap = c.protocol(), c.Events; c.Events == 0 {
		cfg.EventCap = -1
	}
	if c.Connect != "" {
		cfg.Link.Stream, cfg.Link.Baud = fieldproto.Reliable, 0
	}
	m := cab.NewModule(cfg)
	m.DelayConfirms(0.1, c.Late)
	lamps := cab.NewLamps(c.First, c.Lamps)
	for _, lamp := range lamps[c.Lamps-c.Dead:] {
		lamp.SetDead(true)
	}
	if m.Add(lamps...); c.OnlyLamps {
		return m
	}
	others := cab.NewAssortment(c.First + assortmentAfter)
	m.Add(others...)
	go func() {
		for motion := others[3]; c.AlarmEvery > 0 && clock.Sleep(ctx, c.AlarmEvery); {
			motion.Trigger()
		}
	}()
	return m
}

// open returns the serial port or a new pty, whose path it prints once that can be opened.
func (c *moduleCmd) open(out io.Writer) (port io.ReadWriteCloser, unlink func(), err error) {
	unlink = func() {}
	if c.Serial != "" {
		port, err = serialport.Open(serialport.Config{Path: c.Serial, Baud: c.Baud})
		return port, unlink, err
	}
	pty, err := ptyport.Open()
	if err != nil {
		return nil, nil, err
	}
	if c.Link != "" {
		if unlink, err = linkTo(pty.Path, c.Link); err != nil {
			pty.Close()
			return nil, nil, err
		}
	}
	fmt.Fprintln(out, pty.Path)
	return pty, unlink, nil
}

// linkTo makes a symlink, in place of one that a killed run has left but of nothing else.
func linkTo(target, path string) (unlink func(), err error) {
	if info, err := os.Lstat(path); err == nil {
		if info.Mode()&fs.ModeSymlink == 0 {
			return nil, fmt.Errorf("%s exists and is no symlink; give --link another path", path)
		}
		os.Remove(path)
	}
	return func() {
		if now, _ := os.Readlink(path); now == target {
			os.Remove(path)
		}
	}, os.Symlink(target, path)
}

// loggedDial logs each connection, and the first of a run of failures.
func loggedDial(address string, log *slog.Logger) func(context.Context) (net.Conn, error) {
	failing := false
	return func(ctx context.Context) (net.Conn, error) {
		conn, err := (&net.Dialer{Timeout: 10 * time.Second}).DialContext(ctx, "tcp", address)
		switch {
		case err == nil:
			log.Info("connected", "gateway", address)
		case !failing && ctx.Err() == nil:
			log.Warn("cannot reach the gateway; trying each second", "err", err)
		}
		failing = err != nil
		return conn, err
	}
}
