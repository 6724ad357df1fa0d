package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"lampgate/internal/cli"
	"lampgate/internal/sim/master"
	"lampgate/wan/dnp3"
	"lampgate/wan/dreams"
)

type masterCmd struct {
	Connect    string        `default:"127.0.0.1:20000" placeholder:"HOST:PORT" help:"The outstation's port. This connection replaces the real master's."`
	Outstation uint16        `default:"4" help:"The outstation's address."`
	Master     uint16        `default:"3" help:"Our own address."`
	Timeout    time.Duration `default:"2s" help:"How long to wait for a response."`
	CA         string        `name:"ca-file" type:"existingfile" help:"Use TLS, and trust these authorities."`
	Cert       string        `name:"cert-file" type:"existingfile" and:"cert" help:"Use TLS, and show this certificate."`
	Key        string        `name:"key-file" type:"existingfile" and:"cert" help:"The certificate's key."`

	Poll    masterPollCmd    `cmd:"" default:"withargs" help:"Read the static data."`
	Listen  masterListenCmd  `cmd:"" help:"Start up as DREAMS does, and print each record. The outstation then forgets them."`
	Operate masterOperateCmd `cmd:"" help:"Send commands, such as AO1=80."`
	Certify masterCertifyCmd `cmd:"" help:"Run Taipower's certification list. It commands the inverters."`
}

// Validate is called by the parser.
func (c *masterCmd) Validate() error {
	if _, _, err := net.SplitHostPort(c.Connect); err != nil {
		return fmt.Errorf("--connect is %q: expected HOST:PORT", c.Connect)
	}
	if c.Master == 0 || c.Timeout <= 0 {
		return errors.New("--master and --timeout must be above 0")
	}
	return nil
}

func (c *masterCmd) dial(ctx context.Context) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: 10 * time.Second}
	if c.CA == "" && c.Cert == "" {
		return dialer.DialContext(ctx, "tcp", c.Connect)
	}
	secure := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.CA != "" {
		pem, err := os.ReadFile(c.CA)
		if err != nil {
			return nil, err
		}
		if secure.RootCAs = x509.NewCertPool(); !secure.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no certificate in PEM", c.CA)
		}
	}
	if c.Cert != "" {
		pair, err := tls.LoadX509KeyPair(c.Cert, c.Key)
		if err != nil {
			return nil, err
		}
		secure.Certificates = []tls.Certificate{pair}
	}
	return (&tls.Dialer{NetDialer: dialer, Config: secure}).DialContext(ctx, "tcp", c.Connect)
}

// open returns a master that prints each record.
func (c *masterCmd) open(ctx context.Context, out io.Writer, passive bool) (*master.Master, error) {
	conn, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}
	return master.New(conn, master.Config{
		Address: c.Master, Timeout: c.Timeout, Passive: passive, Only: []uint16{c.Outstation},
		Record: func(r master.Record) { fmt.Fprintln(out, recordLine(r)) },
	}), nil
}

var pointKinds = map[uint8]dreams.Kind{
	dnp3.GroupBinaryInput: dreams.DI, dnp3.GroupBinaryEvent: dreams.DI,
	dnp3.GroupAnalogInput: dreams.AI, dnp3.GroupAnalogEvent: dreams.AI,
	dnp3.GroupCounter: dreams.CO, dnp3.GroupFrozenCounter: dreams.CO, dnp3.GroupCounterEvent: dreams.CO,
	dnp3.GroupBinaryOutput: dreams.DO, dnp3.GroupAnalogOutput: dreams.AO,
}

// recordLine shows values in counts, as they are on the wire.
func recordLine(r master.Record) string {
	kind := "changes"
	switch {
	case r.Snapshot():
		kind = "snapshot"
	case slices.ContainsFunc(r.Points, func(p dnp3.Point) bool { return p.Group == dnp3.GroupAnalogInput }):
		kind = "static"
	}
	words := []string{r.Received.Format(time.TimeOnly), fmt.Sprintf("site %d %s:", r.Outstation, kind)}
	for _, p := range r.Points {
		name := fmt.Sprintf("%v[%d]", p.Object, p.Index)
		if kind, ok := pointKinds[p.Group]; ok {
			name = dreams.Point{Kind: kind, Index: p.Index}.String()
		}
		words = append(words, name+"="+strconv.FormatFloat(p.Value, 'f', -1, 64))
	}
	return strings.Join(words, " ")
}

type masterPollCmd struct {
	Events bool `help:"Take the stored events too. The outstation then forgets them."`
}

func (c *masterPollCmd) Run(ctx context.Context, s cli.Streams, to *masterCmd) error {
	m, err := to.open(ctx, s.Out, !c.Events)
	if err != nil {
		return err
	}
	defer m.Close()
	classes := []uint8{0}
	if c.Events {
		classes = []uint8{1, 2, 3, 0}
	}
	_, err = m.Poll(ctx, to.Outstation, classes...)
	return err
}

type masterListenCmd struct {
	For time.Duration `help:"Stop after this long."`
}

func (c *masterListenCmd) Run(ctx context.Context, s cli.Streams, to *masterCmd) error {
	m, err := to.open(ctx, s.Out, false)
	if err != nil {
		return err
	}
	defer m.Close()
	if _, err := m.Startup(ctx, to.Outstation); err != nil {
		return err
	}
	return listenFor(ctx, m, to.Outstation, c.For)
}

// listenFor listens until ctx ends or, unless it is 0, d has passed.
func listenFor(ctx context.Context, m *master.Master, outstation uint16, d time.Duration) error {
	if d > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, d)
		defer cancel()
	}
	if err := m.Listen(ctx, outstation); ctx.Err() == nil {
		return err
	}
	return nil
}

type masterOperateCmd struct {
	Commands []masterCommand `arg:"" help:"The commands of one request, such as AO1=80 or DO0=1."`
	Direct   bool            `help:"Use DIRECT_OPERATE, not SELECT and OPERATE."`
	Wait     time.Duration   `default:"3s" help:"Print the records that follow for this long. With 0 the outstation keeps them."`
}

type masterCommand struct {
	text  string
	point dnp3.Point
}

func (c *masterCommand) UnmarshalText(text []byte) error {
	c.text = string(text)
	name, number, _ := strings.Cut(c.text, "=")
	p, badPoint := dreams.ParsePoint(name)
	value, badValue := strconv.ParseFloat(number, 64)
	switch ok := badPoint == nil && badValue == nil && !math.IsNaN(value); {
	case ok && p.Kind == dreams.AO:
		c.point = master.AO(p.Index, value)
	case ok && p.Kind == dreams.DO && (value == 0 || value == 1):
		c.point = master.DO(p.Index, value == 1)
	default:
		return fmt.Errorf("%q is not a command: expected an AO and a number, such as AO1=80, or a DO and 0 or 1", text)
	}
	return nil
}

// lockedWriter lets a master's records and our own lines share a stream.
type lockedWriter struct {
	mu sync.Mutex
	w  io.Writer
}

func (l *lockedWriter) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.w.Write(b)
}

func (c *masterOperateCmd) Run(ctx context.Context, s cli.Streams, to *masterCmd) error {
	out := &lockedWriter{w: s.Out}
	m, err := to.open(ctx, out, c.Wait <= 0)
	if err != nil {
		return err
	}
	defer m.Close()
	points := make([]dnp3.Point, len(c.Commands))
	for i, command := range c.Commands {
		points[i] = command.point
	}
	operate := m.Operate
	if c.Direct {
		operate = m.DirectOperate
	}
	statuses, err := operate(ctx, to.Outstation, points...)
	if err != nil {
		return err
	}
	refused := slices.Max(statuses) != dnp3.Success
	for i, status := range statuses {
		if status == dnp3.Success && refused && !c.Direct {
			fmt.Fprintf(out, "%s: not operated, since another was refused\n", c.Commands[i].text)
		} else {
			fmt.Fprintf(out, "%s: %v\n", c.Commands[i].text, status)
		}
	}
	switch {
	case refused:
		return cli.ErrReported
	case c.Wait <= 0:
		return nil
	}
	return listenFor(ctx, m, to.Outstation, c.Wait)
}
