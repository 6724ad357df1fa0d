// Package allow keeps unlisted peers away from a listener.
package allow

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"time"
)

// A List holds the address ranges that may connect. An empty one admits loopback only.
type List []netip.Prefix

// ParsePrefix reads an address or a CIDR range.
func ParsePrefix(s string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(s); err == nil {
		addr = addr.Unmap().WithZone("")
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(s)
	if err != nil {
		return netip.Prefix{}, fmt.Errorf("%.60q is not an IP address or a CIDR range", s)
	}
	return prefix.Masked(), nil
}

// Admits reports whether a peer may connect.
func (l List) Admits(peer net.Addr) bool {
	addrPort, err := netip.ParseAddrPort(peer.String())
	if err != nil {
		return false
	}
	addr := addrPort.Addr().Unmap().WithZone("")
	if len(l) == 0 {
		return addr.IsLoopback()
	}
	return slices.ContainsFunc(l, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// Listener returns a listener that closes the connections of unlisted peers
// before anything is read from them. Its Accept is for one goroutine.
func (l List) Listener(inner net.Listener, log *slog.Logger) net.Listener {
	return &listener{Listener: inner, list: l, log: log}
}

type listener struct {
	net.Listener
	list List
	log  *slog.Logger

	refused int
	logged  time.Time
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil || l.list.Admits(conn.RemoteAddr()) {
			return conn, err
		}
		conn.Close()
		l.refused++
		if time.Since(l.logged) >= time.Minute { // a port scan must not fill the flash
			l.logged = time.Now()
			l.log.Warn("refused a peer that is not in allow",
				"listen", l.Addr().String(), "peer", conn.RemoteAddr().String(), "refused", l.refused)
		}
	}
}
