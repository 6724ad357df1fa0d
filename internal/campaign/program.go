package campaign

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"lampgate/internal/serialport/ptyport"
)

// Options describe a campaign against the real program.
type Options struct {
	Program string // the path of lampgate
	Dir     string // an empty folder, for the wiring and the database
	Seed    uint64
	Kills   int
	// Quick leaves out the full disk, from which a gateway takes half a minute to recover.
	Quick bool

	Broker string // host:port, in plain TCP, and used by nobody else
	// RestartBroker, if set, restarts it with its sessions kept.
	RestartBroker func()
	// Progress, if set, is told of each fault as it begins.
	Progress func(fault string)
}

// brisk crowds a cabinet's day into minutes of the real clock.
var brisk = pace{
	events: 100 * time.Millisecond, state: 2 * time.Second, readings: 5 * time.Second, dreams: 5 * time.Second,
	keepalive: 2 * time.Second, timeout: 3 * time.Second,
	alarm: 500 * time.Millisecond, command: 300 * time.Millisecond, patience: 2 * time.Second, step: time.Minute,
}

// A bench has the real program on a pty, with real sockets and a real disk.
type bench struct {
	*run
	Options
	wired addresses
	modem *modem
	pty   *ptyport.Pty
	peers sync.WaitGroup
	*process
	down func() // ends the excuse for a gateway that was killed
}

// RunProgram puts the real program through the faults that need no fake clock.
// Its error means that the bench could not be set up; the rest is in the Report.
func RunProgram(ctx context.Context, o Options) (Report, error) {
	ctx, cancel := context.WithCancel(ctx)
	b := &bench{run: newRun(ctx, o.Seed, brisk, time.Now), Options: o}
	defer b.peers.Wait()
	defer b.close()
	defer cancel()

	server, err := b.connectServer()
	if err != nil {
		return Report{}, err
	}
	defer server.Disconnect(1000)
	if b.modem, err = newModem(o.Broker); err != nil {
		return Report{}, err
	}
	defer b.modem.close()
	if err := b.wire(); err != nil {
		return Report{}, err
	}
	if b.process, err = startProcess(o.Program, b.wiringFile()); err != nil {
		return Report{}, err
	}
	defer func() { b.kill() }()

	b.begin()
	b.playFaults()
	report := b.finish()
	if status := b.terminate(); status != 0 {
		report.violate("SIGTERM gave status %d:\n%s", status, &b.log)
	}
	return report, ctx.Err()
}

// connectServer plays the central server, whose session outlives a restart of the broker.
func (b *bench) connectServer() (paho.Client, error) {
	client := paho.NewClient(paho.NewClientOptions().AddBroker("tcp://" + b.Broker).SetProtocolVersion(4).
		SetClientID("central").SetCleanSession(false).SetMaxReconnectInterval(time.Second).
		SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) {
			b.Receive(strings.TrimPrefix(m.Topic(), root), m.Payload())
		}))
	b.publish = func(topic, payload string) {
		if client.IsConnectionOpen() {
			client.Publish(topic, 0, false, payload) // at QoS 1, paho would send it again unseen
		}
	}
	token := client.Connect()
	if token.Wait(); token.Error() == nil {
		token = client.SubscribeMultiple(map[string]byte{root + "event": 1, root + "reading": 1, root + "reply": 1, root + "state/#": 1}, nil)
	}
	if token.Wait(); token.Error() != nil {
		client.Disconnect(0)
		return nil, fmt.Errorf("the broker at %s: %w", b.Broker, token.Error())
	}
	return client, nil
}

func (b *bench) wiringFile() string { return filepath.Join(b.Dir, "lampgate.toml") }

// wire writes the wiring file, and starts the peers that it names.
func (b *bench) wire() error {
	b.wired = addresses{broker: "tcp://" + b.modem.Addr().String(), serial: filepath.Join(b.Dir, "plc-port")}
	for _, address := range []*string{&b.wired.radio, &b.wired.dreams} {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		defer l.Close() // only now, or both might get the same port
		*address = l.Addr().String()
	}
	b.peers.Go(func() { b.radio.Connect(b.ctx, dialer(b.wired.radio)) })
	b.peers.Go(func() { b.playMaster(b.ctx, dialer(b.wired.dreams)) })
	return errors.Join(b.plugIn(), os.WriteFile(b.wiringFile(), b.wiring(b.wired), 0o600))
}

func dialer(address string) func(context.Context) (net.Conn, error) {
	return func(ctx context.Context) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "tcp", address) }
}

// plugIn makes a new serial port appear under the wired name, as udev does.
func (b *bench) plugIn() error {
	pty, err := ptyport.Open()
	if err != nil {
		return err
	}
	b.pty = pty
	b.peers.Go(func() { _ = b.plc.Serve(b.ctx, pty) }) // until it is pulled out
	return os.Symlink(pty.Path, b.wired.serial)
}
