package dreams

import (
	"encoding/json"
	"maps"
	"time"

	"lampgate/wan/dnp3"
)

// A Store keeps what must outlive a restart. Changes are seen at once, and
// reach the disk with the next Flush or within a time of the store's choosing.
// It is used from several goroutines, and reports its own faults.
type Store interface {
	Get(key string) ([]byte, bool)
	Put(key string, value []byte)
	// Queue returns a queue that drops its oldest records to stay within limit.
	// If the whole store is full, expendable queues lose records first.
	Queue(name string, limit int, expendable bool) Queue
	Flush()
}

// A Queue holds the records of one class until the master confirms them.
type Queue interface {
	dnp3.Queue
	Add(record []byte)
}

// A batch is what a station has yet to store and to report.
type batch struct {
	snapshots, events [][]byte
	reports           []Report
	settings, kept    bool // these have changed
	urgent            bool // it must reach the disk, whatever that costs the flash
}

// keptValues is the stored form of the last good sample.
type keptValues struct {
	Time   time.Time         `json:"time,omitzero"`
	Counts map[Point]float64 `json:"counts"`
	Given  map[Point]bool    `json:"given"`
}

// commit stores the batch, and only then tells the master and the owner.
func (s *station) commit() {
	s.committing.Lock()
	defer s.committing.Unlock()
	b, keys := s.takeBatch()
	for key, value := range keys {
		s.opts.Store.Put(key, value)
	}
	for _, r := range b.snapshots {
		s.snapshots.Add(r)
	}
	for _, r := range b.events {
		s.events.Add(r)
	}
	records := len(b.snapshots)+len(b.events) > 0
	if b.urgent || b.settings || records && s.flushes.Allow() {
		s.opts.Store.Flush()
	}
	if records {
		s.server.Notify()
	}
	for _, r := range b.reports {
		s.log.Info("DREAMS command", "point", r.Point, "value", r.Value, "result", r.Result, "reason", r.Reason)
		s.opts.Report(r)
	}
}

func (s *station) takeBatch() (b batch, keys map[string][]byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b, s.unsaved = s.unsaved, batch{}
	if !b.settings && !b.kept {
		return b, nil
	}
	kept := keptValues{Time: s.keptStamp, Counts: map[Point]float64{}, Given: s.given}
	for i, v := range s.kept {
		if v.present() {
			kept.Counts[s.table.inputs[i].Point] = v.n
		}
	}
	keys = map[string][]byte{}
	for name, state := range map[string]any{"settings": s.settings, "values": kept} {
		stored, err := json.Marshal(state)
		if err != nil {
			s.log.Error("cannot store DREAMS "+name, "error", err)
			continue
		}
		keys[s.key(name)] = stored
	}
	return b, keys
}

// windUp has the next commit save everything.
func (s *station) windUp() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unsaved.kept, s.unsaved.urgent = true, true
	if len(s.held) > 0 {
		s.log.Warn("DREAMS snapshots are lost, since the clock was never set", "snapshots", len(s.held))
	}
}

// restore takes up what an earlier run left, as far as it fits the site as it is now.
func (s *station) restore() {
	kept := load[keptValues](s, "values")
	s.kept, s.keptStamp = make(record, len(s.table.inputs)), kept.Time
	maps.Copy(s.given, kept.Given)
	for i, row := range s.table.inputs {
		if n, ok := kept.Counts[row.Point]; ok {
			s.kept[i] = known(n)
		}
	}

	was := load[settings](s, "settings")
	s.settings = settings{map[Point]float64{}, map[Point]float64{}, map[Point]*limit{}}
	maps.Copy(s.Commanded, was.Commanded)
	maps.Copy(s.Own, was.Own)
	for _, values := range []map[Point]float64{s.Commanded, s.Own} {
		maps.DeleteFunc(values, func(p Point, _ float64) bool {
			o := s.table.output(p)
			return o == nil || o.role != setsBand && !s.reaches(o, s)
		})
	}
	for p, l := range was.Limits {
		if o := s.table.output(p); l != nil && o != nil && s.control(o).canExpire() {
			l.deadline, l.restored = time.Now().Add(l.Length), true
			s.Limits[p] = l
			s.date(l)
		} else {
			s.log.Warn("a timed DREAMS command cannot be ended, since its control has lost its hold and release", "point", p)
		}
	}
}

func load[T any](s *station, name string) T {
	var state, none T
	if stored, ok := s.opts.Store.Get(s.key(name)); ok {
		if err := json.Unmarshal(stored, &state); err != nil {
			s.log.Error("the stored DREAMS "+name+" are unreadable, and start afresh", "error", err)
			return none
		}
	}
	return state
}
