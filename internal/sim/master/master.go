// Package master plays a DNP3 master, with the habits of the one that Taipower
// certifies outstations with, and runs that certification's list.
package master

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"lampgate/wan/dnp3"
)

// The certification master's address, and how long it waits for a response.
const (
	DefaultAddress = 3
	DefaultTimeout = 2 * time.Second
)

// Link control bytes, with their direction and primary bits.
const (
	linkStatusRequest   = 0xC9
	linkStatusReply     = 0x8B
	theirStatusRequest  = 0x49
	theirStatusReply    = 0x0B
	theirUnconfirmed    = 0x44
	withoutFrameCounter = 0xCF
)

// ErrTimeout is wrapped by the error of a request that got no answer in time.
var ErrTimeout = errors.New("no response")

// Config describes a master. The zero value is the certification master.
type Config struct {
	Address uint16        // DefaultAddress if zero
	Timeout time.Duration // for each fragment; DefaultTimeout if zero
	// Passive leaves unsolicited responses unconfirmed and unrecorded, so that
	// the outstation keeps them for the real master.
	Passive bool
	// Only, unless it is empty, makes the master passive towards all other outstations.
	Only []uint16
	// Record, if set, gets each fragment of data, in order, before it is confirmed.
	Record func(Record)
	// Trace, if set, sees each frame in either direction. Calls do not overlap.
	Trace func(sent bool, frames []byte)
}

// A Master is one connection to any number of outstations. It is safe for
// concurrent use, and makes one request at a time.
type Master struct {
	cfg  Config
	conn net.Conn
	done chan struct{} // closed when the connection has ended
	err  error         // why it did

	asking sync.Mutex

	mu       sync.Mutex // guards what follows, and writing
	stations map[uint16]*station
	waiting  *exchange
}

type station struct {
	dnp3.Transport
	seq uint8 // of the next request
}

// An exchange is a request that awaits its answer.
type exchange struct {
	outstation uint16
	function   dnp3.Function
	link       bool  // it is a request for the link's status
	seq        uint8 // of the next fragment
	fragments  []Record
	progress   chan struct{}
	finished   bool
}

// New takes over conn. The caller must Close the master.
func New(conn net.Conn, cfg Config) *Master {
	cfg.Address, cfg.Timeout = cmp.Or(cfg.Address, DefaultAddress), cmp.Or(cfg.Timeout, DefaultTimeout)
	m := &Master{cfg: cfg, conn: conn, done: make(chan struct{}), stations: map[uint16]*station{}}
	go func() {
		m.err = fmt.Errorf("the connection has ended: %w", m.listen())
		conn.Close()
		close(m.done)
	}()
	return m
}

// Close ends the connection, and waits until nothing more is recorded.
func (m *Master) Close() {
	m.conn.Close()
	<-m.done
}

func (m *Master) listen() error {
	for r := bufio.NewReader(m.conn); ; {
		f, err := dnp3.ReadFrame(r)
		if err != nil {
			return err // over TCP even a bad frame is the outstation's fault
		}
		if err := m.receive(f); err != nil {
			return err
		}
	}
}

func (m *Master) station(address uint16) *station {
	if m.stations[address] == nil {
		m.stations[address] = &station{Transport: dnp3.Transport{Local: m.cfg.Address, Remote: address, Master: true}}
	}
	return m.stations[address]
}

func (m *Master) write(frames []byte) error {
	if m.cfg.Trace != nil {
		m.cfg.Trace(true, frames)
	}
	if err := m.conn.SetWriteDeadline(time.Now().Add(m.cfg.Timeout)); err != nil {
		return err
	}
	_, err := m.conn.Write(frames)
	return err
}

func (m *Master) send(outstation uint16, f dnp3.Fragment) error {
	f.First, f.Final = true, true
	return m.write(m.station(outstation).Append(nil, f.Append(nil)))
}

func (m *Master) sendLink(outstation uint16, control byte) error {
	return m.write(dnp3.Frame{Control: control, Destination: outstation, Source: m.cfg.Address}.Append(nil))
}

func (m *Master) receive(f dnp3.Frame) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.cfg.Trace != nil {
		m.cfg.Trace(false, f.Append(nil))
	}
	if f.Destination != m.cfg.Address {
		return nil
	}
	switch x := m.waiting; f.Control & withoutFrameCounter {
	case theirStatusRequest:
		return m.sendLink(f.Source, linkStatusReply)
	case theirStatusReply:
		if x != nil && x.link && x.outstation == f.Source {
			x.advance(true)
		}
	case theirUnconfirmed:
		if raw := m.station(f.Source).Receive(f.Data); raw != nil {
			return m.fragment(f.Source, raw)
		}
	}
	return nil
}

func (m *Master) fragment(outstation uint16, raw []byte) error {
	f, err := dnp3.ParseFragment(raw)
	if err != nil {
		return err
	}
	r := Record{Outstation: outstation, Unsolicited: f.Unsolicited, IIN: f.IIN, Received: time.Now()}
	if r.Points, err = dnp3.ParsePoints(f.Objects); err != nil {
		return fmt.Errorf("outstation %d sent a malformed %v: %w", outstation, f.Function, err)
	}
	x := m.waiting
	switch {
	case f.Function == dnp3.UnsolicitedResponse && !m.cfg.Passive && (len(m.cfg.Only) == 0 || slices.Contains(m.cfg.Only, outstation)):
	case f.Function == dnp3.Response && x != nil && !x.link && !x.finished &&
		x.outstation == outstation && x.seq == f.Seq && f.First == (len(x.fragments) == 0):
		x.fragments, x.seq = append(x.fragments, r), (x.seq+1)%16
		m.station(outstation).seq = x.seq
		x.advance(f.Final)
	default:
		return nil
	}
	if m.cfg.Record != nil && len(r.Points) > 0 && (f.Unsolicited || x.function == dnp3.Read) {
		m.cfg.Record(r)
	}
	if f.NeedsConfirm {
		return m.send(outstation, dnp3.Fragment{Function: dnp3.Confirm, Seq: f.Seq, Unsolicited: f.Unsolicited})
	}
	return nil
}

func (x *exchange) advance(finished bool) {
	x.finished = finished
	select {
	case x.progress <- struct{}{}:
	default:
	}
}

// Request sends one request, and returns the fragments of its response.
func (m *Master) Request(ctx context.Context, outstation uint16, function dnp3.Function, objects []byte) ([]Record, error) {
	m.asking.Lock()
	defer m.asking.Unlock()
	return m.request(ctx, outstation, function, objects)
}

func (m *Master) request(ctx context.Context, outstation uint16, function dnp3.Function, objects []byte) ([]Record, error) {
	x := &exchange{outstation: outstation, function: function}
	err := m.await(ctx, x, func() error {
		s := m.station(outstation)
		x.seq, s.seq = s.seq, (s.seq+1)%16
		return m.send(outstation, dnp3.Fragment{Seq: x.seq, Function: function, Objects: objects})
	})
	if err != nil {
		return nil, fmt.Errorf("%v to outstation %d: %w", function, outstation, err)
	}
	return x.fragments, nil
}

// LinkStatus is the certification master's keep-alive.
func (m *Master) LinkStatus(ctx context.Context, outstation uint16) error {
	m.asking.Lock()
	defer m.asking.Unlock()
	x := &exchange{outstation: outstation, link: true}
	if err := m.await(ctx, x, func() error { return m.sendLink(outstation, linkStatusRequest) }); err != nil {
		return fmt.Errorf("link status of outstation %d: %w", outstation, err)
	}
	return nil
}

// await calls start under the lock, and waits until x has finished.
func (m *Master) await(ctx context.Context, x *exchange, start func() error) error {
	x.progress = make(chan struct{}, 1)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.waiting = x
	defer func() { m.waiting = nil }()
	err := start()
	for err == nil && !x.finished {
		m.mu.Unlock()
		select {
		case <-x.progress:
		case <-time.After(m.cfg.Timeout):
			err = fmt.Errorf("%w within %v", ErrTimeout, m.cfg.Timeout)
		case <-m.done:
			err = m.err
		case <-ctx.Done():
			err = ctx.Err()
		}
		m.mu.Lock()
	}
	return err
}
