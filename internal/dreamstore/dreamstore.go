// Package dreamstore keeps a DREAMS bridge's records and settings in the gateway's store.
package dreamstore

import (
	"sync"
	"sync/atomic"

	"lampgate/internal/store"
	"lampgate/wan/dreams"
)

// New returns s as a bridge sees it.
func New(s *store.Store) dreams.Store { return adapter{s} }

type adapter struct{ store *store.Store }

func (a adapter) Get(key string) ([]byte, bool) { return a.store.Get(key) }
func (a adapter) Put(key string, value []byte)  { a.store.PutLater(key, value) }
func (a adapter) Flush()                        { _ = a.store.Flush() } // the store's health reports a failure

func (a adapter) Queue(name string, limit int, expendable bool) dreams.Queue {
	q := &queue{stored: a.store.Queue(name, store.Limit{Records: limit, Expendable: expendable})}
	q.recount()
	return q
}

// A queue keeps its own copy of its counts. Every DNP3 response needs them, and
// the store's are behind a lock that anyone's commit holds until the flash is done.
type queue struct {
	stored *store.Queue

	counting sync.Mutex
	waiting  atomic.Int64
	dropped  atomic.Uint64
}

func (q *queue) recount() {
	q.counting.Lock()
	defer q.counting.Unlock()
	q.waiting.Store(int64(q.stored.Len()))
	q.dropped.Store(q.stored.Dropped())
}

func (q *queue) Len() int        { return int(q.waiting.Load()) }
func (q *queue) Dropped() uint64 { return q.dropped.Load() }

func (q *queue) Add(record []byte) {
	q.stored.AppendLater(record)
	q.recount()
}

func (q *queue) Remove(id uint64) {
	q.stored.Remove(id)
	q.recount()
}

func (q *queue) Next(after uint64) (id uint64, record []byte, ok bool) {
	items := q.stored.Peek(after, 1)
	q.recount() // a full store evicts without telling
	if len(items) == 0 {
		return 0, nil, false
	}
	return items[0].Seq, items[0].Value, true
}
