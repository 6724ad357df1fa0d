// Package metersim simulates a Modbus bus and the devices on it: an S6-300, an
// SDM630, an inverter and an irradiance sensor. They are written from the
// register maps, and share no code with the gateway's client or its profiles.
//
//	bus := metersim.NewBus(9600)
//	meter := metersim.NewS6300(metersim.S6300Config{})
//	bus.Attach(1, meter)
//	meter.SetLoad(metersim.Load{Volts: 220, Watts: 6000, PF: 0.95})
//
// Then [Bus.Dial] connects in memory, in a synctest bubble too; [Bus.Serve]
// answers on a pty or any stream; and [Bus.Listen] on TCP.
package metersim

import (
	"encoding/binary"
	"sync"
	"time"
)

// An Exception is a device's refusal, or 0.
type Exception uint8

// The exceptions that the devices give.
const (
	BadFunction Exception = 1
	BadAddress  Exception = 2
	BadValue    Exception = 3
)

// The functions.
const (
	readHolding   = 3
	readInput     = 4
	writeSingle   = 6
	writeMultiple = 16
)

// A Device is a set of registers. Its methods are called one at a time.
type Device interface {
	Read(function uint8, address, count int) ([]uint16, Exception)
	Write(function uint8, address int, values []uint16) Exception
}

// A Request is what a unit was asked.
type Request struct {
	Unit, Function uint8
	Address, Count int
	Values         []uint16 // to write
}

// A Fault is what befalls one request.
type Fault struct {
	Deaf   bool          // it is not heard
	Mute   bool          // it is carried out, but not answered
	Late   time.Duration // the reply is held back, and the unit's later ones behind it
	Refuse Exception
	// Mangle changes the reply. It gets and returns a whole frame.
	Mangle func(frame []byte) []byte
}

// Stats count what a bus has carried.
type Stats struct {
	Requests int
	// Busy is the time for which the line could carry nothing else: the frames,
	// the silence before a request, and the time that a unit takes to answer.
	Busy time.Duration
}

// A Bus is a line with devices on it. Set its fields before it is served; its
// methods are safe for concurrent use.
type Bus struct {
	// CharTime is how long a byte is on the line. Zero is no time.
	CharTime time.Duration
	// Turnaround is how long a unit thinks.
	Turnaround time.Duration
	// Echo hands back what is sent, as some adapters do.
	Echo bool

	mu     sync.Mutex
	units  map[uint8]*unit
	inject func(Request) Fault
	stats  Stats
	quiet  time.Time // since when the line has been
	spoke  *unit     // last
}

type unit struct {
	Device
	dead  bool
	pause time.Duration
	busy  time.Time // until when it has a reply to give
}

// NewBus returns an empty bus at 8N1, whose units answer after 10 ms. With a baud rate of 0 nothing takes time.
func NewBus(baud int) *Bus {
	b := &Bus{units: make(map[uint8]*unit)}
	if baud > 0 {
		b.CharTime, b.Turnaround = 10*time.Second/time.Duration(baud), 10*time.Millisecond
	}
	return b
}

// An addressed device has its unit id in a register.
type addressed interface {
	setUnit(uint8)
	Unit() uint8
}

// Attach puts a device on the bus, in place of any with that unit id.
func (b *Bus) Attach(id uint8, d Device) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if a, ok := d.(addressed); ok {
		a.setUnit(id)
	}
	b.units[id] = &unit{Device: d}
}

// SetDead has an attached unit hear nothing, or hear again.
func (b *Bus) SetDead(id uint8, dead bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.units[id].dead = dead
}

// SetPause has an attached unit miss a request that comes sooner than this after another unit's reply.
func (b *Bus) SetPause(id uint8, pause time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.units[id].pause = pause
}

// Inject has f see each request and decide its fault. It must not call the bus.
func (b *Bus) Inject(f func(Request) Fault) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.inject = f
}

// Stats returns the counts so far.
func (b *Bus) Stats() Stats {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.stats
}

// gapChars is the silence that the S6-300 needs before a frame (8.4.1).
const gapChars = 4

// answer carries out a request that has just begun on the line. It returns the
// reply, if any, and when that has ended. frame puts a PDU into a frame.
func (b *Bus) answer(id uint8, pdu []byte, frame func([]byte) []byte) (reply []byte, ends time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	onLine := func(pdu []byte) time.Duration { return time.Duration(len(pdu)+3) * b.CharTime }
	req, refusal := parse(id, pdu)
	var fault Fault
	if b.inject != nil {
		fault = b.inject(req)
	}
	b.stats.Requests++
	b.stats.Busy += gapChars*b.CharTime + onLine(pdu)
	now, u := time.Now(), b.units[id]
	silence := now.Sub(b.quiet)
	if u == nil || u.dead || fault.Deaf || silence >= 0 && (silence < gapChars*b.CharTime || u != b.spoke && silence < u.pause) {
		return nil, now
	}
	if refusal == 0 {
		refusal = fault.Refuse
	}
	answer := u.carryOut(req, pdu, refusal)
	if a, ok := u.Device.(addressed); ok && a.Unit() != id {
		delete(b.units, id)
		b.units[a.Unit()] = u
	}
	if fault.Mute {
		return nil, now
	}
	starts := now.Add(onLine(pdu) + b.Turnaround + fault.Late)
	if starts.Before(u.busy) {
		starts = u.busy
	}
	ends = starts.Add(onLine(answer))
	u.busy = ends.Add(gapChars*b.CharTime + time.Nanosecond)
	b.stats.Busy += b.Turnaround + onLine(answer)
	b.quiet, b.spoke = ends, u
	if reply = frame(answer); fault.Mangle != nil {
		reply = fault.Mangle(reply)
	}
	return reply, ends
}

func parse(id uint8, pdu []byte) (Request, Exception) {
	req := Request{Unit: id, Function: pdu[0]}
	if len(pdu) >= 5 {
		req.Address, req.Count = int(binary.BigEndian.Uint16(pdu[1:])), int(binary.BigEndian.Uint16(pdu[3:]))
	}
	switch req.Function {
	case readHolding, readInput:
		if len(pdu) != 5 || req.Count < 1 || req.Count > 125 {
			return req, BadValue
		}
	case writeSingle:
		if req.Values, req.Count = []uint16{uint16(req.Count)}, 1; len(pdu) != 5 {
			return req, BadValue
		}
	case writeMultiple:
		if req.Count < 1 || len(pdu) != 6+2*req.Count {
			return req, BadValue
		}
		for i := range req.Count {
			req.Values = append(req.Values, binary.BigEndian.Uint16(pdu[6+2*i:]))
		}
	default:
		return req, BadFunction
	}
	return req, 0
}

// carryOut returns the PDU of the reply.
func (u *unit) carryOut(req Request, pdu []byte, refusal Exception) []byte {
	var words []uint16
	switch {
	case refusal != 0:
	case req.Values != nil:
		if refusal = u.Write(req.Function, req.Address, req.Values); refusal == 0 {
			return pdu[:5]
		}
	default:
		words, refusal = u.Read(req.Function, req.Address, req.Count)
	}
	if refusal != 0 {
		return []byte{req.Function | 0x80, byte(refusal)}
	}
	reply := []byte{req.Function, byte(2 * len(words))}
	for _, w := range words {
		reply = binary.BigEndian.AppendUint16(reply, w)
	}
	return reply
}
