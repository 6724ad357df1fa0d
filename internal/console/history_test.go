package console

import (
	"maps"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/console/api"
	"lampgate/internal/store"
)

var evening = time.Date(2026, 6, 1, 18, 0, 0, 0, time.FixedZone("", 8*3600))

func wantDay(t *testing.T, day api.Day, want map[string]float32) {
	t.Helper()
	got := map[string]float32{}
	for i, watts := range day.Watts {
		if watts != nil {
			got[day.From.Add(time.Duration(i*day.Step)*time.Second).Format("2 15:04")] = *watts
		}
	}
	if len(day.Watts) != 288 || !maps.Equal(got, want) {
		t.Errorf("%d steps with %v, want 288 with %v", len(day.Watts), got, want)
	}
}

func TestHistoryShowsMeansAndLeavesGaps(t *testing.T) {
	h := NewHistory(store.Memory())
	h.Add(evening, 100)
	h.Add(evening.Add(4*time.Minute), 300)
	h.Add(evening.Add(20*time.Minute), 0)
	wantDay(t, h.Day(evening.Add(21*time.Minute)), map[string]float32{"1 18:00": 200, "1 18:20": 0})
	wantDay(t, h.Day(evening.Add(24*time.Hour)), map[string]float32{"1 18:20": 0})
	wantDay(t, h.Day(evening.Add(48*time.Hour)), nil)

	h.Add(evening.Add(24*time.Hour), 50) // takes the place of yesterday's
	wantDay(t, h.Day(evening.Add(24*time.Hour)), map[string]float32{"1 18:20": 0, "2 18:00": 50})
}

func TestHistoryShowsNothingAtAWrongTime(t *testing.T) {
	h := NewHistory(store.Memory())
	h.Add(evening, 100)
	wantDay(t, h.Day(evening.Add(-time.Hour)), nil)
	wantDay(t, h.Day(time.Unix(60, 0)), nil)
}

func TestHistoryOutlastsARestartAtLittleCost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		open := func() *store.Store {
			s, err := store.Open(dir, store.Options{NoSync: true})
			if err != nil {
				t.Fatal(err)
			}
			return s
		}
		s := open()
		h, before := NewHistory(s), s.Health()
		now := evening
		for range 24 * 60 {
			time.Sleep(time.Minute)
			now = now.Add(time.Minute)
			h.Add(now, 2400)
		}
		after := s.Health()
		commits, written := after.Commits-before.Commits, after.WrittenBytes-before.WrittenBytes
		if t.Logf("a day: %d commits, %d bytes", commits, written); commits < 90 || commits > 96 {
			t.Errorf("%d commits in a day, want one each quarter of an hour", commits)
		}
		h.Add(now.Add(5*time.Minute), 7)
		h.Save()
		if err := s.Close(); err != nil {
			t.Fatal(err)
		}

		s = open()
		defer s.Close()
		for i, watts := range NewHistory(s).Day(now.Add(5 * time.Minute)).Watts {
			want := float32(2400)
			if i == 287 {
				want = 7
			}
			if watts == nil || *watts != want {
				t.Fatalf("step %d is not %v", i, want)
			}
		}
	})
}

func TestHistoryIgnoresAValueOfAnotherShape(t *testing.T) {
	s := store.Memory()
	s.PutLater(historyKey, []byte("short"))
	wantDay(t, NewHistory(s).Day(evening), nil)
}
