package store

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
)

const (
	maxNameBytes = 1024
	maxKeysBytes = 16 << 20 // all keys with their values, which stay in memory
)

// An Entry is a key with its new value. A nil Value deletes the key.
type Entry struct {
	Key   string
	Value []byte
}

// Get returns a copy of key's value. It never waits for the disk.
func (s *Store) Get(key string) ([]byte, bool) {
	s.keys.mu.Lock()
	defer s.keys.mu.Unlock()
	v, ok := s.keys.values[key]
	return bytes.Clone(v), ok
}

// Keys returns the keys that start with prefix, sorted.
func (s *Store) Keys(prefix string) []string {
	s.keys.mu.Lock()
	defer s.keys.mu.Unlock()
	var keys []string
	for k := range s.keys.values {
		if strings.HasPrefix(k, prefix) {
			keys = append(keys, k)
		}
	}
	slices.Sort(keys)
	return keys
}

// Put sets key, durably unless it returns an error; see [ErrNotDurable].
// Putting the value that a key already has writes nothing.
func (s *Store) Put(key string, value []byte) error {
	return s.Write(Entry{key, notNil(value)})
}

// Delete removes key, as durably as Put sets it.
func (s *Store) Delete(key string) error { return s.Write(Entry{Key: key}) }

// Write sets and deletes several keys in one durable transaction.
func (s *Store) Write(entries ...Entry) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.keys.set(entries); err != nil {
		return err
	}
	if !s.keys.changed() {
		return s.durability()
	}
	return s.flush()
}

// PutLater sets key at once, and writes it with the next batch. It never waits
// for the disk. A value that does not fit is logged and left out.
func (s *Store) PutLater(key string, value []byte) { s.writeLater(Entry{key, notNil(value)}) }

// DeleteLater is to Delete what PutLater is to Put.
func (s *Store) DeleteLater(key string) { s.writeLater(Entry{Key: key}) }

func (s *Store) writeLater(e Entry) {
	if err := s.keys.set([]Entry{e}); err != nil {
		s.opts.Log.Error("a key was not stored", "error", err)
		return
	}
	s.batch.within(s.opts.Batch)
}

func notNil(b []byte) []byte {
	if b == nil {
		return []byte{}
	}
	return b
}

// A keyTable holds every key in memory, so that reads outlive the disk.
type keyTable struct {
	mu     sync.Mutex
	values map[string][]byte // a value is replaced, never changed
	dirty  map[string]bool   // keys to write; true if the file may hold one
	size   int
	closed bool
}

func entrySize(key string, value []byte) int {
	if value == nil {
		return 0
	}
	return len(key) + len(value) + recordOverhead
}

// set applies all of entries or none.
func (t *keyTable) set(entries []Entry) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return ErrClosed
	}
	size := t.size
	for _, e := range entries {
		size += entrySize(e.Key, e.Value) - entrySize(e.Key, t.values[e.Key])
		if len(e.Key) > maxNameBytes || size > max(maxKeysBytes, t.size) {
			return fmt.Errorf("key %.40q with %d bytes %w", e.Key, len(e.Value), ErrTooLarge)
		}
	}
	for _, e := range entries {
		old, had := t.values[e.Key]
		if had == (e.Value != nil) && bytes.Equal(old, e.Value) {
			continue
		}
		stored, waiting := t.dirty[e.Key]
		if !waiting {
			stored = had
		}
		t.dirty[e.Key] = stored
		t.size += entrySize(e.Key, e.Value) - entrySize(e.Key, old)
		if e.Value != nil {
			t.values[e.Key] = bytes.Clone(e.Value)
			continue
		}
		delete(t.values, e.Key)
		if !stored { // or keys that come and go would pile up while the disk fails
			delete(t.dirty, e.Key)
		}
	}
	return nil
}

// load adds a key that was read from the file.
func (t *keyTable) load(key string, value []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.values[key] = bytes.Clone(value)
	t.size += entrySize(key, value)
}

func (t *keyTable) changed() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.dirty) > 0
}

// take returns the changes, sorted, and counts them as written.
func (t *keyTable) take() []Entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	var entries []Entry
	for k := range t.dirty {
		entries = append(entries, Entry{k, t.values[k]})
	}
	clear(t.dirty)
	slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Key, b.Key) })
	return entries
}

// untake undoes take after a write that failed.
func (t *keyTable) untake(entries []Entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, e := range entries {
		t.dirty[e.Key] = true
	}
}

// touchAll counts every key as changed, for a new file.
func (t *keyTable) touchAll() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for k := range t.values {
		t.dirty[k] = true
	}
}

func (t *keyTable) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
}
