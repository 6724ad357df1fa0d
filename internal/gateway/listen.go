package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"lampgate/internal/clock"
)

// relisten is the pause between tries of an address that the box does not have yet.
const relisten = 5 * time.Second

// listen opens a TCP listener for what the wiring file calls section.
//
// The address of a modem or a VPN exists only while its network is up, and the
// lights must not wait for that. The listener waits instead.
func (g *Gateway) listen(section, address string) (net.Listener, error) {
	log := g.log.With("for", section)
	l, err := g.openPort(address, log)
	if addr, bad := netip.ParseAddrPort(address); bad == nil && errors.Is(err, syscall.EADDRNOTAVAIL) {
		log.Warn("cannot listen until the box has this address; check its network, and the wiring file", "address", address)
		l, err = g.awaitPort(addr, log), nil
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot listen on %s: %w", section, address, err)
	}
	g.onRelease(func() { l.Close() })
	return l, nil
}

func (g *Gateway) openPort(address string, log *slog.Logger) (net.Listener, error) {
	open := g.opts.Listen
	if open == nil {
		open = func(address string) (net.Listener, error) { return net.Listen("tcp", address) }
	}
	l, err := open(address)
	if opErr, ok := errors.AsType[*net.OpError](err); ok {
		err = opErr.Err
	}
	if err != nil {
		return nil, err
	}
	log.Info("listening", "address", l.Addr().String())
	return l, nil
}

// A lateListener opens its port in the first Accept, as soon as it can.
type lateListener struct {
	addr   net.Addr
	port   func() (net.Listener, error) // returns once it is open, or given up
	giveUp context.CancelFunc
}

func (g *Gateway) awaitPort(addr netip.AddrPort, log *slog.Logger) net.Listener {
	ctx, giveUp := context.WithCancel(context.Background())
	return lateListener{net.TCPAddrFromAddrPort(addr), sync.OnceValues(func() (net.Listener, error) {
		for logged := false; clock.Sleep(ctx, relisten); {
			switch l, err := g.openPort(addr.String(), log); {
			case err == nil:
				return l, nil
			case !logged && !errors.Is(err, syscall.EADDRNOTAVAIL):
				logged = true
				log.Error("cannot listen; trying on", "address", addr, "err", err)
			}
		}
		return nil, net.ErrClosed
	}), giveUp}
}

func (l lateListener) Addr() net.Addr { return l.addr }

func (l lateListener) Accept() (net.Conn, error) {
	port, err := l.port()
	if err != nil {
		return nil, err
	}
	return port.Accept()
}

func (l lateListener) Close() error {
	l.giveUp()
	if port, err := l.port(); err == nil {
		return port.Close()
	}
	return nil
}
