package store

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
)

// MaxValueBytes bounds one record of a queue.
const MaxValueBytes = 1 << 20

// A Limit bounds a queue, which drops its oldest records to stay within it.
// A zero field leaves only the store's own bounds.
type Limit struct {
	Records int
	Bytes   int64 // counts 48 for each record, besides its value
	// Expendable queues are the first to lose records when the whole store is full.
	Expendable bool
}

// An Item is a record of a queue.
type Item struct {
	Seq   uint64
	Epoch string // the store's, when the record was made
	Value []byte
}

// A Queue is a list of records, oldest first. They are numbered from 1, and
// the numbering goes on after a restart.
type Queue struct {
	s     *Store
	name  string
	limit Limit

	next    uint64
	dropped uint64

	// The file holds the older records: those from floor to top, except the
	// ones in gone. Anything else in the file is waiting to be deleted.
	floor, top   uint64
	gone         map[uint64]bool
	stored       tally
	storedNext   uint64
	removedBytes int64

	// The newer ones are not written yet.
	fresh      []record
	freshBytes int64
}

type tally struct {
	records int
	bytes   int64
}

func (t *tally) add(r record) { t.records++; t.bytes += r.size() }

// Queue returns the queue of that name, and sets its limit.
func (s *Store) Queue(name string, limit Limit) *Queue {
	s.mu.Lock()
	defer s.mu.Unlock()
	q := s.queue(name)
	q.limit = limit
	q.enforce()
	return q
}

func (s *Store) queue(name string) *Queue {
	q := s.queues[name]
	if q == nil {
		q = &Queue{s: s, name: name, next: 1, storedNext: 1, gone: map[uint64]bool{}}
		s.queues[name] = q
	}
	return q
}

// Append adds records and sets keys in one transaction, which is durable
// unless Append returns an error; see [ErrNotDurable]. No two records that it
// ever adds to a queue have the same Epoch and Seq.
func (q *Queue) Append(values [][]byte, with ...Entry) error {
	s := q.s
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range values {
		if err := q.admit(v); err != nil {
			return err
		}
	}
	if err := s.keys.set(with); err != nil {
		return err
	}
	if len(values) == 0 && !s.keys.changed() {
		return s.durability()
	}
	first := q.next
	for _, v := range values {
		q.push(v)
	}
	q.enforce()
	err := s.flush()
	if err != nil && len(values) > 0 {
		// A restart would use these numbers again, under the file's epoch.
		if !s.exposed {
			s.epoch, s.exposed = newEpoch(), true
		}
		for i := len(q.fresh) - 1; i >= 0 && q.fresh[i].seq >= first; i-- {
			q.fresh[i].epoch = s.epoch
		}
		q.enforce()
	}
	return err
}

// AppendLater adds a record that is visible at once. It is written with the
// next batch, and never if it is removed first, so after a crash its number
// may be used again. A value that does not fit is logged and counted as dropped.
func (q *Queue) AppendLater(value []byte) {
	q.s.mu.Lock()
	defer q.s.mu.Unlock()
	if err := q.admit(value); err != nil {
		q.dropped++
		q.s.opts.Log.Error("a record was not stored", "error", err)
		return
	}
	q.push(value)
	q.enforce()
	q.schedule()
}

// Peek returns copies of the oldest n records whose Seq is above after.
func (q *Queue) Peek(after uint64, n int) []Item {
	q.s.mu.Lock()
	defer q.s.mu.Unlock()
	if n <= 0 || after >= q.next {
		return nil
	}
	var items []Item
	q.each(after+1, func(r record) bool {
		items = append(items, Item{r.seq, r.epoch.String(), bytes.Clone(r.value)})
		return len(items) < n
	})
	return items
}

// Remove takes records out at once, and out of the file with the next batch.
// After a crash, those removed last may be back. Unknown numbers are ignored.
func (q *Queue) Remove(seqs ...uint64) {
	q.s.mu.Lock()
	defer q.s.mu.Unlock()
	for _, seq := range seqs {
		if seq > q.top {
			if i, ok := q.findFresh(seq); ok {
				q.removeFresh(i)
			}
			continue
		}
		q.eachStored(seq, func(r record) bool {
			if r.seq == seq {
				q.gone[seq] = true
				q.uncount(r)
			}
			return false
		})
	}
	q.raiseFloor()
	q.schedule()
}

// Trim drops the oldest records until at most size bytes are left.
func (q *Queue) Trim(size int64) {
	q.s.mu.Lock()
	defer q.s.mu.Unlock()
	q.dropWhile(func() bool { return q.size() > size })
}

// Len returns the number of records.
func (q *Queue) Len() int {
	q.s.mu.Lock()
	defer q.s.mu.Unlock()
	return q.count()
}

// Bytes returns the size of the records, as Limit counts it.
func (q *Queue) Bytes() int64 {
	q.s.mu.Lock()
	defer q.s.mu.Unlock()
	return q.size()
}

// Dropped returns how many records were lost since Open, to a limit or to damage.
func (q *Queue) Dropped() uint64 {
	q.s.mu.Lock()
	defer q.s.mu.Unlock()
	return q.dropped
}

func (q *Queue) count() int  { return q.stored.records + len(q.fresh) }
func (q *Queue) size() int64 { return q.stored.bytes + q.freshBytes }

func (q *Queue) admit(value []byte) error {
	switch {
	case q.s.closed:
		return ErrClosed
	case len(value) > MaxValueBytes || len(q.name) > maxNameBytes:
		return fmt.Errorf("a record of %d bytes for queue %.40q %w", len(value), q.name, ErrTooLarge)
	}
	return nil
}

func (q *Queue) push(value []byte) {
	r := record{q.next, q.s.epoch, bytes.Clone(value)}
	q.fresh = append(q.fresh, r)
	q.freshBytes += r.size()
	q.next++
}

// schedule sees to it that q's changes get written.
func (q *Queue) schedule() {
	switch waiting := q.freshBytes + q.removedBytes; {
	case q.s.closed || waiting == 0:
	case waiting > flushBytes:
		_ = q.s.flush() // Health reports it
	default:
		q.s.batch.within(q.s.opts.Batch)
	}
}

func (q *Queue) findFresh(seq uint64) (int, bool) {
	return slices.BinarySearchFunc(q.fresh, seq, func(r record, seq uint64) int { return cmp.Compare(r.seq, seq) })
}

func (q *Queue) removeFresh(i int) {
	q.freshBytes -= q.fresh[i].size()
	if i == 0 { // the usual case, in constant time
		q.fresh[0] = record{}
		q.fresh = q.fresh[1:]
	} else {
		q.fresh = slices.Delete(q.fresh, i, i+1)
	}
}

func (q *Queue) uncount(r record) {
	q.stored.records--
	q.stored.bytes -= r.size()
	q.removedBytes += r.size()
}

// holds reports whether the file's record with that number is part of q.
func (q *Queue) holds(seq uint64) bool { return q.floor <= seq && seq <= q.top && !q.gone[seq] }

// raiseFloor keeps gone small however long deletions have to wait.
func (q *Queue) raiseFloor() {
	if len(q.gone) == 0 {
		return
	}
	floor := q.floor
	if q.stored.records == 0 {
		floor = q.top + 1
	}
	q.eachStored(floor, func(r record) bool { floor = r.seq; return false })
	if floor == q.floor {
		return
	}
	q.floor = floor
	for seq := range q.gone {
		if seq < floor {
			delete(q.gone, seq)
		}
	}
}

// each visits the records from a number on, until visit returns false.
// Their values are valid only during the visit.
func (q *Queue) each(from uint64, visit func(record) bool) {
	more := true
	q.eachStored(from, func(r record) bool { more = visit(r); return more })
	for i, _ := q.findFresh(from); more && i < len(q.fresh); i++ {
		more = visit(q.fresh[i])
	}
}
