package campaign

import (
	"context"
	"flag"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/config"
	"lampgate/internal/gateway"
	"lampgate/internal/sim/line"
	"lampgate/internal/sim/mqttsim"
	"lampgate/internal/store"
)

var (
	long    = flag.Bool("long", false, "run the long campaign")
	seed    = flag.Uint64("seed", 1, "the first seed")
	showLog = flag.Bool("log", false, "show the gateway's log")
)

// usual is a cabinet with the default periods but for its records, and a busy server.
var usual = pace{
	events: time.Second, state: time.Minute, readings: time.Minute, dreams: time.Minute,
	keepalive: 30 * time.Second, timeout: 10 * time.Second,
	alarm: 20 * time.Second, command: 20 * time.Second, patience: 20 * time.Second, step: 2 * time.Minute,
}

var evening = time.Date(2026, 6, 21, 10, 57, 0, 0, time.UTC)

// A box is the real gateway in this process, on a fake clock, with its power switch.
type box struct {
	*run
	t      *testing.T
	dir    string
	broker *mqttsim.Broker
	wall   *clock.Clock // the gateway's, which may be wrong
	disk   atomic.Pointer[syscall.Errno]
	ports  sync.Map // the *line.Listener at each address

	// The master's connection shares the modem with the broker's.
	offline atomic.Bool
	master  atomic.Pointer[net.Conn]

	gateway *gateway.Gateway
	cut     context.CancelFunc // the power
	halt    func()
}

// simulate gives a scene a box that is switched off.
func simulate(t *testing.T, seed uint64, p pace, scene func(*box)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		b := &box{run: newRun(t.Context(), seed, p, clock.At(evening).Now), t: t, dir: t.TempDir(), wall: clock.At(evening), halt: func() {}}
		b.broker = &mqttsim.Broker{Latency: 100 * time.Millisecond, OnMessage: func(m mqttsim.Message) {
			b.Receive(strings.TrimPrefix(m.Topic, root), m.Payload)
		}}
		b.publish = func(topic, payload string) { b.broker.Publish(topic, payload) }
		ctx, hangUp := context.WithCancel(t.Context())
		var peers sync.WaitGroup
		peers.Go(func() { b.radio.Connect(ctx, b.dialer(wired.radio)) })
		peers.Go(func() { b.playMaster(ctx, b.dialOutstation) })
		defer func() {
			hangUp()
			b.halt()
			b.close()
			peers.Wait()
		}()
		scene(b)
	})
}

var wired = addresses{broker: "tcp://127.0.0.1:1883", serial: "plc-port", radio: "127.0.0.1:7100", dreams: "127.0.0.1:20000"}

func (b *box) dialer(address string) func(context.Context) (net.Conn, error) {
	return func(ctx context.Context) (net.Conn, error) {
		if l, ok := b.ports.Load(address); ok {
			return l.(*line.Listener).Dial(ctx)
		}
		return nil, syscall.ECONNREFUSED
	}
}

func (b *box) dialOutstation(ctx context.Context) (net.Conn, error) {
	if b.offline.Load() {
		return nil, syscall.ENETUNREACH
	}
	conn, err := b.dialer(wired.dreams)(ctx)
	if err == nil {
		b.master.Store(&conn)
	}
	return conn, err
}

func (b *box) cutMaster() {
	if conn := b.master.Load(); conn != nil {
		_ = (*conn).Close()
	}
}

// setUplink changes the way to the broker, and takes DREAMS away or brings it back.
func (b *box) setUplink(mode mqttsim.Mode) {
	b.broker.SetMode(mode)
	if b.offline.Store(mode != mqttsim.Up); mode != mqttsim.Up {
		b.cutMaster()
	}
}

func (b *box) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

// build returns a gateway that reaches nothing once power has ended.
func (b *box) build(power context.Context) (*gateway.Gateway, error) {
	cfg, err := config.Parse(b.wiring(wired), b.dir)
	b.must(err)
	log := slog.New(slog.DiscardHandler)
	if *showLog {
		log = slog.New(slog.NewTextHandler(b.t.Output(), nil))
	}
	return gateway.New(cfg, gateway.Options{
		Log: log, Clock: b.wall,
		Store: store.Options{NoSync: true, Fault: func() error {
			if errno := b.disk.Load(); errno != nil {
				return *errno
			}
			return power.Err()
		}},
		Links: map[string]gateway.Dialer{"plc": func(ctx context.Context) (io.ReadWriteCloser, error) {
			if power.Err() != nil {
				return nil, os.ErrClosed
			}
			return b.plc.Dial(ctx)
		}},
		DialBroker: func(ctx context.Context, network, address string) (net.Conn, error) {
			if power.Err() != nil {
				return nil, os.ErrClosed
			}
			return b.broker.Dial(ctx, network, address)
		},
		Listen: func(address string) (net.Listener, error) {
			l := line.Listen()
			b.ports.Store(address, l)
			return l, nil
		},
	})
}

func (b *box) boot() {
	b.t.Helper()
	var power context.Context
	power, b.cut = context.WithCancel(context.Background())
	g, err := b.build(power)
	b.must(err)
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { g.Run(ctx) })
	b.gateway, b.halt = g, func() { stop(); running.Wait() }
}

// kill cuts the gateway off from its disk and its peers in one instant, and then ends it.
func (b *box) kill() {
	synctest.Wait()
	b.cut()
	b.broker.Cut() // first, or the gateway would tell of what follows
	b.cutMaster()
	b.ports.Range(func(_, l any) bool { return l.(*line.Listener).Close() == nil })
	b.plc.Line.HangUp()
	b.radio.Line.HangUp()
	b.halt()
}

// start boots the gateway, and begins the work.
func (b *box) start() {
	b.t.Helper()
	b.boot()
	b.begin()
}

// verdict closes the books, and fails the test if the ledger has found anything.
func (b *box) verdict() Report {
	b.t.Helper()
	report := b.finish()
	b.t.Log(report)
	if err := report.Err(); err != nil {
		b.t.Errorf("with -seed %d:\n%v", b.seed, err)
	}
	if report.Alarms.Got == 0 || report.Readings.Got == 0 || report.Replies.Got == 0 || report.Lamps.Got == 0 || report.Toggles == 0 ||
		b.dreams > 0 && report.Snapshots.Got == 0 {
		b.t.Error("too little happened to prove anything")
	}
	return report
}
