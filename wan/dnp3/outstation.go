package dnp3

import "time"

// An Outstation is one address of a [Server].
type Outstation struct {
	Address uint16
	Master  uint16 // frames from any other address are ignored
	Device  Device
	// Events holds the queues of classes 1, 2 and 3. A nil one is always empty.
	Events [3]Queue
}

// A Device gives an outstation its static data and carries out its commands.
// A server makes one call at a time, and the whole connection waits for it.
type Device interface {
	// Class0 returns the static data of a class 0 poll.
	Class0() []Point
	// Static returns the points of a static group by rising index, each in its
	// default variation.
	Static(group uint8) []Point
	// Select returns what Operate would, and changes nothing.
	Select([]Command) []CommandStatus
	// Operate carries out the commands of one request, and returns the status
	// of each.
	Operate([]Command) []CommandStatus
}

// A Queue holds the unconfirmed records of one event class. Its owner adds to
// it, and then calls [Server.Notify].
//
// A record is the output of [AppendPoints], 2,044 bytes at most. One that is
// not is removed and logged, so that it cannot block those behind it.
type Queue interface {
	// Next returns the oldest record whose id is above after. Ids start above 0.
	Next(after uint64) (id uint64, record []byte, ok bool)
	// Remove forgets a record, if it is still there.
	Remove(id uint64)
	// Len counts the records.
	Len() int
	// Dropped counts the records that were ever lost for want of room.
	Dropped() uint64
}

type noEvents struct{}

func (noEvents) Next(uint64) (uint64, []byte, bool) { return 0, nil, false }
func (noEvents) Remove(uint64)                      {}
func (noEvents) Len() int                           { return 0 }
func (noEvents) Dropped() uint64                    { return 0 }

// A station is an outstation with the state that outlives a connection.
type station struct {
	Outstation
	restarted      bool // the master has not cleared the restart bit
	announced      bool // the master has confirmed the null unsolicited response
	unsolicitedSeq uint8
	droppedSeen    [3]uint64 // the losses of each class that the master knows of
}

func newStation(o Outstation) *station {
	s := &station{Outstation: o, restarted: true}
	for class, q := range o.Events {
		if q == nil {
			s.Events[class] = noEvents{}
		}
		s.droppedSeen[class] = s.Events[class].Dropped()
	}
	return s
}

// A record is one that has been taken from a queue, and is still in it.
// The zero value stands for a fragment without events.
type record struct {
	class   int // 0 for class 1
	id      uint64
	objects []byte
	headers []header
	dropped uint64 // the queue's count when the record was taken
}

// indications returns the IIN of a fragment that carries r.
func (s *station) indications(r record) IIN {
	var iin IIN
	if s.restarted {
		iin |= DeviceRestart
	}
	for class, q := range s.Events {
		waiting := q.Len()
		if waiting > 0 && q.Dropped() != s.droppedSeen[class] {
			iin |= EventOverflow
		}
		if r.id != 0 && r.class == class {
			waiting--
		}
		if waiting > 0 {
			iin |= Class1Events << class
		}
	}
	return iin
}

// confirmed removes r. Its fragment told of any overflow, and now there is room.
func (s *station) confirmed(r record) {
	if r.id != 0 {
		s.Events[r.class].Remove(r.id)
		s.droppedSeen[r.class] = r.dropped
	}
}

// due reports whether a deadline is set and has come.
func due(deadline, now time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }

// sooner returns the earlier of two deadlines, of which zero is never.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
