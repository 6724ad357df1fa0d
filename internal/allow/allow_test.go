package allow

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"testing"
)

func list(t *testing.T, texts ...string) (l List) {
	for _, text := range texts {
		prefix, err := ParsePrefix(text)
		if err != nil {
			t.Fatal(err)
		}
		l = append(l, prefix)
	}
	return l
}

func TestOnlyListedPeersAreAdmitted(t *testing.T) {
	listed := list(t, "192.0.2.7", "198.51.100.9/24")
	for _, c := range []struct {
		list List
		peer string
		want bool
	}{
		{nil, "127.0.0.1:9", true},
		{nil, "[::1]:9", true},
		{nil, "192.0.2.7:9", false},
		{listed, "192.0.2.7:9", true},
		{listed, "[::ffff:192.0.2.7]:9", true},
		{listed, "198.51.100.200:9", true},
		{listed, "192.0.2.8:9", false},
		{listed, "127.0.0.1:9", false},
	} {
		if got := c.list.Admits(net.TCPAddrFromAddrPort(netip.MustParseAddrPort(c.peer))); got != c.want {
			t.Errorf("%v admits %s: %v", c.list, c.peer, got)
		}
	}
}

func TestAnUnlistedPeerIsHungUpOn(t *testing.T) {
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	accepted := make(chan error)
	go func() {
		_, err := list(t, "127.0.0.2").Listener(inner, slog.New(slog.DiscardHandler)).Accept()
		accepted <- err
	}()
	conn, err := net.Dial("tcp", inner.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the peer read %v, want EOF", err)
	}
	inner.Close()
	if err := <-accepted; !errors.Is(err, net.ErrClosed) {
		t.Errorf("Accept returned %v", err)
	}
}
