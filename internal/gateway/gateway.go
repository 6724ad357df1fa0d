// Package gateway wires the parts together, as a wiring file describes them.
//
// Each part has a file with an add method, which builds it from what came
// before and hooks it in by the methods of hooks.go.
package gateway

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	"lampgate/devices"
	"lampgate/internal/clock"
	"lampgate/internal/config"
	"lampgate/internal/lighting"
	"lampgate/internal/lighting/faults"
	"lampgate/internal/outbox"
	"lampgate/internal/roster"
	"lampgate/internal/store"
	"lampgate/internal/trace"
	"lampgate/wan"
	"lampgate/wan/dreams"
	"lampgate/wan/mqtt"
)

// Options are what a wiring file does not say. The zero value is a real
// cabinet; simulations replace the clock, the disk and the links.
type Options struct {
	Version string
	Log     *slog.Logger // silent if nil
	Clock   *clock.Clock // the system's if nil
	Store   store.Options
	// ControlSocket opens the Unix socket in the data folder.
	ControlSocket bool

	// Links open the streams to modules and Modbus buses, by name, in place of
	// whatever port or address they are wired to.
	Links map[string]Dialer
	// DialBroker, if set, makes the connections to MQTT brokers.
	DialBroker func(ctx context.Context, network, address string) (net.Conn, error)
	// Listen, if set, opens the TCP listeners.
	Listen func(address string) (net.Listener, error)
}

// A Dialer opens a stream. It is called again whenever the last one has failed.
type Dialer = func(context.Context) (io.ReadWriteCloser, error)

// A Gateway is one run of one wiring.
type Gateway struct {
	cfg     *config.Config // as at the start; see onReload
	opts    Options
	log     *slog.Logger
	clock   *clock.Clock
	started time.Time // for the monotonic clock only

	store   *store.Store
	outbox  *outbox.Outbox // nil without MQTT; see raise and record
	roster  roster.Roster
	traces  trace.Hub
	links   []devices.Module
	monitor *devices.Monitor
	handler wan.Handler // for requests from any source; a part may wrap it
	uplink  *mqtt.Link  // nil without MQTT

	modbus   modbusPart
	lighting *lighting.Controller
	faults   *faults.Detector
	dreams   *dreams.Bridge // nil without [dreams]
	console  consolePart

	hooks
}

// New opens the store and the listeners, and starts nothing. No module, broker
// or disk needs to work for it to succeed. The caller must call Run, which
// releases what New has opened.
func New(cfg *config.Config, opts Options) (*Gateway, error) {
	g := &Gateway{
		cfg: cfg, opts: opts, started: time.Now(),
		log:   cmp.Or(opts.Log, slog.New(slog.DiscardHandler)),
		clock: cmp.Or(opts.Clock, &clock.Clock{NeedSync: cfg.Gateway.RequireTimeSync}),
	}
	g.roster.SetNames(cfg.Names())
	for _, add := range []func() error{
		g.addStore, g.addClockWatch, g.addModules, g.addModbus, g.addMonitor,
		g.addLighting, g.addFaults, g.addDreams,
		g.addRequestLog, g.addUplink, g.addConsole, g.addControl,
	} {
		if err := add(); err != nil {
			g.release()
			return nil, err
		}
	}
	return g, nil
}

// Load is New for the wiring file at path.
func Load(path string, opts Options) (*Gateway, error) {
	cfg, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	return New(cfg, opts)
}

// Run works until ctx ends, and returns when everything is stored and closed.
func (g *Gateway) Run(ctx context.Context) {
	defer g.release()
	g.log.Info("gateway started", "id", g.cfg.Gateway.ID, "version", g.opts.Version)

	// The field outlasts its users. Were it to go first, they would take that
	// for a fault, and a command in flight would lose its outcome.
	field, stopField := context.WithCancel(context.WithoutCancel(ctx))
	defer stopField()
	fieldLoops, users := start(field, g.fieldLoops), start(ctx, g.loops)
	<-ctx.Done()
	grace := time.AfterFunc(shutdownGrace, stopField)
	defer grace.Stop()
	users.Wait()
	stopField()
	fieldLoops.Wait()
}

// shutdownGrace is how long commands in flight may delay a shutdown. The MQTT
// link waits two seconds for the last replies, and needs the rest to send them.
const shutdownGrace = time.Second

func start(ctx context.Context, loops []func(context.Context)) *sync.WaitGroup {
	var running sync.WaitGroup
	for _, loop := range loops {
		running.Go(func() { loop(ctx) })
	}
	return &running
}

func (g *Gateway) release() {
	for _, release := range slices.Backward(g.releases) {
		release()
	}
}

// Monitor returns the field side.
func (g *Gateway) Monitor() *devices.Monitor { return g.monitor }

// Store returns the database.
func (g *Gateway) Store() *store.Store { return g.store }

// Handler takes requests as the broker's are taken.
func (g *Gateway) Handler() wan.Handler { return g.handler }
