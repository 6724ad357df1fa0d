package outbox

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan"
)

var (
	taipei  = time.FixedZone("", 8*3600)
	evening = time.Date(2026, 6, 21, 18, 30, 0, 0, taipei)
)

// A box is an outbox on a disk that can fill up and lose power.
type box struct {
	*Outbox
	t     *testing.T
	dir   string
	opts  Options
	store *store.Store
	full  atomic.Bool
}

func simulate(t *testing.T, maxBytes int64, now time.Time, test func(*testing.T, *box)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		b := &box{t: t, dir: t.TempDir(), opts: Options{MaxBytes: maxBytes, Clock: clock.At(now), Location: taipei}}
		b.boot()
		test(t, b)
	})
}

func (b *box) boot() {
	s, err := store.Open(b.dir, store.Options{NoSync: true, Fault: func() error {
		if b.full.Load() {
			return syscall.ENOSPC
		}
		return nil
	}})
	b.must(err)
	o := New(s, b.opts)
	b.store, b.Outbox = s, o
	b.t.Cleanup(func() { o.Close(); _ = s.Close() })
}

// powerCut starts again from what the disk holds now, with a clock that reads now.
func (b *box) powerCut(now time.Time) {
	synctest.Wait()
	left := filepath.Join(b.t.TempDir(), "data")
	b.must(os.CopyFS(left, os.DirFS(b.dir)))
	b.dir, b.opts.Clock = left, clock.At(now)
	b.full.Store(false)
	b.boot()
}

func (b *box) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func alarms(n int) []wan.Update {
	return slices.Repeat([]wan.Update{{Device: 0xA1, Endpoint: 2, Cluster: 152, Attrs: tables.Attrs{"COUNT": tables.Number(7)}}}, n)
}

func (b *box) all(stream wan.Stream) []wan.Update { return b.Peek(stream, 0, 1<<20) }

func (b *box) wantSeqs(stream wan.Stream, want ...uint64) {
	b.t.Helper()
	var got []uint64
	for _, u := range b.all(stream) {
		got = append(got, u.Seq)
	}
	if !slices.Equal(got, want) {
		b.t.Errorf("%v has %v, want %v", stream, got, want)
	}
}

func TestAnUpdateComesOutAsItWentIn(t *testing.T) {
	simulate(t, 0, evening, func(t *testing.T, b *box) {
		b.must(b.Events([]wan.Update{
			{Time: evening.Add(-1500 * time.Millisecond).UTC(), Device: 0xA1, Endpoint: 2, Cluster: 151,
				Attrs: tables.Attrs{"TEMP": tables.List(tables.Number(22.5), tables.Value{})}},
			{Module: "電力線", Group: "街", Attrs: tables.Attrs{"EVT": tables.Number(404)}},
		}))
		epoch := b.store.Epoch()
		b.powerCut(evening)
		var got []string
		for _, u := range b.all(wan.Events) {
			text, _ := u.MarshalJSON()
			got = append(got, strings.Replace(string(text), epoch, "E", 1))
		}
		want := []string{
			`{"msg":"GUPD.IND","time":"2026-06-21T18:29:58.500+08:00","epoch":"E","seq":1,"device":"00000000000000A1","endpoint":2,"cluster":151,"attrs":{"TEMP":[22.5,null]}}`,
			`{"msg":"GUPD.IND","time":"2026-06-21T18:30:00+08:00","epoch":"E","seq":2,"device":"gateway","endpoint":0,"cluster":0,"module":"電力線","group":"街","attrs":{"EVT":404}}`,
		}
		if !slices.Equal(got, want) {
			t.Errorf("\n got %s\nwant %s", got, want)
		}
	})
}

func TestEachStreamIsNumberedOnAfterItWasEmptied(t *testing.T) {
	simulate(t, 0, evening, func(_ *testing.T, b *box) {
		b.must(b.Events(alarms(2)))
		b.must(b.Readings(alarms(1)))
		<-b.Ready()
		b.wantSeqs(wan.Events, 1, 2) // looking removes nothing
		b.Remove(wan.Events, 1)
		b.Remove(wan.Events, 2)
		time.Sleep(3 * time.Second)
		b.powerCut(evening)
		b.must(b.Events(alarms(1)))
		b.must(b.Readings(alarms(1)))
		b.wantSeqs(wan.Events, 3)
		b.wantSeqs(wan.Readings, 1, 2)
	})
}

func TestAnEventAndItsPositionAreKeptOrLostTogether(t *testing.T) {
	simulate(t, 0, evening, func(t *testing.T, b *box) {
		at := func(s string) store.Entry { return store.Entry{Key: "position", Value: []byte(s)} }
		b.must(b.Events(alarms(1), at("first")))
		huge := []wan.Update{alarms(1)[0], {Module: strings.Repeat("x", store.MaxValueBytes)}}
		if err := b.Events(huge, at("refused")); !errors.Is(err, store.ErrTooLarge) {
			t.Errorf("a huge event gave %v", err)
		}
		b.wantSeqs(wan.Events, 1)
		b.full.Store(true)
		b.must(b.Events(alarms(1), at("in memory")))
		unwritten := b.all(wan.Events)[1]

		b.powerCut(evening)
		b.wantSeqs(wan.Events, 1)
		if position, _ := b.store.Get("position"); string(position) != "first" {
			t.Errorf("the position is %q", position)
		}
		b.must(b.Events(alarms(1)))
		if next := b.all(wan.Events)[1]; next.Seq == unwritten.Seq && next.Epoch == unwritten.Epoch {
			t.Errorf("two events are %s/%d, so a server would drop the second", next.Epoch, next.Seq)
		}
	})
}

// reported adds up what the outbox has said that it dropped.
func (b *box) reported() (events, readings, reports int) {
	for _, u := range b.all(wan.Events) {
		if e, ok := u.Attrs["DROPPED.EVENTS"].Number(); ok {
			r, _ := u.Attrs["DROPPED.READINGS"].Number()
			events, readings, reports = events+int(e), readings+int(r), reports+1
		}
	}
	return events, readings, reports
}

func TestAFullOutboxDropsTheOldestReadingsFirstAndSaysSo(t *testing.T) {
	const size, rounds = 16 << 10, 40
	simulate(t, size, evening, func(t *testing.T, b *box) {
		b.must(b.Events(alarms(20)))
		for range rounds {
			b.must(b.Readings(alarms(25)))
			time.Sleep(15 * time.Minute)
		}
		left := b.all(wan.Readings)
		events, readings, reports := b.reported()
		if events != 0 || readings != int(left[0].Seq)-1 || readings+len(left) != 25*rounds || reports > rounds/4+1 {
			t.Errorf("%d readings are left from %d on; %d reports tell of %d readings and %d events", len(left), left[0].Seq, reports, readings, events)
		}
		if first := b.all(wan.Events)[0]; first.Seq != 1 {
			t.Errorf("the first event is %d", first.Seq)
		}
		if used := b.queues[wan.Events].Bytes() + b.queues[wan.Readings].Bytes(); used > size+200 || used < size-400 {
			t.Errorf("%d bytes are in use", used)
		}

		b.must(b.Events(alarms(500)))
		time.Sleep(time.Minute)
		b.wantSeqs(wan.Readings)
		if events, _, _ := b.reported(); events == 0 || events != int(b.all(wan.Events)[0].Seq)-1 {
			t.Errorf("%d events are reported as dropped, and the first left is %d", events, b.all(wan.Events)[0].Seq)
		}
	})
}

func TestAnUnreadableRecordIsReportedAndBlocksNothing(t *testing.T) {
	simulate(t, 0, evening, func(t *testing.T, b *box) {
		b.must(b.queues[wan.Readings].Append([][]byte{[]byte("{")}))
		b.must(b.Readings(alarms(1)))
		if got := b.Peek(wan.Readings, 0, 1); len(got) != 1 || got[0].Seq != 2 {
			t.Errorf("got %+v", got)
		}
		if _, readings, _ := b.reported(); readings != 1 {
			t.Errorf("%d are reported", readings)
		}
	})
}

func TestTheDefaultSizeHoldsThirtyDaysOfACabinet(t *testing.T) {
	simulate(t, 0, evening, func(t *testing.T, b *box) {
		lamp := tables.Attrs{}
		for name, v := range map[string]float64{
			"SMPL": 60, "V": 220.5, "A": 0.7, "PF": 95, "W": 149.95, "KWH": 12345.67, "SKWH": 12345.67,
			"VA": 157.85, "VAR": -49.25, "KVAH": 12995.44, "KVARH": 4057.82, "HZ": 59.9, "HOUR": 43800,
		} {
			lamp[name] = tables.Number(v)
		}
		b.must(b.Readings([]wan.Update{{Device: 0x00124B0000000001, Endpoint: 2, Cluster: 101, Attrs: lamp}}))
		if need := b.queues[wan.Readings].Bytes() * 250 * 96 * 30; need > DefaultMaxBytes {
			t.Errorf("250 lamps need %d MiB", need>>20)
		}
	})
}

func (b *box) wantTimes(want ...string) {
	b.t.Helper()
	var got []string
	for _, u := range b.all(wan.Readings) {
		got = append(got, fmt.Sprint(u.Time.Format("2006 15:04"), map[bool]string{true: "?"}[u.Unsure]))
	}
	if !slices.Equal(got, want) {
		b.t.Errorf("times are %q, want %q", got, want)
	}
}

func TestRecordsFromBeforeTheClockWasRightGetTheirTrueTime(t *testing.T) {
	simulate(t, 0, time.Unix(0, 0), func(_ *testing.T, b *box) {
		b.must(b.Readings(alarms(1)))
		time.Sleep(time.Minute)
		b.wantTimes("1970 08:00?")

		b.powerCut(time.Unix(0, 0)) // so the first never learns its time
		b.must(b.Readings(alarms(1)))
		time.Sleep(10 * time.Minute)
		straddling := []wan.Update{{Time: b.opts.Clock.Now()}}
		time.Sleep(time.Minute)
		b.opts.Clock.Step(evening)
		b.must(b.Readings(straddling))
		time.Sleep(recheck + time.Second)

		b.powerCut(time.Unix(0, 0))
		b.wantTimes("1970 08:00?", "2026 18:19", "2026 18:29")
	})
}

func TestAClockThatGoesWrongMidRunNeverPassesForRight(t *testing.T) {
	simulate(t, 0, evening, func(_ *testing.T, b *box) {
		wall := b.opts.Clock
		before := []wan.Update{{Time: wall.Now()}}
		wall.Step(time.Unix(0, 0))
		unseen := []wan.Update{{Time: wall.Now()}}
		wall.Step(evening)
		b.must(b.Readings(unseen))

		wall.Step(time.Unix(1e6, 0))
		b.must(b.Readings(before))
		time.Sleep(time.Minute)
		b.must(b.Readings(alarms(1)))
		time.Sleep(time.Minute)
		wall.Step(evening.Add(2 * time.Minute))
		b.wantTimes("1970 08:00?", "2026 18:30?", "2026 18:31")
	})
}
