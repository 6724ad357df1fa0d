package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	bolt "go.etcd.io/bbolt"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func content(t *testing.T, dir string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, FileName))
	must(t, err)
	return data
}

func valueOf(seq uint64) []byte { return bytes.Repeat(fmt.Append(nil, seq, " "), 60) }

// fill adds n records to the queue "q", and sets the key "last" with each batch.
func fill(t *testing.T, s *Store, n uint64) *Queue {
	t.Helper()
	q := s.Queue("q", Limit{})
	for end := q.next + n; q.next < end; {
		var values [][]byte
		for seq := q.next; seq < min(q.next+100, end); seq++ {
			values = append(values, valueOf(seq))
		}
		if err := q.Append(values, Entry{"last", fmt.Append(nil, q.next+uint64(len(values))-1)}); !errors.Is(err, ErrNotDurable) {
			must(t, err)
		}
	}
	return q
}

func TestANewerFormatIsRefusedAndLeftUntouched(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		db, err := bolt.Open(filepath.Join(dir, FileName), 0o600, &bolt.Options{PageSize: 4096, NoSync: true})
		must(t, err)
		must(t, db.Update(func(tx *bolt.Tx) error {
			future, _ := tx.CreateBucket([]byte("a"))
			must(t, future.Put([]byte("something"), []byte("that this release would take for damage")))
			return put(tx, "m", []byte("mformat"), []byte{0, 0, 0, 0, 0, 0, 0, Format + 1})
		}))
		must(t, db.Close())
		before := content(t, dir)

		s := open(t, dir, Options{})
		if q := fill(t, s, 3); q.Len() != 3 {
			t.Errorf("memory holds %d records", q.Len())
		}
		time.Sleep(time.Hour)
		if h := s.Health(); !errors.Is(h.Err, ErrNewer) || !strings.Contains(h.String(), "has format 2 and this release reads up to 1") {
			t.Errorf("health: %v", h)
		}
		_ = s.Close()
		if files, _ := os.ReadDir(dir); len(files) != 1 || !bytes.Equal(content(t, dir), before) {
			t.Errorf("the folder was changed: %v", files)
		}
	})
}

func TestASecondStoreLeavesTheFirstAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		first := open(t, dir, Options{})
		fill(t, first, 3)
		before := content(t, dir)
		second := open(t, dir, Options{})
		fill(t, second, 5)
		if err := second.Health().Err; !errors.Is(err, ErrLocked) || second.Epoch() == first.Epoch() {
			t.Errorf("the second has %v and epoch %s", err, second.Epoch())
		}
		_ = second.Close()
		if !bytes.Equal(content(t, dir), before) || !first.Health().OK() {
			t.Errorf("the file changed, or the first has %v", first.Health())
		}
	})
}

func TestDamageIsReportedAndNeverYieldsAWrongRecord(t *testing.T) {
	const records = 300
	dir := t.TempDir()
	s := open(t, dir, Options{})
	fill(t, s, records)
	epoch, used := s.Epoch(), int(s.file.mapped)
	must(t, s.Close())
	sound := content(t, dir)

	for seed := range uint64(60) {
		random, data := rand.New(rand.NewPCG(seed, 0)), bytes.Clone(sound)
		at, least := random.IntN(used), records-40
		switch page := data[at/pageSize*pageSize:][:pageSize]; seed % 4 {
		case 0:
			data, least = data[:at], 0
		case 1:
			data[at] ^= 1 << random.IntN(8)
		case 2:
			page[random.IntN(64)] ^= 1 << random.IntN(8) // where the counts and pointers are
		case 3:
			_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(page)
		}
		if at < 2*pageSize {
			least = min(least, records-100) // a lost header may take the last commit with it
		}
		dir := t.TempDir()
		must(t, os.WriteFile(filepath.Join(dir, FileName), data, 0o600))
		s := open(t, dir, Options{})
		items, h := s.Queue("q", Limit{}).Peek(0, 2*records), s.Health()
		for i, item := range items {
			if !bytes.Equal(item.Value, valueOf(item.Seq)) || item.Epoch != epoch || i > 0 && item.Seq <= items[i-1].Seq {
				t.Fatalf("seed %d: record %d is wrong", seed, item.Seq)
			}
		}
		aside, _ := os.ReadFile(h.SetAside)
		switch {
		case h.Err != nil || len(items) < least:
			t.Errorf("seed %d: %d records are left; %v", seed, len(items), h)
		case h.Damage == nil && len(items) != records:
			t.Errorf("seed %d: %d records were lost in silence", seed, records-len(items))
		case h.Damage != nil && (!bytes.Equal(aside, data) || s.Epoch() == epoch):
			t.Errorf("seed %d: the file was not set aside, or its numbers may be used again", seed)
		}
		fill(t, s, 1)
		must(t, s.Close())
		if again := open(t, dir, Options{}); !again.Health().OK() || again.Queue("q", Limit{}).Len() != len(items)+1 {
			t.Errorf("seed %d: after a restart: %v", seed, again.Health())
		}
	}
}

func TestAFileThatIsHarmedWhileOpenIsReplaced(t *testing.T) {
	for name, harm := range map[string]func(string) error{
		"deleted":   os.Remove,
		"cut short": func(path string) error { return os.Truncate(path, 3*pageSize) },
		"emptied":   func(path string) error { return os.Truncate(path, 0) },
	} {
		for _, readFirst := range []bool{false, true} {
			dir := t.TempDir()
			s := open(t, dir, Options{})
			q := fill(t, s, 200)
			must(t, harm(s.path()))
			if readFirst {
				q.Peek(0, 200)
			}
			fill(t, s, 1)
			if h := s.Health(); h.Damage == nil || h.Err != nil || int(q.Dropped())+q.Len() != 201 {
				t.Errorf("%s: %v; %d dropped and %d left", name, h, q.Dropped(), q.Len())
			}
			must(t, s.Close())
			s = open(t, dir, Options{})
			if last, _ := s.Get("last"); string(last) != "201" || len(s.Queue("q", Limit{}).Peek(200, 9)) != 1 {
				t.Errorf("%s: the key is %q after a restart, or the record is missing", name, last)
			}
		}
	}
}

func TestAFullDiskIsBridgedInBoundedMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, d := t.TempDir(), new(disk)
		s := open(t, dir, Options{Fault: d.fault, MaxMemory: 32 << 10})
		told := make(chan Health, 8)
		s.Watch(func(h Health) { told <- h })
		fill(t, s, 10)
		d.full.Store(true)
		alarms := s.Queue("alarms", Limit{})
		if err := alarms.Append([][]byte{{1}}); !errors.Is(err, ErrNotDurable) {
			t.Errorf("got %v", err)
		}
		q := fill(t, s, 1000)
		if h := <-told; h.Err == nil || q.freshBytes > 32<<10 || alarms.Len() != 1 || int(q.Dropped())+q.Len() != 1010 {
			t.Errorf("%v, with %d bytes in memory and %d alarms", h, q.freshBytes, alarms.Len())
		}

		d.full.Store(false)
		if h := <-told; !h.OK() {
			t.Errorf("afterwards: %v", h)
		}
		left := q.Len()
		must(t, s.Close())
		if items := open(t, dir, Options{}).Queue("q", Limit{}).Peek(0, 1010); len(items) != left || items[0].Seq != 1 || items[left-1].Seq != 1010 {
			t.Errorf("%d of %d records were written", len(items), left)
		}
	})
}

func TestTheFileStaysBoundedAndShrinksAfterABacklog(t *testing.T) {
	s := open(t, t.TempDir(), Options{MaxBytes: 5 << 20})
	precious := s.Queue("precious", Limit{})
	must(t, precious.Append([][]byte{{1}}))
	q := s.Queue("q", Limit{Expendable: true})
	for range 60 {
		must(t, q.Append([][]byte{make([]byte, 200<<10)}))
	}
	if size := s.Health().FileBytes; size > 8<<20 || q.Bytes() > 5<<20 || precious.Len() != 1 {
		t.Errorf("the file has %d bytes, the queue %d", size, q.Bytes())
	}
	q.Trim(0)
	must(t, s.Flush())
	if h := s.Health(); h.FileBytes > 2<<20 || !h.OK() || len(precious.Peek(0, 9)) != 1 {
		t.Errorf("%d bytes are left; %v", h.FileBytes, h)
	}
}

func TestDeferredChangesShareOneCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, t.TempDir(), Options{})
		q := fill(t, s, 100)
		before := s.Health().Commits
		for seq := range uint64(100) {
			q.Remove(seq + 1)
			s.PutLater("k", valueOf(seq))
			time.Sleep(100 * time.Millisecond)
		}
		time.Sleep(24 * time.Hour)
		if n := s.Health().Commits - before; n != 1 {
			t.Errorf("%d commits", n)
		}
	})
}
