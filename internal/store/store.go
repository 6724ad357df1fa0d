// Package store keeps keys and queues in one bbolt file, on flash that wears,
// fills up and loses power.
//
// Nothing that happens to the disk stops a Store. While the file cannot be
// written, changes take effect in bounded memory and are written when it can.
// A damaged file is set aside, and what can be read of it is kept. [Health]
// tells which is the case.
package store

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"
)

// FileName is the database's name in the data folder.
const FileName = "lampgate.db"

// flushBytes of waiting changes are written without waiting for the batch,
// which keeps each transaction's memory small.
const flushBytes = 512 << 10

var (
	// ErrNotDurable is wrapped by the error of a write that took effect, but so
	// far in memory only. The store tries the disk again by itself, so the
	// caller must not repeat the write.
	ErrNotDurable = errors.New("kept in memory only")
	// ErrTooLarge is wrapped by the error of a write that changed nothing
	// because it breaks a bound on names or sizes.
	ErrTooLarge = errors.New("does not fit the store")
	// ErrClosed is the error of a write after Close.
	ErrClosed = errors.New("the store is closed")
	// ErrNewer is wrapped by [Health.Err] when a later release wrote the file.
	ErrNewer = errors.New("written by a newer lampgate, and left untouched")
	// ErrLocked is wrapped by [Health.Err] when the folder is taken.
	ErrLocked = errors.New("another gateway is using this data folder")
)

// Options tune a Store. The zero value suits a cabinet.
type Options struct {
	// MaxBytes bounds all queues together: 320 MiB if zero. The file stays
	// under twice that plus 32 MiB.
	MaxBytes int64
	// MaxMemory bounds the records held while the disk fails: 4 MiB if zero.
	MaxMemory int64
	// Batch is the longest that a deferred change waits, and the pause before
	// a failed disk is tried again: 30 s if zero.
	Batch time.Duration
	// NoSync skips fsync. It is for tests, which no power cut interrupts.
	NoSync bool
	// Fault is for simulations: while it returns an error, so does the disk.
	Fault func() error
	// Log is silent if nil.
	Log *slog.Logger
}

func (o Options) withDefaults() Options {
	o.MaxBytes = cmp.Or(o.MaxBytes, 320<<20)
	o.MaxMemory = cmp.Or(o.MaxMemory, 4<<20)
	o.Batch = cmp.Or(o.Batch, 30*time.Second)
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	if o.Fault == nil {
		o.Fault = func() error { return nil }
	}
	return o
}

// A Store holds keys and queues. It is safe for concurrent use.
type Store struct {
	opts Options
	dir  string // empty if the store is meant to be in memory

	// These three have locks of their own, and so never wait for the disk.
	keys   keyTable
	health healthBoard
	batch  batchTimer

	mu      sync.Mutex // held during I/O
	queues  map[string]*Queue
	epoch   epoch
	exposed bool      // the file does not name epoch, so no restart can continue it
	lock    io.Closer // on the folder
	loaded  bool      // the file, if there is one, has been read
	file    *file     // nil if it cannot be read
	damage  error     // why the file must be rebuilt
	failure error     // why the last write failed
	refused bool      // the file is not ours to write, so failure is final
	closed  bool
}

// Open opens the store in dir, and makes both if need be. It fails only on bad
// arguments. With a newer file, a second gateway or a disk that fails, it
// returns a store that works in memory and whose Health says why.
func Open(dir string, opts Options) (*Store, error) {
	if dir == "" {
		return nil, errors.New("store: no data folder")
	}
	if opts.MaxBytes < 0 || opts.MaxMemory < 0 || opts.Batch < 0 {
		return nil, errors.New("store: a limit is negative")
	}
	s := newStore(dir, opts)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.settle(s.attach())
	return s, nil
}

// Memory returns an empty store with no file, for tests and simulations. It
// is healthy, and needs no Close unless it is watched.
func Memory() *Store { return newStore("", Options{}) }

func newStore(dir string, opts Options) *Store {
	s := &Store{opts: opts.withDefaults(), dir: dir, queues: map[string]*Queue{}, epoch: newEpoch(), exposed: true}
	s.keys.values, s.keys.dirty = map[string][]byte{}, map[string]bool{}
	if dir != "" {
		s.batch.fire = s.onBatch
	}
	return s
}

// Epoch names the numbering that new records get. It changes only when a
// sequence number could otherwise be used twice: when the store is made anew
// or salvaged at start, and when Append hands out numbers that it cannot write.
func (s *Store) Epoch() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.epoch.String()
}

// Flush writes the deferred changes now.
func (s *Store) Flush() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return ErrClosed
	}
	return s.flush()
}

// FlushWithin brings the next batch forward to at most d from now.
func (s *Store) FlushWithin(d time.Duration) { s.batch.within(d) }

// Close writes the deferred changes and releases the folder.
func (s *Store) Close() error {
	defer s.health.stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	s.batch.stop()
	s.keys.close()
	err := s.retry()
	s.closed = true
	s.closeFile()
	if s.lock != nil {
		_ = s.lock.Close() // nothing was written through it
	}
	return err
}

func (s *Store) onBatch() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed && (s.failure != nil || s.dirty()) {
		_ = s.retry() // Health reports it
	}
}

func (s *Store) dirty() bool {
	for _, q := range s.queues {
		if len(q.fresh) > 0 || q.removedBytes > 0 {
			return true
		}
	}
	return s.keys.changed()
}

// flush writes what waits, unless the disk is known to fail: a dying card can
// take seconds over each error, so only the batch timer tries it again.
func (s *Store) flush() error {
	if s.dir != "" && s.failure == nil {
		s.settle(s.write())
	}
	return s.durability()
}

func (s *Store) retry() error {
	if s.failure == nil || s.refused {
		return s.flush()
	}
	s.settle(s.attach())
	return s.durability()
}

func (s *Store) durability() error {
	if s.failure != nil {
		return fmt.Errorf("%w: %w", ErrNotDurable, s.failure)
	}
	return nil
}

// settle records the outcome of an attempt to write.
func (s *Store) settle(err error) {
	switch {
	case err != nil && s.failure == nil:
		s.opts.Log.Error("the store cannot be written; going on in memory", "folder", s.dir, "error", err)
	case err == nil && s.failure != nil:
		s.opts.Log.Info("the store is written again", "folder", s.dir)
	}
	s.failure = err
	if err != nil && !s.refused {
		s.batch.within(s.opts.Batch)
	}
	s.health.update(func(h *Health) {
		h.Err = err
		if s.file != nil {
			h.FileBytes = s.file.size
		}
	})
}

// A batchTimer fires once, at the earliest time asked for.
type batchTimer struct {
	mu    sync.Mutex
	fire  func() // nil when stopped
	timer *time.Timer
	due   time.Time
}

func (b *batchTimer) within(d time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	if b.fire == nil || b.due.After(now) && b.due.Sub(now) <= d {
		return
	}
	b.due = now.Add(d)
	if b.timer == nil {
		b.timer = time.AfterFunc(d, b.fire)
	} else {
		b.timer.Reset(d)
	}
}

func (b *batchTimer) stop() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.fire = nil
	if b.timer != nil {
		b.timer.Stop()
	}
}
