package devices

import (
	"encoding/binary"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"lampgate/tables"
)

// A modelList is a module's event list, with the freedoms that the standard leaves.
type modelList struct {
	entries  []tables.Event
	latest   uint16
	skipZero bool   // SEQ wraps to 1
	serial   uint32 // makes every event differ
}

func (m *modelList) raise() tables.Event {
	if m.latest++; m.latest == 0 && m.skipZero {
		m.latest = 1
	}
	m.serial++
	e := tables.Event{Seq: m.latest, Address: 1}
	binary.BigEndian.PutUint32(e.Data[:], m.serial)
	copy(m.entries[1:], m.entries)
	m.entries[0] = e
	return e
}

// restart leaves in the list what a module may: zeros, erased flash, or the old entries (7.2.4.3).
func (m *modelList) restart(t *rapid.T) {
	m.latest = 0
	if fill := rapid.SampledFrom([]int{0x00, 0xFF, -1}).Draw(t, "fill"); fill >= 0 {
		for i := range m.entries {
			m.entries[i], _ = tables.ParseEvent(slices.Repeat([]byte{byte(fill)}, tables.EventSize))
		}
	}
}

func (m *modelList) head() tables.EventListHead {
	return tables.EventListHead{Cap: uint16(len(m.entries)), Latest: m.latest}
}

func TestCatchUpDeliversWhatTheListStillHolds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		capacity := rapid.IntRange(1, 12).Draw(t, "CAP")
		m := modelList{entries: make([]tables.Event, capacity), skipZero: rapid.Bool().Draw(t, "skipZero")}
		var last tables.Event
		if m.latest = rapid.SampledFrom([]uint16{0, 100, 40000, 65500}).Draw(t, "LATEST"); m.latest > 0 {
			for range capacity {
				last = m.raise()
			}
		}
		for range 20 {
			// Near the wrap, nothing tells a restart from an overflow.
			restarts := m.latest < nearWrap && m.latest > 0 && rapid.IntRange(0, 9).Draw(t, "restarts") == 0
			if restarts {
				m.restart(t)
			}
			var raised []tables.Event
			for range rapid.IntRange(0, 2*capacity).Draw(t, "events") {
				raised = append(raised, m.raise())
			}
			lost := max(len(raised)-capacity, 0)
			n := catchUp(last, m.head(), slices.Values(m.entries))
			if !slices.Equal(n.entries, raised[lost:]) {
				t.Fatalf("delivered %v, want %v", n.entries, raised[lost:])
			}
			// After a restart that has overflowed too, only "at least" can be said.
			// A SEQ of 0 that was skipped cannot be told from one that was lost.
			skipped := m.skipZero && len(raised) >= capacity && n.lost == lost+1 && m.latest < last.Seq
			if exact := !restarts || lost == 0; n.lost > lost && !skipped || exact && n.lost < lost {
				t.Fatalf("lost %d, want %d", n.lost, lost)
			}
			if n.restarted && !restarts || restarts && lost == 0 && !n.restarted {
				t.Fatalf("restarted is %v", n.restarted)
			}
			last = n.last
		}
	})
}

func FuzzCatchUpKeepsToTheList(f *testing.F) {
	f.Add(uint16(1), uint16(2), slices.Concat(tables.Event{Seq: 2, Address: 1}.Bytes(), tables.Event{Seq: 1, Address: 1}.Bytes()))
	f.Fuzz(func(t *testing.T, seen, latest uint16, image []byte) {
		var list []tables.Event
		for entry := range slices.Chunk(image, tables.EventSize) {
			if e, err := tables.ParseEvent(entry); err == nil {
				list = append(list, e)
			}
		}
		head := tables.EventListHead{Cap: uint16(len(list)), Latest: latest}
		n := catchUp(tables.Event{Seq: seen, Address: 1}, head, slices.Values(list))
		for i, e := range n.entries {
			if !slices.Contains(list, e) || i > 0 && !follows(n.entries[i-1].Seq, e.Seq) {
				t.Fatalf("delivered %v", n.entries)
			}
		}
		if again := catchUp(n.last, head, slices.Values(list)); len(again.entries) > 0 || n.lost < 0 {
			t.Fatalf("%+v, and then %+v", n, again)
		}
	})
}
