package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"lampgate/internal/cli"
	"lampgate/internal/mbdevice"
	"lampgate/internal/mbwire"
	"lampgate/internal/serialport"
	"lampgate/tables"
)

type meterCmd struct {
	Scan    meterScanCmd    `cmd:"" help:"Find the units on a bus, and its line settings."`
	Read    meterReadCmd    `cmd:"" help:"Read values by their names in a profile."`
	Write   meterWriteCmd   `cmd:"" help:"Write values, and read them back."`
	Profile meterProfileCmd `cmd:"" help:"List the built-in profiles, print one to adapt, or check a file."`
}

// busFlags say where a bus is.
type busFlags struct {
	Serial     string `xor:"bus" placeholder:"PORT" help:"RTU on a serial port."`
	TCP        string `xor:"bus" name:"tcp" placeholder:"HOST:PORT" help:"Modbus TCP."`
	RTUOverTCP string `xor:"bus" name:"rtu-over-tcp" placeholder:"HOST:PORT" help:"RTU through a serial device server."`
	RS485      bool   `name:"rs485" help:"Have the kernel switch the line's direction."`
}

func (f busFlags) endpoint(baud int, framing serialport.Framing) mbwire.Endpoint {
	e := mbwire.Endpoint{Address: f.Serial, Baud: baud, Framing: framing, RS485: f.RS485}
	switch {
	case f.TCP != "":
		e.Transport, e.Address = mbwire.TCP, f.TCP
	case f.RTUOverTCP != "":
		e.Transport, e.Address = mbwire.RTUOverTCP, f.RTUOverTCP
	}
	return e
}

func (f busFlags) check(timeout time.Duration, bauds ...int) error {
	e := f.endpoint(0, 0)
	_, _, noPort := net.SplitHostPort(e.Address)
	switch {
	case e.Address == "":
		return errors.New("expected one of --serial, --tcp and --rtu-over-tcp")
	case e.Transport != mbwire.Serial && noPort != nil:
		return fmt.Errorf("%q has no port: expected one such as 192.168.1.30:502", e.Address)
	case slices.ContainsFunc(bauds, func(baud int) bool { return baud < mbwire.MinBaud || baud > mbwire.MaxBaud }):
		return fmt.Errorf("--baud: expected %d to %d", mbwire.MinBaud, mbwire.MaxBaud)
	case timeout != 0 && (timeout < mbdevice.MinTimeout || timeout > mbdevice.MaxTimeout):
		return fmt.Errorf("--timeout: expected %v to %v", mbdevice.MinTimeout, mbdevice.MaxTimeout)
	}
	return nil
}

// unitFlags say which device is meant.
type unitFlags struct {
	busFlags
	Baud    int                `default:"9600" help:"The line's speed."`
	Framing serialport.Framing `default:"8N1" help:"8N1, 8N2, 8E1 or 8O1."`
	Unit    int                `default:"1" help:"The unit id, from 1 to 255."`
	Profile string             `required:"" placeholder:"NAME" help:"A built-in profile, such as s6-300, or a file."`
	Timeout time.Duration      `help:"How long the unit may take to answer."`
}

// Validate is called by the parser.
func (f *unitFlags) Validate() error {
	if f.Unit < 1 || f.Unit > math.MaxUint8 {
		return fmt.Errorf("--unit is %d: expected 1 to 255", f.Unit)
	}
	return f.check(f.Timeout, f.Baud)
}

func (f *unitFlags) open(ctx context.Context, p *mbdevice.Profile) (*mbdevice.Visit, error) {
	return mbdevice.Open(ctx, f.endpoint(f.Baud, f.Framing), p, uint8(f.Unit), mbwire.Timing{Timeout: f.Timeout})
}

// advised adds what to do about a silent unit.
func advised(v *mbdevice.Visit, err error) error {
	if errors.Is(err, mbwire.ErrTimeout) || errors.Is(err, mbwire.ErrBadReply) {
		return fmt.Errorf(`unit %d, %v: %w; "lampgate meter scan" finds units and their settings`, v.Unit, v.Endpoint, err)
	}
	return err
}

type meterReadCmd struct {
	unitFlags
	JSON  bool     `name:"json" help:"Print a JSON object."`
	Names []string `arg:"" optional:"" name:"name" help:"What to read; everything if none is given."`
}

func (c *meterReadCmd) Run(ctx context.Context, s cli.Streams) error {
	p, err := mbdevice.Load(c.Profile)
	if err != nil {
		return err
	}
	values, err := c.values(p)
	if err != nil {
		return err
	}
	visit, err := c.open(ctx, p)
	if err != nil {
		return err
	}
	defer visit.Close()
	reading, err := visit.Read(ctx, values)
	if err != nil {
		return advised(visit, err)
	}
	var table cli.Table
	attrs := tables.Attrs{}
	for _, v := range values {
		attrs[v.Name] = tables.Number(reading.Numbers[v.Index])
		table.Add(v.Name, meterText(v, reading.Numbers[v.Index]))
	}
	if c.JSON {
		err = cli.JSON(s.Out, attrs)
	} else {
		_, err = fmt.Fprint(s.Out, table)
	}
	return errors.Join(append(reading.Refusals, reading.Misfit, err)...)
}

func (c *meterReadCmd) values(p *mbdevice.Profile) (values []*mbdevice.Value, err error) {
	if len(c.Names) == 0 {
		return slices.DeleteFunc(slices.Clone(p.Values), func(v *mbdevice.Value) bool { return v.Action || v.Hidden }), nil
	}
	for _, name := range c.Names {
		v, err := p.Find(name)
		if err != nil {
			return nil, err
		}
		if v.Action {
			return nil, fmt.Errorf("%s is an action, which can only be written", v.Name)
		}
		values = append(values, v)
	}
	return values, nil
}

// meterText returns a number as a person reads it.
func meterText(v *mbdevice.Value, x float64) string {
	if math.IsNaN(x) {
		return "no value"
	}
	text := strconv.FormatFloat(x, 'f', -1, 64)
	if label := v.Label(x); label != "" {
		return fmt.Sprintf("%s (code %s)", label, text)
	}
	return strings.TrimSpace(text + " " + v.Unit)
}

type meterWriteCmd struct {
	unitFlags
	Settings []string `arg:"" name:"NAME=VALUE" help:"What to write, in this order, such as CT.RATIO=40 or BAUD=19200."`
}

func (c *meterWriteCmd) Run(ctx context.Context, s cli.Streams) error {
	p, err := mbdevice.Load(c.Profile)
	if err != nil {
		return err
	}
	values, numbers := make([]*mbdevice.Value, len(c.Settings)), make([]float64, len(c.Settings))
	for i, setting := range c.Settings { // all are checked before any is written
		name, text, ok := strings.Cut(setting, "=")
		if !ok {
			return fmt.Errorf("%.40q: expected NAME=VALUE", setting)
		}
		if values[i], err = p.Find(name); err != nil {
			return err
		}
		if numbers[i], err = values[i].Parse(text); err != nil {
			return err
		}
	}
	visit, err := c.open(ctx, p)
	if err != nil {
		return err
	}
	defer visit.Close()
	for i, v := range values {
		if err := visit.Change(ctx, v, numbers[i]); err != nil {
			return advised(visit, err)
		}
		switch now := cli.Printable(meterText(v, numbers[i])); {
		case v.Action:
			fmt.Fprintf(s.Out, "%s: acknowledged\n", v.Name)
		case v.Sets != "":
			fmt.Fprintf(s.Out, "%s is now %s; the device answers as unit %d, %v\n", v.Name, now, visit.Unit, visit.Endpoint)
		default:
			fmt.Fprintf(s.Out, "%s is now %s\n", v.Name, now)
		}
	}
	return nil
}

type meterProfileCmd struct {
	Name string `arg:"" optional:"" help:"A built-in profile to print, or a file to check."`
}

func (c *meterProfileCmd) Run(s cli.Streams) error {
	switch {
	case c.Name == "":
		_, err := fmt.Fprintln(s.Out, strings.Join(mbdevice.BuiltIn(), "\n"))
		return err
	case !mbdevice.IsPath(c.Name):
		text, err := mbdevice.Source(c.Name)
		if err == nil {
			_, err = s.Out.Write(text)
		}
		return err
	}
	p, err := mbdevice.Load(c.Name)
	if err != nil {
		return err
	}
	fmt.Fprintf(s.Out, "%s is sound. Its %d values take these requests:\n", c.Name, len(p.Values))
	for _, request := range p.Requests() {
		fmt.Fprintln(s.Out, " ", request)
	}
	return nil
}
