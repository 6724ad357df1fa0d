package fieldproto

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const ms = time.Millisecond

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// framed puts SFD, LEN and the CRC from 0xFFFF around "SEQ FCF PAYLOAD". It
// shares no code with the package, and returns hex.
func framed(body string) string {
	b := unhex(body)
	crc := uint16(0xFFFF)
	for _, x := range b {
		crc ^= uint16(x) << 8
		for range 8 {
			crc = crc<<1 ^ 0x1021*(crc>>15)
		}
	}
	n := len(b) + 2
	return hex.EncodeToString(append(append([]byte{0xAA, 0xAA, byte(n >> 8), byte(n)}, b...), byte(crc>>8), byte(crc)))
}

// A peer plays the other end of a link from a script, inside a synctest bubble.
type peer struct {
	t    *testing.T
	conn net.Conn
	mu   sync.Mutex
	got  []byte
}

func newPeer(t *testing.T) (*peer, net.Conn) {
	ours, theirs := net.Pipe()
	p := &peer{t: t, conn: ours}
	t.Cleanup(func() { ours.Close() })
	go func() {
		buf := make([]byte, 4096)
		for {
			n, err := ours.Read(buf)
			if err != nil {
				return
			}
			p.mu.Lock()
			p.got = append(p.got, buf[:n]...)
			p.mu.Unlock()
		}
	}()
	return p, theirs
}

func (p *peer) send(frames ...string) {
	p.t.Helper()
	if _, err := p.conn.Write(unhex(strings.Join(frames, ""))); err != nil {
		p.t.Fatal(err)
	}
	synctest.Wait()
}

func (p *peer) drain() []byte {
	synctest.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	got := p.got
	p.got = nil
	return got
}

// expect checks that exactly these bytes have come since the last check.
func (p *peer) expect(frames ...string) {
	p.t.Helper()
	if got, want := p.drain(), unhex(strings.Join(frames, "")); !bytes.Equal(got, want) {
		p.t.Fatalf("on the line:\n got % X\nwant % X", got, want)
	}
}

// expectAfter checks that these bytes come after d, and none before.
func (p *peer) expectAfter(d time.Duration, frames ...string) {
	p.t.Helper()
	time.Sleep(d - ms)
	p.expect()
	time.Sleep(ms)
	p.expect(frames...)
}

// scripted returns a Client whose first SEQ is 1 and whose first handle is 7.
func scripted(t *testing.T, cfg Config) (*Client, *peer) {
	p, conn := newPeer(t)
	s := newSession(conn, cfg)
	s.seq, s.handle = 0, 6
	go s.run()
	c := &Client{s}
	t.Cleanup(func() { c.Close() })
	return c, p
}

var (
	basic    = Config{CRC: CRCFFFF}
	reliable = Config{CRC: CRCFFFF, Stream: Reliable}
)

// A future is a command that runs beside the script.
type future[T any] struct {
	t     *testing.T
	done  chan struct{}
	value T
	err   error
}

func start[T any](t *testing.T, f func() (T, error)) *future[T] {
	r := &future[T]{t: t, done: make(chan struct{})}
	go func() {
		defer close(r.done)
		r.value, r.err = f()
	}()
	synctest.Wait()
	return r
}

func startErr(t *testing.T, f func() error) *future[struct{}] {
	return start(t, func() (struct{}, error) { return struct{}{}, f() })
}

func startVersion(t *testing.T, c *Client) *future[uint32] {
	return start(t, func() (uint32, error) { return c.GetVersion(t.Context()) })
}

func startStatus(ctx context.Context, t *testing.T, c *Client, buffer uint16) *future[MapStatus] {
	return start(t, func() (MapStatus, error) { return c.MapStatus(ctx, buffer) })
}

// startRead asks for two bytes of table 0x0100.
func startRead(ctx context.Context, t *testing.T, c *Client) *future[[]byte] {
	return start(t, func() ([]byte, error) { return c.ReadTable(ctx, 0x0100, 0, 2) })
}

func (r *future[T]) finished() bool {
	synctest.Wait()
	select {
	case <-r.done:
		return true
	default:
		return false
	}
}

func (r *future[T]) blocked() {
	r.t.Helper()
	if r.finished() {
		r.t.Fatalf("the command has ended early, with %v, %v", r.value, r.err)
	}
}

func (r *future[T]) result() (T, error) {
	r.t.Helper()
	if !r.finished() {
		r.t.Fatal("the command has not ended")
	}
	return r.value, r.err
}

func (r *future[T]) ok() T {
	r.t.Helper()
	v, err := r.result()
	if err != nil {
		r.t.Fatal(err)
	}
	return v
}

// fails checks that the error matches all of want, and ErrNotSent only if listed.
func (r *future[T]) fails(want ...error) {
	r.t.Helper()
	_, err := r.result()
	unsent := false
	for _, w := range want {
		unsent = unsent || errors.Is(w, ErrNotSent)
		if !errors.Is(err, w) {
			r.t.Fatalf("error = %v, want %v", err, w)
		}
	}
	if errors.Is(err, ErrNotSent) != unsent {
		r.t.Fatalf("error = %v, but the command was sent", err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}
