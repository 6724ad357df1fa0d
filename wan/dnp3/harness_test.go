package dnp3

import (
	"bufio"
	"bytes"
	"context"
	"encoding/hex"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	if err != nil {
		panic(err)
	}
	return b
}

// memoryQueue keeps the newest limit records.
type memoryQueue struct {
	mu      sync.Mutex
	limit   int
	ids     []uint64
	records map[uint64][]byte
	dropped uint64
}

func (q *memoryQueue) add(record []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	id := uint64(len(q.records) + 1)
	q.records[id], q.ids = record, append(q.ids, id)
	if len(q.ids) > q.limit {
		q.ids = q.ids[1:]
		q.dropped++
	}
}

func (q *memoryQueue) Next(after uint64) (uint64, []byte, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if at, _ := slices.BinarySearch(q.ids, after+1); at < len(q.ids) {
		return q.ids[at], q.records[q.ids[at]], true
	}
	return 0, nil, false
}

func (q *memoryQueue) Remove(id uint64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.ids = slices.DeleteFunc(q.ids, func(other uint64) bool { return other == id })
}

func (q *memoryQueue) Len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.ids)
}

func (q *memoryQueue) Dropped() uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.dropped
}

// plant has outputs 0 and 1, which take values up to 100.
type plant struct {
	mu       sync.Mutex
	points   []Point
	operated []Command
}

// class0 is what a new plant answers to a class 0 poll.
const class0 = "1E 03 00 00 01 E8 03 00 00 FB FF FF FF"

func newPlant() *plant {
	return &plant{points: []Point{
		{Object: Object{30, 3}, Index: 0, Value: 1000, Flags: Online},
		{Object: Object{30, 3}, Index: 1, Value: -5, Flags: Online},
		{Object: Object{1, 1}, Index: 0, Value: 1, Flags: Online},
		{Object: Object{21, 1}, Index: 0, Value: 70000, Flags: Online},
		{Object: Object{10, 2}, Index: 0, Value: 1, Flags: Online},
		{Object: Object{40, 2}, Index: 1, Value: 80, Flags: Online},
	}}
}

func (p *plant) Class0() []Point { return p.Static(GroupAnalogInput) }

func (p *plant) Static(group uint8) []Point {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.points), func(p Point) bool { return p.Group != group })
}

func (p *plant) Select(commands []Command) []CommandStatus {
	statuses := make([]CommandStatus, len(commands))
	for i, c := range commands {
		if c.Index > 1 {
			statuses[i] = NotSupported
		} else if c.Value > 100 {
			statuses[i] = OutOfRange
		}
	}
	return statuses
}

func (p *plant) Operate(commands []Command) []CommandStatus {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.operated = append(p.operated, commands...)
	return p.Select(commands)
}

func (p *plant) commands() []Command {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.operated)
}

// pipeListener hands out the far ends of pipes.
type pipeListener struct {
	conns  chan net.Conn
	closed chan struct{}
}

func (l pipeListener) Accept() (net.Conn, error) {
	select {
	case c := <-l.conns:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}
func (l pipeListener) Close() error   { close(l.closed); return nil }
func (l pipeListener) Addr() net.Addr { return nil }

// A rig is outstations 4 and 5 and the master's end of their connection, on a
// fake clock. Only outstation 4 has queues.
type rig struct {
	*testing.T
	server   *Server
	listener pipeListener
	plant    *plant
	queues   [2]*memoryQueue
	conn     net.Conn
	frames   chan Frame
	wire     Transport
}

func withRig(t *testing.T, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, plant: newPlant(), listener: pipeListener{make(chan net.Conn), make(chan struct{})}}
		for i := range r.queues {
			r.queues[i] = &memoryQueue{limit: 3, records: make(map[uint64][]byte)}
		}
		var err error
		r.server, err = NewServer(Options{},
			Outstation{Address: 4, Master: 3, Device: r.plant, Events: [3]Queue{r.queues[0], r.queues[1]}},
			Outstation{Address: 5, Master: 3, Device: newPlant()})
		if err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithCancel(t.Context())
		served := make(chan error)
		go func() { served <- r.server.Serve(ctx, r.listener) }()
		defer func() {
			cancel()
			if err := <-served; err != nil {
				t.Errorf("Serve: %v", err)
			}
		}()
		r.connect()
		test(r)
	})
}

// withSession starts after the null response is confirmed and the restart bit cleared.
func withSession(t *testing.T, test func(*rig)) {
	t.Helper()
	withRig(t, func(r *rig) {
		r.expect("F0 82 80 00")
		r.send("D0 00")
		r.exchange("CF 02 50 01 00 07 07 00", "CF 81 00 00")
		test(r)
	})
}

// connect opens a connection, and leaves any earlier one open.
func (r *rig) connect() {
	near, far := net.Pipe()
	frames := make(chan Frame, 4096)
	r.conn, r.frames, r.wire = near, frames, Transport{Local: 3, Remote: 4, Master: true}
	r.listener.conns <- far
	go func() {
		for in := bufio.NewReader(near); ; {
			f, err := ReadFrame(in)
			if err != nil {
				return
			}
			frames <- f
		}
	}()
	synctest.Wait()
}

func (r *rig) write(b []byte) {
	r.Helper()
	if _, err := r.conn.Write(b); err != nil {
		r.Fatal(err)
	}
	synctest.Wait()
}

func (r *rig) send(fragment string) {
	r.Helper()
	r.write(r.wire.Append(nil, unhex(fragment)))
}

// nextFrame returns what the outstation under test has sent by now.
func (r *rig) nextFrame() (Frame, bool) {
	synctest.Wait()
	for len(r.frames) > 0 {
		if f := <-r.frames; f.Source == r.wire.Remote {
			return f, true
		}
	}
	return Frame{}, false
}

func (r *rig) next() []byte {
	for f, ok := r.nextFrame(); ok; f, ok = r.nextFrame() {
		if fragment := r.wire.Receive(f.Data); fragment != nil {
			return fragment
		}
	}
	return nil
}

// expect checks the next fragment. An empty one is silence.
func (r *rig) expect(fragment string) {
	r.Helper()
	if got := r.next(); !bytes.Equal(got, unhex(fragment)) {
		r.Fatalf("got  % X\nwant % X", got, unhex(fragment))
	}
}

func (r *rig) exchange(request, response string) {
	r.Helper()
	r.send(request)
	r.expect(response)
}

// after checks that a fragment comes after d, and no sooner.
func (r *rig) after(d time.Duration, fragment string) {
	r.Helper()
	time.Sleep(d - time.Millisecond)
	r.expect("")
	time.Sleep(time.Millisecond)
	r.expect(fragment)
}

// Records of one g32v1 event, and of two.
const (
	eventA = " 20 01 28 01 00 00 00 01 0A 00 00 00"
	eventB = " 20 01 28 01 00 00 00 01 0B 00 00 00"
	eventC = " 20 01 28 01 00 01 00 01 0C 00 00 00"
	pairD  = " 20 01 28 02 00 00 00 01 0D 00 00 00 01 00 01 0D 00 00 00"
)

func (r *rig) raise(class int, records ...string) {
	for _, record := range records {
		r.queues[class-1].add(unhex(record))
	}
	r.server.Notify()
	synctest.Wait()
}

func (r *rig) disableUnsolicited() {
	r.Helper()
	r.exchange("CE 15 3C 02 06 3C 03 06 3C 04 06", "CE 81 00 00")
}

func (r *rig) wantQueued(class, n int) {
	r.Helper()
	if got := r.queues[class-1].Len(); got != n {
		r.Fatalf("class %d holds %d records, want %d", class, got, n)
	}
}

func (r *rig) wantOperated(n int) {
	r.Helper()
	if got := r.plant.commands(); len(got) != n {
		r.Fatalf("%d commands were carried out, want %d", len(got), n)
	}
}
