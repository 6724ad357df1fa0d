package dnp3

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"runtime/debug"
	"sync"
	"time"
)

const (
	writeTimeout = 30 * time.Second // ends a connection whose master has stopped reading
	closeTimeout = 100 * time.Millisecond
)

// A connection drives the sessions of all outstations from one goroutine.
type connection struct {
	server   *Server
	conn     net.Conn
	sessions map[uint16]*session
	out      []byte // frames not yet written
	warned   bool   // of a misdirected frame
}

func (s *Server) serveConn(ctx context.Context, conn net.Conn) {
	remote := conn.RemoteAddr().String()
	s.opts.Logger.Info("DNP3 master connected", "remote", remote)
	s.update(func(st *Status) {
		st.Connected, st.Remote, st.Since = true, remote, time.Now()
		st.Connections++
	})
	c := &connection{server: s, conn: conn, sessions: make(map[uint16]*session)}
	for _, st := range s.stations {
		c.sessions[st.Address] = newSession(st, &s.opts, c.emit)
	}

	ctx, end := context.WithCancelCause(ctx)
	frames := make(chan Frame)
	var wg sync.WaitGroup
	wg.Go(func() { end(c.readFrames(ctx, frames)) })
	wg.Go(func() {
		<-ctx.Done()
		// Closing TLS writes a farewell, which a dead peer would make us wait for.
		if secure, ok := conn.(interface{ NetConn() net.Conn }); ok {
			defer time.AfterFunc(closeTimeout, func() { secure.NetConn().Close() }).Stop()
		}
		conn.Close()
	})
	end(c.run(ctx, frames))
	wg.Wait()

	s.update(func(st *Status) { st.Connected, st.Since = false, time.Now() })
	s.opts.Logger.Info("DNP3 master disconnected", "remote", remote, "reason", context.Cause(ctx))
}

func (c *connection) readFrames(ctx context.Context, frames chan<- Frame) error {
	r := bufio.NewReader(c.conn)
	for inStep := true; ; {
		f, err := ReadFrame(r)
		if errors.Is(err, ErrBadFrame) {
			if inStep {
				c.server.update(func(st *Status) { st.BadFrames++ })
			}
			inStep = false
			continue
		}
		if err != nil {
			return err
		}
		inStep = true
		select {
		case frames <- f:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *connection) run(ctx context.Context, frames <-chan Frame) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v", p)
			c.server.opts.Logger.Error("panic in a DNP3 session", "panic", p, "stack", string(debug.Stack()))
		}
	}()
	timer := time.NewTimer(0)
	defer timer.Stop()
	next := c.advance() // the earliest deadline of any session, or before it
	for {
		if err := c.flush(); err != nil {
			return err
		}
		if next.IsZero() {
			timer.Stop()
		} else {
			timer.Reset(time.Until(next))
		}
		select {
		case f := <-frames:
			next = sooner(next, c.receive(f))
		case <-timer.C:
			next = c.advance()
		case <-c.server.notified:
			next = c.advance()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *connection) advance() (next time.Time) {
	now := time.Now()
	for _, st := range c.server.stations {
		next = sooner(next, c.sessions[st.Address].advance(now))
	}
	return next
}

// receive gives a frame to its session, and returns that session's deadline.
func (c *connection) receive(f Frame) time.Time {
	opts, now := &c.server.opts, time.Now()
	if opts.Trace != nil {
		opts.Trace(false, f.Append(nil))
	}
	s := c.sessions[f.Destination]
	if s == nil || f.Source != s.Master || f.Control&linkDIR == 0 {
		c.server.update(func(st *Status) { st.Misdirected++ })
		if !c.warned {
			c.warned = true
			opts.Logger.Warn("ignoring DNP3 frames that are not from a master to its outstation", "from", f.Source, "to", f.Destination)
		}
		return time.Time{}
	}
	c.server.update(func(st *Status) {
		st.Frames++
		st.LastHeard = now
	})
	if f.Control&linkPRM != 0 {
		s.receive(now, f)
	}
	return s.advance(now)
}

func (c *connection) emit(frames []byte) {
	if trace := c.server.opts.Trace; trace != nil && len(frames) > 0 {
		trace(true, frames)
	}
	c.out = append(c.out, frames...)
}

func (c *connection) flush() error {
	if len(c.out) == 0 {
		return nil
	}
	if err := c.conn.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return err
	}
	_, err := c.conn.Write(c.out)
	c.out = c.out[:0]
	return err
}
