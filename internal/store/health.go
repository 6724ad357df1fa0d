package store

import "sync"

// Health is the state of a store's disk.
type Health struct {
	// Err is why changes are kept in memory only, or nil if they are written.
	Err error
	// Damage is the latest damage found since Open, or nil. The file has been
	// replaced by what could be read of it, unless Err is set.
	Damage error
	// SetAside is where the damaged file was put.
	SetAside string

	FileBytes    int64 // the size of the file
	Commits      int64 // transactions since Open
	WrittenBytes int64 // the size of the pages that they wrote
}

// OK reports whether nothing is wrong, and nothing was damaged since Open.
func (h Health) OK() bool { return h.Err == nil && h.Damage == nil }

// String describes the state in a sentence.
func (h Health) String() string {
	switch {
	case h.Err != nil:
		return "records are kept in memory only: " + h.Err.Error()
	case h.Damage != nil:
		return h.Damage.Error() + "; what could be read was kept"
	}
	return "ok"
}

// Health returns the state of the disk. It does not wait for I/O.
func (s *Store) Health() Health {
	s.health.mu.Lock()
	defer s.health.mu.Unlock()
	return s.health.now
}

// Watch calls f whenever the disk fails, recovers or turns out damaged, and at
// once if it has already. Calls come in order from a goroutine that Close
// ends. f may use the store, but not close it.
func (s *Store) Watch(f func(Health)) {
	b := &s.health
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stopped {
		return
	}
	changed := make(chan struct{}, 1)
	changed <- struct{}{}
	b.watchers = append(b.watchers, changed)
	b.running.Go(func() {
		var told Health
		for range changed {
			if h := s.Health(); h.differs(told) {
				told = h
				f(h)
			}
		}
	})
}

func (h Health) differs(old Health) bool {
	return (h.Err == nil) != (old.Err == nil) || h.Damage != old.Damage //nolint:errorlint // each finding is a value of its own
}

type healthBoard struct {
	mu       sync.Mutex
	now      Health
	watchers []chan struct{}
	stopped  bool
	running  sync.WaitGroup
}

func (b *healthBoard) update(change func(*Health)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	old := b.now
	change(&b.now)
	if !b.now.differs(old) {
		return
	}
	for _, w := range b.watchers {
		select {
		case w <- struct{}{}:
		default:
		}
	}
}

func (b *healthBoard) stop() {
	b.mu.Lock()
	for _, w := range b.watchers {
		close(w)
	}
	b.watchers, b.stopped = nil, true
	b.mu.Unlock()
	b.running.Wait()
}
