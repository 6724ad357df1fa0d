// Package broker embeds a NATS server as an MQTT broker, for the demo and for
// tests. It is large, so the program in the cabinet must never import it.
package broker

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

const (
	loopback     = "127.0.0.1"
	startTimeout = 30 * time.Second
)

// Options set up a Broker. The zero value takes anyone, on a free loopback port.
type Options struct {
	Addr               string // host:port; no host is loopback, and port 0 a free one
	Username, Password string
	TLS                *tls.Config
	// ConfigFile is a NATS configuration, for its users and their permissions.
	ConfigFile string
}

// A Broker is one server. It forgets everything when it is closed.
type Broker struct {
	server *server.Server
	opts   *server.Options
	dir    string
}

// Start returns a broker that is listening.
func Start(o Options) (*Broker, error) {
	opts := new(server.Options)
	if o.ConfigFile != "" {
		if err := opts.ProcessConfigFile(o.ConfigFile); err != nil {
			return nil, fmt.Errorf("broker: %w", err)
		}
	}
	host, port, err := net.SplitHostPort(cmp.Or(o.Addr, ":0"))
	number, portErr := strconv.ParseUint(port, 10, 16)
	if err != nil || portErr != nil {
		return nil, fmt.Errorf("broker: address %q: expected host:port, such as 127.0.0.1:1883", o.Addr)
	}
	opts.ServerName, opts.DontListen = "lampsim", true
	opts.MQTT = server.MQTTOpts{
		Host: cmp.Or(host, loopback), Port: cmp.Or(int(number), server.RANDOM_PORT),
		Username: o.Username, Password: o.Password, TLSConfig: o.TLS, TLSTimeout: 10,
	}
	return start(opts)
}

func start(opts *server.Options) (*Broker, error) {
	dir, err := os.MkdirTemp("", "lampsim-broker-")
	if err != nil {
		return nil, fmt.Errorf("broker: %w", err)
	}
	opts.JetStream, opts.StoreDir, opts.NoSigs = true, dir, true
	opts.MQTT.ConsumerMemoryStorage = true
	b := &Broker{opts: opts, dir: dir}
	if b.server, err = server.NewServer(opts); err != nil {
		return nil, errors.Join(fmt.Errorf("broker: %w", err), os.RemoveAll(dir))
	}
	fatal := make(fatalLog, 1)
	b.server.SetLogger(fatal, false, false)
	b.server.Start()
	for deadline := time.Now().Add(startTimeout); !b.server.ReadyForConnections(50 * time.Millisecond); {
		select {
		case err = <-fatal:
		default:
			if time.Now().Before(deadline) {
				continue
			}
			err = errors.New("it did not start")
		}
		b.Close()
		return nil, fmt.Errorf("broker: %w", err)
	}
	return b, nil
}

// Addr returns the host and port of the MQTT listener.
func (b *Broker) Addr() string {
	return net.JoinHostPort(b.opts.MQTT.Host, strconv.Itoa(b.opts.MQTT.Port))
}

// URL returns the broker as a wiring file names it.
func (b *Broker) URL() string {
	if b.opts.MQTT.TLSConfig != nil {
		return "ssl://" + b.Addr()
	}
	return "tcp://" + b.Addr()
}

// Close stops the broker and deletes its files. It may be called again.
func (b *Broker) Close() {
	b.server.Shutdown()
	b.server.WaitForShutdown()
	_ = os.RemoveAll(b.dir) // they are in the temporary folder
}

// A fatalLog catches why a server cannot start, which it only logs.
type fatalLog chan error

func (l fatalLog) Fatalf(format string, args ...any) {
	select {
	case l <- fmt.Errorf(format, args...):
	default:
	}
}

func (fatalLog) Errorf(string, ...any)  {}
func (fatalLog) Warnf(string, ...any)   {}
func (fatalLog) Noticef(string, ...any) {}
func (fatalLog) Debugf(string, ...any)  {}
func (fatalLog) Tracef(string, ...any)  {}
