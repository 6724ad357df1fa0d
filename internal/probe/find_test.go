package probe

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/allow"
	"lampgate/internal/sim"
	"lampgate/internal/sim/line"
)

// farEnd returns a port on which each frame gets the bytes that answer returns.
func farEnd(answer func(frame []byte) []byte) (io.ReadWriteCloser, error) {
	near, far := net.Pipe()
	go func() {
		for buf := make([]byte, 64); ; {
			n, err := far.Read(buf)
			if err != nil {
				return
			}
			_, _ = far.Write(answer(buf[:n]))
		}
	}()
	return near, nil
}

func silent([]byte) []byte  { return nil }
func garbled([]byte) []byte { return []byte{0xF8, 0x00, 0xAA} }

func TestEveryUsualRateIsFoundWithEveryCRC(t *testing.T) {
	for i, baud := range Bauds {
		synctest.Test(t, func(t *testing.T) {
			crc := fieldproto.CRCFFFF + fieldproto.CRC(i%3)
			b := newBench(t, sim.ModuleConfig{Link: fieldproto.Config{Baud: baud, CRC: crc}}, liar{})
			link, err := Search(t.Context(), &b.out, "port", Bauds, func(tried int) (io.ReadWriteCloser, error) {
				if tried != baud {
					return farEnd(garbled)
				}
				return b.module.Dial(t.Context())
			})
			if err != nil {
				t.Fatal(err)
			}
			defer link.Close()
			if link.Baud != baud || link.CRC != crc {
				t.Errorf("found %d baud and %v, want %d and %v", link.Baud, link.CRC, baud, crc)
			}
			if r, err := Examine(t.Context(), &b.out, link, false); err != nil || faults(r) != nil {
				t.Errorf("at %d baud: error %v, faults %q", baud, err, faults(r))
			}
		})
	}
}

func TestASearchThatFailsSaysWhatWasHeard(t *testing.T) {
	for want, answer := range map[error]func([]byte) []byte{
		ErrSilent: silent, ErrNoise: garbled, ErrEcho: func(frame []byte) []byte { return frame },
	} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			_, err := Search(t.Context(), io.Discard, "port", Bauds, func(int) (io.ReadWriteCloser, error) { return farEnd(answer) })
			if !errors.Is(err, want) || time.Since(start) > 20*time.Second {
				t.Errorf("after %v: %v, want %v", time.Since(start), err, want)
			}
		})
	}
}

// from is a listener in memory whose callers come from these addresses in turn.
type from struct {
	net.Listener
	peers []string
}

type caller struct {
	net.Conn
	peer net.Addr
}

func (c caller) RemoteAddr() net.Addr { return c.peer }

func (*from) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero, Port: 7100} }

func (f *from) Accept() (net.Conn, error) {
	conn, err := f.Listener.Accept()
	if err != nil {
		return nil, err
	}
	peer := &net.TCPAddr{IP: net.ParseIP(f.peers[0]), Port: 50000}
	f.peers = f.peers[1:]
	return caller{conn, peer}, nil
}

func TestAModuleThatDialsInIsFoundBehindOtherCallers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, sim.ModuleConfig{Link: fieldproto.Config{Stream: fieldproto.Reliable, CRC: fieldproto.CRC1D0F}}, liar{})
		listener := line.Listen()
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go func() {
			for range 2 {
				conn, _ := listener.Dial(ctx)
				_, _ = io.Copy(io.Discard, conn)
			}
			b.module.Connect(ctx, listener.Dial)
		}()
		allowed := allow.List{netip.MustParsePrefix("192.0.2.0/24")}
		link, err := Await(ctx, &b.out, &from{listener, []string{"198.51.100.1", "192.0.2.9", "192.0.2.20"}}, allowed, time.Minute)
		if err != nil {
			t.Fatal(err)
		}
		defer link.Close()
		r, err := Examine(ctx, &b.out, link, false)
		if err != nil || faults(r) != nil || r.Count(Skip) != 2 {
			t.Errorf("error %v, faults %q", err, faults(r))
		}
		for _, want := range []string{"not in allow", "192.0.2.9:50000 is no module", "192.0.2.20:50000: a module answers"} {
			if !strings.Contains(b.out.String(), want) {
				t.Errorf("the output lacks %q", want)
			}
		}
		if m := load(t, r).Modules[0]; m.Listen != "0.0.0.0:7100" || len(m.Allow) != 1 || m.Allow[0] != allowed[0] || m.CRC != fieldproto.CRC1D0F {
			t.Errorf("the wiring has %+v", m)
		}
	})
}

func TestWaitingForACallEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		_, err := Await(t.Context(), io.Discard, &from{Listener: line.Listen()}, nil, time.Minute)
		if err == nil || !strings.Contains(err.Error(), "no module dialled 0.0.0.0:7100") || time.Since(start) != time.Minute {
			t.Errorf("after %v: %v", time.Since(start), err)
		}
	})
}
