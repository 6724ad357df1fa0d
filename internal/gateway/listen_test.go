package gateway

import (
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// An idlePort is a listener that nobody calls.
type idlePort struct {
	accepting atomic.Bool
	closed    chan struct{}
	closing   atomic.Bool
}

func (p *idlePort) Accept() (net.Conn, error) {
	p.accepting.Store(true)
	<-p.closed
	return nil, net.ErrClosed
}

func (p *idlePort) Close() error {
	if !p.closing.Swap(true) {
		close(p.closed)
	}
	return nil
}

func (p *idlePort) Addr() net.Addr { return new(net.TCPAddr) }

func TestTheLightsDoNotWaitForAListenAddress(t *testing.T) {
	var port *idlePort
	var online atomic.Bool
	noModem := func(_ *avenue, opts *Options) {
		port = &idlePort{closed: make(chan struct{})}
		opts.Listen = func(string) (net.Listener, error) {
			if !online.Load() {
				return nil, &net.OpError{Op: "listen", Err: os.NewSyscallError("bind", syscall.EADDRNOTAVAIL)}
			}
			return port, nil
		}
	}
	onAvenue(t, "1 20:00:00", avenueProgram+"[[module]]\nname = 'radio'\nlisten = '127.0.0.1:7100'", noModem, func(a *avenue) {
		a.levels("without the address", "90 100 90 90")
		a.restart(nil) // it stops while it waits
		online.Store(true)
		if time.Sleep(2 * relisten); !port.accepting.Load() {
			t.Error("nothing listens now that the address is there")
		}
		if a.stop(); !port.closing.Load() {
			t.Error("the port is left open")
		}
	})
}
