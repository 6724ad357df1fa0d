package store

// enforce drops records until q and the store are within their bounds.
func (q *Queue) enforce() {
	q.dropWhile(func() bool {
		return q.limit.Records > 0 && q.count() > q.limit.Records || q.limit.Bytes > 0 && q.size() > q.limit.Bytes
	})

	s := q.s
	for {
		victim, total := s.victim((*Queue).size)
		if total <= s.opts.MaxBytes {
			break
		}
		before := victim.size()
		victim.dropWhile(func() bool { return before-victim.size() < total-s.opts.MaxBytes })
		if victim.size() == before { // its records are in a file that cannot be read
			break
		}
	}
	for s.failure != nil {
		victim, total := s.victim(func(q *Queue) int64 { return q.freshBytes })
		if total <= s.opts.MaxMemory {
			break
		}
		victim.removeFresh(0)
		victim.dropped++
	}
}

// victim returns the total size of the queues, and the one to shrink: the
// largest expendable one, or else the largest.
func (s *Store) victim(size func(*Queue) int64) (victim *Queue, total int64) {
	for _, q := range s.queues {
		n := size(q)
		total += n
		switch {
		case n == 0:
		case victim == nil,
			q.limit.Expendable && !victim.limit.Expendable,
			q.limit.Expendable == victim.limit.Expendable && n > size(victim):
			victim = q
		}
	}
	return victim, total
}

// dropWhile drops the oldest records for as long as over reports true.
func (q *Queue) dropWhile(over func() bool) {
	if !over() {
		return
	}
	q.eachStored(q.floor, func(r record) bool {
		q.floor = r.seq + 1
		q.uncount(r)
		q.dropped++
		return over()
	})
	for q.stored.records == 0 && len(q.fresh) > 0 && over() {
		q.removeFresh(0)
		q.dropped++
	}
	q.s.batch.within(q.s.opts.Batch)
}
