package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"lampgate/internal/allow"
	"lampgate/internal/cli"
	"lampgate/internal/probe"
	"lampgate/internal/roster"
	"lampgate/internal/serialport"
)

type probeCmd struct {
	Ports    []string      `arg:"" optional:"" name:"port" help:"Serial ports to try."`
	All      bool          `help:"Try every serial port but the system's console."`
	Baud     []int         `placeholder:"RATE" help:"Rates to try, in place of the usual ones from 1200 to 115200."`
	Listen   string        `placeholder:"[IP:]PORT" help:"Wait for a module that dials in over TCP; on loopback unless an IP address is given."`
	Allow    []string      `placeholder:"IP" help:"Addresses or CIDR ranges that may dial in; required unless --listen is loopback."`
	Wait     time.Duration `default:"2m" help:"How long to wait for that call."`
	Thorough bool          `help:"Read the endpoints of every device, and not of one of each model."`
	ID       string        `placeholder:"NAME" help:"The gateway's id in the wiring file; the host's name unless given."`
	DataDir  string        `default:"/var/lib/lampgate" placeholder:"DIR" help:"Its data folder; ${default} unless given."`

	listen  netip.AddrPort
	allowed allow.List
}

func (*probeCmd) Help() string {
	return `Without a port, --all or --listen, it lists the serial ports and sends nothing. It never writes to a device.
The report goes to standard error and the wiring file to standard output:

	lampgate probe /dev/ttyUSB0 > cabinet.toml

The status is 1 if no module is found or a check fails.`
}

// Validate is called by the parser.
func (c *probeCmd) Validate() error {
	if i := slices.IndexFunc(c.Baud, func(b int) bool { return b < serialport.MinBaud || b > serialport.MaxBaud }); i >= 0 {
		return fmt.Errorf("--baud is %d: expected %d to %d", c.Baud[i], serialport.MinBaud, serialport.MaxBaud)
	}
	if err := roster.CheckName(cmp.Or(c.ID, "unset")); err != nil {
		return fmt.Errorf("--id: %w", err)
	}
	switch {
	case c.DataDir == "":
		return errors.New("--data-dir is empty")
	case c.All && len(c.Ports) > 0:
		return errors.New("name ports or give --all, not both")
	case c.Listen != "":
		return c.readListen()
	case len(c.Allow) > 0:
		return errors.New("--allow needs --listen")
	}
	return nil
}

func (c *probeCmd) readListen() (err error) {
	address := strings.TrimPrefix(c.Listen, "localhost:")
	switch strings.LastIndex(address, ":") {
	case -1:
		address = "127.0.0.1:" + address
	case 0:
		address = "0.0.0.0" + address
	}
	if c.listen, err = netip.ParseAddrPort(address); err != nil {
		return fmt.Errorf("--listen is %q: expected a port, or an IP address and a port, such as 0.0.0.0:7100", c.Listen)
	}
	for _, text := range c.Allow {
		prefix, err := allow.ParsePrefix(text)
		if err != nil {
			return fmt.Errorf("--allow: %w", err)
		}
		c.allowed = append(c.allowed, prefix)
	}
	if len(c.allowed) == 0 && !c.listen.Addr().IsLoopback() {
		return fmt.Errorf("other machines can reach %v: give the module's address with --allow", c.listen)
	}
	return nil
}

func (c *probeCmd) Run(ctx context.Context, s cli.Streams) error {
	if c.All || len(c.Ports) == 0 && c.Listen == "" {
		ports, err := serialport.List()
		if err != nil {
			return err
		}
		if !c.All {
			return listPorts(s.Out, ports)
		}
		for _, p := range slices.DeleteFunc(ports, func(p serialport.Info) bool { return p.Console }) {
			c.Ports = append(c.Ports, p.Path)
		}
	}

	var usable []*probe.Report
	failed := false
	examine := func(link *probe.Link, err error) {
		if err != nil {
			failed = failed || !c.All // most ports have no module
		} else {
			defer link.Close()
			var report *probe.Report
			if report, err = probe.Examine(ctx, s.Err, link, c.Thorough); report.Usable {
				usable = append(usable, report)
			}
			failed = failed || err != nil || report.Count(probe.Fail) > 0
		}
		if err != nil && ctx.Err() == nil {
			fmt.Fprintln(s.Err, err)
		}
		fmt.Fprintln(s.Err)
	}
	for _, port := range c.distinctPorts() {
		if ctx.Err() == nil {
			examine(c.search(ctx, s.Err, port))
		}
	}
	if c.Listen != "" && ctx.Err() == nil {
		examine(c.await(ctx, s.Err))
	}

	switch {
	case ctx.Err() != nil:
		return errors.New("interrupted; no wiring file was printed")
	case len(usable) == 0:
		return errors.New("found no module that the gateway can use")
	}
	if err := probe.WriteWiring(s.Out, c.id(), c.DataDir, usable); err != nil || !failed {
		return err
	}
	return errors.New("the wiring file was printed, but see the failures above")
}

// distinctPorts keeps one name of each port: a wiring file may not have two.
func (c *probeCmd) distinctPorts() (ports []string) {
	for _, port := range c.Ports {
		if !slices.ContainsFunc(ports, func(other string) bool { return serialport.Canonical(other) == serialport.Canonical(port) }) {
			ports = append(ports, port)
		}
	}
	return ports
}

func (c *probeCmd) search(ctx context.Context, out io.Writer, port string) (*probe.Link, error) {
	bauds := c.Baud
	if len(bauds) == 0 {
		bauds = probe.Bauds
	}
	link, err := probe.Search(ctx, out, port, bauds, func(baud int) (io.ReadWriteCloser, error) {
		return serialport.Open(serialport.Config{Path: port, Baud: baud})
	})
	if err == nil {
		link.Serial = serialport.Stable(port)
	}
	return link, err
}

func (c *probeCmd) await(ctx context.Context, out io.Writer) (*probe.Link, error) {
	network := "tcp"
	if c.listen.Addr().Is4() {
		network = "tcp4" // or 0.0.0.0 would be printed as [::]
	}
	listener, err := net.Listen(network, c.listen.String())
	if err != nil {
		return nil, fmt.Errorf("%w; if the gateway is running, stop it first", err)
	}
	return probe.Await(ctx, out, listener, c.allowed, c.Wait)
}

func (c *probeCmd) id() string {
	host, _ := os.Hostname()
	if roster.CheckName(host) != nil {
		host = "cabinet"
	}
	return cmp.Or(c.ID, host)
}

func listPorts(out io.Writer, ports []serialport.Info) error {
	var t cli.Table
	for _, p := range ports {
		switch stable := serialport.Stable(p.Path); {
		case p.Console:
			t.Add(p.Path, "the system's console")
		case stable != p.Path:
			t.Add(p.Path, stable)
		default:
			t.Add(p.Path)
		}
	}
	next := "\nTry one with: lampgate probe PORT\nTry them all with: lampgate probe --all\n"
	if !slices.ContainsFunc(ports, func(p serialport.Info) bool { return !p.Console }) {
		next = "There is no serial port for a module. Plug the adapter in, and see what dmesg says of it.\n"
	}
	_, err := fmt.Fprint(out, t, next, "For a module on TCP: lampgate probe --listen 0.0.0.0:7100 --allow ITS-ADDRESS\n")
	return err
}
