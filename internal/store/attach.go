package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// lockPatience lets a gateway that is shutting down finish first.
const lockPatience = time.Second

func (s *Store) path() string { return filepath.Join(s.dir, FileName) }

// attach does whatever is still needed for the file to be open and up to date.
func (s *Store) attach() error {
	if !s.loaded {
		if err := s.load(); err != nil {
			s.refused = s.refused || errors.Is(err, ErrNewer) || errors.Is(err, ErrLocked)
			return err
		}
		s.loaded = true
	}
	s.closeFile()
	if _, err := os.Stat(s.path()); s.damage != nil || errors.Is(err, fs.ErrNotExist) {
		return s.rebuild()
	}
	var err error
	if s.file, err = openFile(s.path(), false, s.opts); errors.Is(err, errDamaged) {
		s.condemn(err)
		return s.rebuild()
	} else if err != nil {
		s.file, _ = openFile(s.path(), true, s.opts) // a read-only disk can still send its backlog
		return err
	}
	return s.write()
}

func (s *Store) closeFile() {
	if s.file != nil {
		s.file.close()
		s.file = nil
	}
}

func (s *Store) lockFolder() error {
	if err := os.MkdirAll(s.dir, 0o750); err != nil {
		return err
	}
	for start := time.Now(); s.lock == nil; {
		lock, err := lockDir(s.dir)
		switch {
		case err == nil:
			s.lock = lock
		case errors.Is(err, ErrLocked) && time.Since(start) < lockPatience:
			time.Sleep(lockPatience / 10)
		default:
			return fmt.Errorf("%s: %w", s.dir, err)
		}
	}
	return nil
}

// load locks the folder and reads the file, if there is one, without changing it.
func (s *Store) load() error {
	if err := s.lockFolder(); err != nil {
		return err
	}
	f, err := os.Open(s.path())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer f.Close()
	if s.failure != nil {
		// Its keys and numbers would clash with those in use by now.
		s.refused = true
		return fmt.Errorf("%s could not be read at start; restart the gateway to use it", s.path())
	}

	c := contents{queues: map[string]*queueContents{}}
	damage := readPages(f, c.add)
	switch {
	case c.format > Format:
		return fmt.Errorf("%s has format %d and this release reads up to %d: %w", s.path(), c.format, Format, ErrNewer)
	case errors.Is(damage, ErrNewer):
		return fmt.Errorf("%s: %w", s.path(), damage)
	case damage == nil && (c.format == 0 || c.epoch == epoch{}):
		damage = damaged("it has no format version")
	}
	for _, e := range c.keys {
		s.keys.load(e.Key, e.Value)
	}
	for name, found := range c.queues {
		q := s.queue(name)
		q.next, q.storedNext, q.top = found.next, found.next, found.next-1
		q.stored = found.tally
	}
	if damage != nil {
		s.condemn(damage) // and the epoch stays new, as the last numbers may be lost
	} else {
		s.epoch, s.exposed = c.epoch, false
	}
	return nil
}

// contents is what one pass over a file learns.
type contents struct {
	format uint64
	epoch  epoch
	keys   []Entry
	queues map[string]*queueContents
}

type queueContents struct {
	tally
	next uint64
}

func (c *contents) queue(name []byte) *queueContents {
	q := c.queues[string(name)]
	if q == nil {
		q = &queueContents{next: 1}
		c.queues[string(name)] = q
	}
	return q
}

func (c *contents) add(key, value []byte) {
	if name, r, ok := parseRecord(key, value); ok {
		q := c.queue(name)
		q.add(r)
		q.next = max(q.next, r.seq+1)
		return
	}
	switch k := string(key); {
	case strings.HasPrefix(k, keysBucket):
		c.keys = append(c.keys, Entry{k[len(keysBucket):], bytes.Clone(value)})
	case len(value) != 8:
	case k == formatKey:
		c.format = binary.BigEndian.Uint64(value)
	case k == epochKey:
		c.epoch = epoch(value)
	case strings.HasPrefix(k, nextPrefix):
		q := c.queue(key[len(nextPrefix):])
		q.next = max(q.next, binary.BigEndian.Uint64(value))
	}
}
