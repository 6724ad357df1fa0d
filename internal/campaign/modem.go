package campaign

import (
	"net"
	"sync"
	"sync/atomic"
)

// A modem relays the gateway's connections to the broker, and can lose its carrier.
type modem struct {
	net.Listener
	broker string
	// While swallow is set, bytes vanish. A connection that has lost any
	// carries no more, and is never closed from this side.
	swallow atomic.Bool
	relays  sync.WaitGroup
}

func newModem(broker string) (*modem, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	m := &modem{Listener: l, broker: broker}
	m.relays.Go(func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			m.relays.Go(func() { m.relay(conn) })
		}
	})
	return m, nil
}

// close returns once the gateway has hung up.
func (m *modem) close() {
	_ = m.Close()
	m.relays.Wait()
}

func (m *modem) relay(gateway net.Conn) {
	defer gateway.Close()
	broker, err := net.Dial("tcp", m.broker)
	if err != nil {
		return
	}
	defer broker.Close()
	var holed atomic.Bool
	carry := func(to, from net.Conn) {
		for buf := make([]byte, 4096); ; {
			n, err := from.Read(buf)
			if m.swallow.Load() {
				holed.Store(true)
			}
			if !holed.Load() {
				_, _ = to.Write(buf[:n]) // its reader sees the failure
			}
			if err != nil {
				return
			}
		}
	}
	m.relays.Go(func() {
		if carry(gateway, broker); !holed.Load() {
			_ = gateway.Close()
		}
	})
	carry(broker, gateway)
}
