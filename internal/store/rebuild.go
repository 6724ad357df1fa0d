package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"

	bolt "go.etcd.io/bbolt"
)

// maxSetAside damaged files are kept, the newest as number 1.
const maxSetAside = 2

// condemn stops all use of a damaged file.
func (s *Store) condemn(damage error) {
	s.opts.Log.Error("the store is damaged; keeping what can be read", "file", s.path(), "error", damage)
	s.closeFile()
	s.damage = damage
	s.health.update(func(h *Health) { h.Damage, h.SetAside = damage, "" })
}

// salvage is rebuild for a caller that is in the middle of a change: the
// records that are not written yet stay that way.
func (s *Store) salvage() error {
	type unwritten struct {
		fresh []record
		size  int64
		top   uint64
	}
	held := map[*Queue]unwritten{}
	for _, q := range s.queues {
		held[q] = unwritten{q.fresh, q.freshBytes, q.top}
		q.fresh, q.freshBytes = nil, 0
	}
	err := s.rebuild()
	for q, u := range held {
		q.fresh, q.freshBytes, q.top = u.fresh, u.size, u.top
	}
	return err
}

// rebuild replaces the file by a new one with everything that is in memory or
// can be read. The new file gets its name only when it is whole and synced, so
// a power cut leaves one or the other.
func (s *Store) rebuild() error {
	temp := s.path() + ".new"
	_ = os.Remove(temp) // a power cut may have left one
	defer os.Remove(temp)

	s.keys.touchAll()
	keys := s.keys.take()
	kept, err := s.build(temp, keys)
	if err == nil {
		err = s.install(temp)
	}
	if err != nil {
		s.keys.untake(keys)
		return err
	}
	for name, q := range s.queues {
		q.dropped += uint64(max(0, q.stored.records-kept[name].records))
		q.stored = kept[name]
	}
	s.committed()
	s.damage = nil
	if s.file, err = openFile(s.path(), false, s.opts); err != nil || s.opts.NoSync {
		return err
	}
	return syncDir(s.dir)
}

// build writes the new file, and returns what it took over from the old one.
func (s *Store) build(path string, keys []Entry) (map[string]tally, error) {
	if err := s.opts.Fault(); err != nil {
		return nil, err
	}
	opts := s.opts
	opts.NoSync = true // once at the end is enough
	f, err := openFile(path, false, opts)
	if err != nil {
		return nil, err
	}
	defer f.close()
	kept, err := s.copyRecords(f)
	if err == nil {
		err = s.update(f, func(tx *bolt.Tx) error { return s.putChanges(tx, keys) })
	}
	if err == nil && !s.opts.NoSync {
		err = f.handle.Sync()
	}
	return kept, err
}

func (s *Store) copyRecords(to *file) (map[string]tally, error) {
	kept := map[string]tally{}
	old, err := os.Open(s.path())
	if errors.Is(err, fs.ErrNotExist) {
		return kept, nil
	} else if err != nil {
		return nil, err
	}
	defer old.Close()

	batch, size := map[string][]record{}, int64(0)
	write := func(tx *bolt.Tx) error {
		for name, records := range batch {
			t := kept[name]
			for _, r := range records {
				if b := tx.Bucket([]byte(queuePrefix + name)); b != nil && b.Get(recordKey(name, r.seq)) != nil {
					continue // also found on a stale page
				}
				if err := putRecord(tx, name, r); err != nil {
					return err
				}
				t.add(r)
			}
			kept[name] = t
		}
		clear(batch)
		size = 0
		return nil
	}
	damage := readPages(old, func(key, value []byte) {
		name, r, ok := parseRecord(key, value)
		q := s.queues[string(name)]
		if err != nil || !ok || q == nil || !q.holds(r.seq) {
			return
		}
		r.value = bytes.Clone(r.value)
		batch[q.name] = append(batch[q.name], r)
		if size += r.size(); size > flushBytes {
			err = s.update(to, write)
		}
	})
	if damage != nil && s.damage == nil {
		s.condemn(damage)
	}
	if err == nil && size > 0 {
		err = s.update(to, write)
	}
	return kept, err
}

func (s *Store) install(temp string) error {
	s.closeFile()
	if s.damage != nil {
		s.setAside()
	}
	return os.Rename(temp, s.path())
}

// setAside keeps the damaged file for a post-mortem, if it can.
func (s *Store) setAside() {
	if _, err := os.Stat(s.path()); err != nil {
		return
	}
	name := func(n int) string { return fmt.Sprintf("%s.damaged.%d", s.path(), n) }
	for n := maxSetAside; n > 1; n-- {
		_ = os.Rename(name(n-1), name(n)) // there may be none
	}
	// With a link there is no moment without a database. FAT has no links.
	if os.Link(s.path(), name(1)) == nil || os.Rename(s.path(), name(1)) == nil {
		s.opts.Log.Warn("the damaged file was set aside", "file", name(1))
		s.health.update(func(h *Health) { h.SetAside = name(1) })
	}
}
