package probe

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/allow"
)

// Bauds are the rates that [Search] is usually given, the standard's first.
var Bauds = []int{38400, 9600, 19200, 115200, 57600, 4800, 2400, 1200}

// Why no module was found.
var (
	ErrSilent = errors.New("nothing answered: check the module's power, that TX and RX are crossed, and the ground wire")
	ErrNoise  = errors.New("bytes came, but no frame: this is another kind of device, or a module at another baud rate")
	ErrEcho   = errors.New("our own frames come back: TX is joined to RX, or the adapter echoes; a module needs a full-duplex line")
)

// A Link is the way to a module that has answered.
type Link struct {
	Serial string // the port, with Baud; or else
	Baud   int
	Listen string // where the module dialled, with who may
	Allow  allow.List
	CRC    fieldproto.CRC

	client   *fieldproto.Client
	counters fieldproto.Counters
	tap      *tap
	version  uint32
}

// Close hangs up once the last ACK has gone. Without it the module would repeat
// its confirm to the gateway that is started next.
func (l *Link) Close() error {
	time.Sleep(100 * time.Millisecond)
	return l.client.Close()
}

func (l *Link) basic() bool { return l.Serial != "" }

// Search tries a port at each rate until a module answers. Open opens the port at a rate.
func Search(ctx context.Context, out io.Writer, port string, bauds []int, open func(baud int) (io.ReadWriteCloser, error)) (*Link, error) {
	why := ErrSilent
	for _, baud := range bauds {
		conn, err := open(baud)
		if err != nil {
			return nil, err
		}
		fmt.Fprintf(out, "%s at %d baud: ", port, baud)
		l := &Link{Serial: port, Baud: baud}
		// Long enough for two tries of each CRC.
		window := 6 * (fieldproto.DefaultTiming().AckTimeout + 24*10*time.Second/time.Duration(baud))
		switch err := l.greet(ctx, conn, fieldproto.Config{Baud: baud}, window); {
		case err == nil:
			fmt.Fprintf(out, "a module answers, with the CRC from %v\n", l.CRC)
			return l, nil
		case !errors.Is(err, ErrSilent):
			fmt.Fprintln(out, "failed")
			return nil, fmt.Errorf("%s: %w", port, err)
		case l.counters.BytesReceived.Load() > 0:
			fmt.Fprintf(out, "%d bytes that are no frame\n", l.counters.BytesReceived.Load())
			why = ErrNoise
		default:
			fmt.Fprintln(out, "no answer")
		}
	}
	return nil, fmt.Errorf("%s: %w", port, why)
}

// Await takes the calls of allowed peers until a module answers one, or wait has
// passed. It closes the listener.
func Await(ctx context.Context, out io.Writer, inner net.Listener, allowed allow.List, wait time.Duration) (*Link, error) {
	listener := allowed.Listener(inner, slog.New(slog.NewTextHandler(out, nil)))
	address := listener.Addr().String()
	fmt.Fprintf(out, "Waiting up to %v for a module to dial %s\n", wait, address)
	waiting, stop := context.WithTimeoutCause(ctx, wait,
		fmt.Errorf("no module dialled %s: check its power, its network, its server address, and the firewall", address))
	defer stop()
	context.AfterFunc(waiting, func() { listener.Close() })
	defer listener.Close()
	for {
		conn, err := listener.Accept()
		if err != nil {
			if waiting.Err() != nil {
				err = context.Cause(waiting)
			}
			return nil, err
		}
		l := &Link{Listen: address, Allow: allowed}
		err = l.greet(ctx, conn, fieldproto.Config{Stream: fieldproto.Reliable}, fieldproto.DefaultTiming().SessionTimeout)
		switch {
		case err == nil:
			fmt.Fprintf(out, "%v: a module answers, with the CRC from %v\n", conn.RemoteAddr(), l.CRC)
			return l, nil
		case ctx.Err() != nil:
			return nil, err
		case errors.Is(err, ErrSilent):
			err = errors.New("it does not answer get version")
		}
		fmt.Fprintf(out, "%v is no module: %v\n", conn.RemoteAddr(), err)
	}
}

// greet asks for the version, and gives up if no frame has come within window.
// On failure it closes conn.
func (l *Link) greet(ctx context.Context, conn io.ReadWriteCloser, cfg fieldproto.Config, window time.Duration) (err error) {
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	cfg.Counters = &l.counters
	cfg.Trace = func(d fieldproto.Direction, frame []byte) {
		if d == fieldproto.Received && len(frame) == 8 && commandOf(frame) == fieldproto.CmdGetVersion {
			giveUp(ErrEcho) // only a gateway sends this
		}
	}
	silence := time.AfterFunc(window, func() {
		if l.counters.FramesReceived.Load() == 0 {
			giveUp(ErrSilent)
		}
	})
	defer silence.Stop()

	l.tap = &tap{ReadWriteCloser: conn}
	l.client = fieldproto.NewClient(l.tap, cfg)
	l.version, err = l.client.GetVersion(ctx)
	if errors.Is(err, fieldproto.ErrTimeout) {
		// A gateway that has just stopped may have ended on our first SEQ.
		l.version, err = l.client.GetVersion(ctx)
	}
	if err == nil {
		l.CRC = l.client.CRC()
		return nil
	}
	l.client.Close()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// Where SEQ and FCF are in a frame (figure 5), and the FCF of an ACK.
const (
	seqAt, fcfAt = 4, 5
	ack          = fieldproto.Command(0xF0)
)

func commandOf(frame []byte) fieldproto.Command { return fieldproto.Command(frame[fcfAt]) }

// A tap lies under the client, to do to the module what a bad line would.
// The client writes whole frames.
type tap struct {
	io.ReadWriteCloser

	mu       sync.Mutex
	lastRead []byte // the latest read table request, which is harmless to send again
	loseAck  bool   // the next ACK is not sent
}

func (t *tap) Write(frame []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch command := commandOf(frame); {
	case command == fieldproto.CmdReadTable:
		t.lastRead = append(t.lastRead[:0], frame...)
	case command == ack && t.loseAck:
		t.loseAck = false
		return len(frame), nil
	}
	return t.ReadWriteCloser.Write(frame)
}

// resend sends the latest read again. A shift changes its SEQ, and so spoils its CRC.
func (t *tap) resend(shift byte) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lastRead[seqAt] += shift
	_, err := t.ReadWriteCloser.Write(t.lastRead)
	return err
}

func (t *tap) loseNextAck() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.loseAck = true
}
