package dnp3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"
)

const (
	defaultTimeout   = 5 * time.Second
	handshakeTimeout = 30 * time.Second
	maxHandshakes    = 8 // at once; one more ends the oldest
	acceptPause      = 100 * time.Millisecond
)

// Options are a server's settings. The zero value is ready for use.
type Options struct {
	// ConfirmTimeout is the wait for an application confirm: 5 s if zero.
	ConfirmTimeout time.Duration
	// SelectTimeout is the time from SELECT to OPERATE: 5 s if zero.
	SelectTimeout time.Duration
	// Logger is told of connections and faults, unless it is nil.
	Logger *slog.Logger
	// Trace, unless it is nil, sees each good frame that comes in, and the
	// frames of each fragment that goes out. It must not block or keep them.
	Trace func(sent bool, frames []byte)
}

// Status describes a server's connection, and counts since it was made.
type Status struct {
	Connected bool
	Remote    string    // the master's network address, or the last one's
	Since     time.Time // when Connected last changed
	LastHeard time.Time // the last frame for one of the outstations

	Connections uint64
	Frames      uint64 // received for one of the outstations
	BadFrames   uint64 // runs of damaged input
	Misdirected uint64 // good frames between other addresses
}

// A Server is the outstations behind one port. They share one connection,
// and a new connection replaces it: the old may be dead without our knowing.
type Server struct {
	opts     Options
	stations []*station
	notified chan struct{}

	mu     sync.Mutex
	status Status
}

// NewServer returns a server whose outstations have just restarted.
func NewServer(opts Options, outstations ...Outstation) (*Server, error) {
	opts.ConfirmTimeout = cmp.Or(opts.ConfirmTimeout, defaultTimeout)
	opts.SelectTimeout = cmp.Or(opts.SelectTimeout, defaultTimeout)
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	if opts.ConfirmTimeout < 0 || opts.SelectTimeout < 0 {
		return nil, errors.New("dnp3: a time-out is negative")
	}
	s := &Server{opts: opts, notified: make(chan struct{}, 1)}
	taken := make(map[uint16]bool)
	for _, o := range outstations {
		switch {
		case o.Address > MaxAddress || o.Master > MaxAddress:
			return nil, fmt.Errorf("dnp3: outstation %d with master %d: addresses end at %d", o.Address, o.Master, MaxAddress)
		case o.Address == o.Master:
			return nil, fmt.Errorf("dnp3: outstation %d has the address of its master", o.Address)
		case taken[o.Address]:
			return nil, fmt.Errorf("dnp3: two outstations have the address %d", o.Address)
		case o.Device == nil:
			return nil, fmt.Errorf("dnp3: outstation %d has no device", o.Address)
		}
		taken[o.Address] = true
		s.stations = append(s.stations, newStation(o))
	}
	return s, nil
}

// Notify tells the server that a queue has a new record. It never blocks.
func (s *Server) Notify() {
	select {
	case s.notified <- struct{}{}:
	default:
	}
}

// Status returns the state of the connection.
func (s *Server) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.status
}

func (s *Server) update(change func(*Status)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.status)
}

// Serve answers masters until ctx ends, when it returns nil, or until l is
// closed. It closes l and the connection before it returns. Calls must not overlap.
//
// Whoever l admits is trusted. Wrap it to filter addresses, and wrap that with
// [crypto/tls.NewListener] for TLS: a peer then replaces the connection only
// once its handshake has succeeded.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	serving, stop := context.WithCancel(ctx)
	defer stop()
	wg.Go(func() {
		<-serving.Done()
		l.Close()
	})
	admitted := make(chan net.Conn)
	wg.Go(func() { s.serveLatest(serving, admitted) })

	var handshakes [maxHandshakes]context.CancelFunc
	for n := 0; ; n = (n + 1) % maxHandshakes {
		conn, err := s.accept(serving, l)
		if conn == nil {
			return err
		}
		secure, ok := conn.(interface{ HandshakeContext(context.Context) error })
		if !ok {
			admit(serving, admitted, conn)
			continue
		}
		if oldest := handshakes[n]; oldest != nil {
			oldest()
		}
		shaking, cancel := context.WithTimeout(serving, handshakeTimeout)
		handshakes[n] = cancel
		wg.Go(func() {
			defer cancel()
			if err := secure.HandshakeContext(shaking); err != nil {
				s.opts.Logger.Warn("DNP3 TLS handshake failed", "remote", conn.RemoteAddr().String(), "error", err)
				conn.Close()
				return
			}
			admit(serving, admitted, conn)
		})
	}
}

// accept outlasts errors that pass, such as running out of descriptors.
// It returns nothing once ctx has ended.
func (s *Server) accept(ctx context.Context, l net.Listener) (net.Conn, error) {
	for logged := false; ctx.Err() == nil; logged = true {
		conn, err := l.Accept()
		switch {
		case err == nil:
			return conn, nil
		case ctx.Err() != nil:
			continue
		case errors.Is(err, net.ErrClosed):
			return nil, fmt.Errorf("dnp3: %w", err)
		case !logged:
			s.opts.Logger.Warn("cannot accept a DNP3 connection", "error", err)
		}
		time.Sleep(acceptPause)
	}
	return nil, nil
}

func admit(ctx context.Context, admitted chan<- net.Conn, conn net.Conn) {
	select {
	case admitted <- conn:
	case <-ctx.Done():
		conn.Close()
	}
}

// serveLatest serves each connection until the next arrives.
func (s *Server) serveLatest(ctx context.Context, admitted <-chan net.Conn) {
	hangUp := func(error) {}
	for {
		select {
		case <-ctx.Done():
			hangUp(ctx.Err())
			return
		case conn := <-admitted:
			hangUp(errors.New("a new connection replaces it"))
			current, cancel := context.WithCancelCause(ctx)
			done := make(chan struct{})
			hangUp = func(why error) {
				cancel(why)
				<-done
			}
			go func() {
				defer close(done)
				s.serveConn(current, conn)
			}()
		}
	}
}
