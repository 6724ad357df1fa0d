package store

import (
	"bytes"
	"errors"
	"math"

	bolt "go.etcd.io/bbolt"
)

const (
	// maxDeletes bounds a transaction, which holds every page it changes.
	maxDeletes = 4096

	// bbolt never shrinks a file, and rewrites its list of free pages with
	// every commit. So a file that a backlog has left is rebuilt, once so
	// little remains that nobody waits long for it.
	shrinkFree = 4 << 20
	shrinkLive = 1 << 20
)

// write brings the file up to date, and replaces it if need be.
func (s *Store) write() error {
	err := s.commit()
	if errors.Is(err, errDamaged) {
		s.condemn(err)
		return s.rebuild()
	}
	if _, live := s.victim((*Queue).size); err == nil && live < shrinkLive && s.file.freeBytes() > shrinkFree {
		if err := s.rebuild(); err != nil && s.file == nil {
			return err
		}
	}
	return err
}

func (s *Store) commit() error {
	changed := s.exposed || s.dirty()
	for _, q := range s.queues {
		changed = changed || q.next != q.storedNext
	}
	if !changed && s.failure == nil {
		return nil
	}
	for finished := false; !finished; {
		var keys []Entry
		err := s.update(s.file, func(tx *bolt.Tx) error {
			var err error
			if finished, err = s.deleteRemoved(tx); err != nil || !finished {
				return err
			}
			keys = s.keys.take()
			return s.putChanges(tx, keys)
		})
		if err != nil {
			s.keys.untake(keys)
			return err
		}
	}
	s.committed()
	return nil
}

func (s *Store) update(f *file, do func(*bolt.Tx) error) error {
	if err := s.opts.Fault(); err != nil {
		return err
	}
	written, err := f.update(do)
	if err == nil {
		s.health.update(func(h *Health) { h.Commits++; h.WrittenBytes += written })
	}
	return err
}

// deleteRemoved deletes up to maxDeletes records, and reports whether that was all.
func (s *Store) deleteRemoved(tx *bolt.Tx) (finished bool, err error) {
	budget := maxDeletes
	for _, q := range s.queues {
		b := tx.Bucket([]byte(queuePrefix + q.name))
		if b == nil {
			continue
		}
		var keys [][]byte
		// A commit that reported failure may have left records above top.
		for _, span := range [][2]uint64{{0, q.floor}, {q.top + 1, math.MaxUint64}} {
			c, end := b.Cursor(), recordKey(q.name, span[1])
			for k, _ := c.Seek(recordKey(q.name, span[0])); k != nil && bytes.Compare(k, end) < 0 && budget > 0; k, _ = c.Next() {
				keys = append(keys, k)
				budget--
			}
		}
		for seq := range q.gone {
			keys = append(keys, recordKey(q.name, seq))
		}
		for _, k := range keys {
			if err := b.Delete(k); err != nil {
				return false, damaged("%v", err)
			}
		}
	}
	return budget > 0, nil
}

// putChanges writes keys, the fresh records, and the numbering that they used.
func (s *Store) putChanges(tx *bolt.Tx, keys []Entry) error {
	errs := []error{
		put(tx, metaBucket, []byte(formatKey), number(Format)),
		put(tx, metaBucket, []byte(epochKey), s.epoch[:]),
	}
	for _, e := range keys {
		key := []byte(keysBucket + e.Key)
		if e.Value != nil {
			errs = append(errs, put(tx, keysBucket, key, e.Value))
		} else if b := tx.Bucket([]byte(keysBucket)); b != nil {
			errs = append(errs, b.Delete(key))
		}
	}
	for _, q := range s.queues {
		if q.next > 1 {
			errs = append(errs, put(tx, metaBucket, []byte(nextPrefix+q.name), number(q.next)))
		}
		for _, r := range q.fresh {
			errs = append(errs, putRecord(tx, q.name, r))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return damaged("%v", err) // sizes were checked, and nothing has been written yet
	}
	return nil
}

func putRecord(tx *bolt.Tx, queue string, r record) error {
	return put(tx, queuePrefix+queue, recordKey(queue, r.seq), r.epoch[:], r.value)
}

// committed notes that the file holds everything.
func (s *Store) committed() {
	s.exposed = false
	for _, q := range s.queues {
		q.stored.records += len(q.fresh)
		q.stored.bytes += q.freshBytes
		q.top, q.storedNext = q.next-1, q.next
		q.fresh, q.freshBytes, q.removedBytes = nil, 0, 0
		clear(q.gone)
	}
}

// eachStored is each for the records in the file. It mends damage on the way.
func (q *Queue) eachStored(from uint64, visit func(record) bool) {
	s := q.s
	for range 2 {
		if from = max(from, q.floor); s.file == nil || q.stored.records == 0 || from > q.top {
			return
		}
		err := s.file.transact(false, func(tx *bolt.Tx) error {
			return q.scan(tx, from, func(r record) bool {
				from = r.seq + 1
				return visit(r)
			})
		})
		if err == nil {
			return
		}
		if !errors.Is(err, errDamaged) { // bbolt has lost its map
			s.closeFile()
			s.settle(err)
			return
		}
		s.condemn(err)
		s.settle(s.salvage())
	}
}

func (q *Queue) scan(tx *bolt.Tx, from uint64, visit func(record) bool) error {
	b := tx.Bucket([]byte(queuePrefix + q.name))
	if b == nil {
		return damaged("queue %q is missing", q.name)
	}
	c := b.Cursor()
	for k, stored := c.Seek(recordKey(q.name, from)); k != nil; k, stored = c.Next() {
		value, intact := unseal(k, stored)
		_, r, ok := parseRecord(k, value)
		if !intact || !ok || r.seq < from {
			return damaged("a record of queue %q fails its checksum", q.name)
		}
		q.s.file.touch(int(r.size()))
		if r.seq > q.top || q.holds(r.seq) && !visit(r) {
			break
		}
	}
	return nil
}
