// Package demo runs the real gateway with a simulated cabinet and a broker,
// all on loopback, and tells what happens.
package demo

import (
	"bytes"
	"cmp"
	"context"
	_ "embed"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"text/template"

	"lampgate/internal/broker"
	"lampgate/internal/gateway"
)

//go:embed wiring.toml
var wiringTemplate string

// Options say where the demo listens. An empty address is the protocol's usual
// port, or a free one if that is taken.
type Options struct {
	MQTT, DNP3, HTTP string
	Out              io.Writer
	Log              *slog.Logger // the gateway's
}

// addresses are where the demo has come to listen.
type addresses struct{ Broker, Radio, DNP3, HTTP string }

// Run works until ctx ends, and leaves no file behind.
func Run(ctx context.Context, o Options) error {
	b, err := openAt("--mqtt", o.MQTT, "1883", func(address string) (*broker.Broker, error) {
		return broker.Start(broker.Options{Addr: address})
	})
	if err != nil {
		return err
	}
	defer b.Close()

	at := addresses{Broker: b.URL()}
	listeners := map[string]net.Listener{}
	for _, port := range []struct {
		flag, asked, usual string
		got                *string
	}{{"--dnp3", o.DNP3, "20000", &at.DNP3}, {"--http", o.HTTP, "8080", &at.HTTP}, {"the radio module", "", "0", &at.Radio}} {
		l, err := openAt(port.flag, port.asked, port.usual, func(address string) (net.Listener, error) { return net.Listen("tcp", address) })
		if err != nil {
			return err
		}
		defer l.Close()
		*port.got = l.Addr().String()
		listeners[*port.got] = l
	}

	dir, err := os.MkdirTemp("", "lampgate-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	cab := newCabinet()
	defer cab.Close()
	wiring := filepath.Join(dir, "wiring.toml")
	if err := writeWiring(wiring, cab, at); err != nil {
		return err
	}
	g, err := gateway.Load(wiring, gateway.Options{
		Version: "demo", Log: o.Log, ControlSocket: true,
		Links:  map[string]gateway.Dialer{"plc": cab.plc.Dial, "rs485": cab.rs485.Dial},
		Listen: func(address string) (net.Listener, error) { return listeners[address], nil },
	})
	if err != nil {
		return err
	}

	simulateYesterday(g, cab)

	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	// The module outlasts the gateway, which would otherwise report its going.
	radio, stopRadio := context.WithCancel(context.WithoutCancel(ctx))
	running.Go(func() {
		defer stopRadio()
		g.Run(ctx)
	})
	running.Go(func() {
		cab.radio.Connect(radio, func(ctx context.Context) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "tcp", at.Radio) })
	})
	n := &narrator{out: o.Out, cabinet: cab, gateway: g}
	return n.narrate(ctx, at, wiring)
}

// openAt opens the address asked for, or else the usual port or a free one.
// The demo has no passwords, so it keeps to loopback.
func openAt[T any](flag, asked, usual string, open func(address string) (T, error)) (opened T, err error) {
	const loopback = "127.0.0.1"
	if asked == "" {
		if opened, err = open(loopback + ":" + usual); err == nil {
			return opened, nil
		}
		return open(loopback + ":0")
	}
	host, port, err := net.SplitHostPort(asked)
	if host = cmp.Or(host, loopback); host == "localhost" {
		host = loopback
	}
	if ip, _ := netip.ParseAddr(host); err != nil || !ip.IsLoopback() {
		return opened, fmt.Errorf("%s is %q: expected a loopback address and a port, such as %s:%s", flag, asked, loopback, usual)
	}
	if opened, err = open(net.JoinHostPort(host, port)); err != nil {
		return opened, fmt.Errorf("%s: %w", flag, err)
	}
	return opened, nil
}

func writeWiring(path string, cab *cabinet, at addresses) error {
	var text bytes.Buffer
	err := template.Must(template.New("wiring").Parse(wiringTemplate)).Execute(&text, struct {
		*cabinet
		addresses
	}{cab, at})
	if err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o600)
}
