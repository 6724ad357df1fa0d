package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"

	"pgregory.net/rapid"
)

func open(t *testing.T, dir string, opts Options) *Store {
	t.Helper()
	opts.NoSync = true
	s, err := Open(dir, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// A disk is full when told so.
type disk struct{ full atomic.Bool }

func (d *disk) fault() error {
	if d.full.Load() {
		return syscall.ENOSPC
	}
	return nil
}

func TestStoreBehavesLikeAMapAndAListThroughFailuresAndRestarts(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		dir, d := t.TempDir(), new(disk)
		s := open(t, dir, Options{Fault: d.fault})
		defer func() { _ = s.Close() }()
		limit := Limit{Records: 40}
		q := s.Queue("q", limit)
		keys, next := map[string][]byte{}, uint64(1)
		var list []Item
		add := func(size int) []byte {
			v := bytes.Repeat([]byte{byte(next)}, size)
			list = append(list, Item{Seq: next, Value: v})
			list = list[max(0, len(list)-limit.Records):]
			next++
			return v
		}
		taken := func(err error) {
			if err != nil && !errors.Is(err, ErrNotDurable) {
				rt.Fatal(err)
			}
		}
		key, size := rapid.SampledFrom([]string{"", "a", "b"}), rapid.SampledFrom([]int{0, 300, 5000})
		rt.Repeat(map[string]func(*rapid.T){
			"append": func(rt *rapid.T) {
				var values [][]byte
				for range rapid.IntRange(0, 15).Draw(rt, "n") {
					values = append(values, add(size.Draw(rt, "size")))
				}
				keys["position"] = fmt.Append(nil, next)
				taken(q.Append(values, Entry{"position", keys["position"]}))
			},
			"append later": func(rt *rapid.T) { q.AppendLater(add(size.Draw(rt, "size"))) },
			"remove": func(rt *rapid.T) {
				seqs := rapid.SliceOf(rapid.Uint64Range(0, next)).Draw(rt, "seqs")
				q.Remove(seqs...)
				list = slices.DeleteFunc(list, func(it Item) bool { return slices.Contains(seqs, it.Seq) })
			},
			"put": func(rt *rapid.T) {
				k := key.Draw(rt, "key")
				keys[k] = make([]byte, size.Draw(rt, "size"))
				s.PutLater(k, keys[k])
			},
			"delete": func(rt *rapid.T) {
				k := key.Draw(rt, "key")
				delete(keys, k)
				taken(s.Delete(k))
			},
			"disk": func(rt *rapid.T) {
				d.full.Store(rapid.Bool().Draw(rt, "full"))
				s.onBatch()
			},
			"restart": func(rt *rapid.T) {
				d.full.Store(false)
				epoch := s.Epoch()
				if err := s.Close(); err != nil {
					rt.Fatal(err)
				}
				s = open(t, dir, Options{Fault: d.fault})
				q = s.Queue("q", limit)
				if !s.Health().OK() || s.Epoch() != epoch {
					rt.Fatalf("health %v, epoch %s after %s", s.Health(), s.Epoch(), epoch)
				}
			},
			"": func(rt *rapid.T) {
				same := func(a, b Item) bool { return a.Seq == b.Seq && bytes.Equal(a.Value, b.Value) }
				if got := q.Peek(0, 100); !slices.EqualFunc(got, list, same) || q.Len() != len(list) {
					rt.Fatalf("queue has %d records and Len %d, want %d", len(got), q.Len(), len(list))
				}
				got := map[string][]byte{}
				for _, k := range s.Keys("") {
					got[k], _ = s.Get(k)
				}
				if !maps.EqualFunc(got, keys, bytes.Equal) {
					rt.Fatalf("keys are %q", s.Keys(""))
				}
			},
		})
	})
}
