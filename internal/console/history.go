package console

import (
	"encoding/binary"
	"sync"
	"time"

	"lampgate/internal/console/api"
	"lampgate/internal/store"
)

const (
	slotTime = 5 * time.Minute
	daySlots = int(24 * time.Hour / slotTime)
	// saveEvery is what a power cut can take from the chart. It costs 96 commits a day at most.
	saveEvery  = 15 * time.Minute
	historyKey = "console/power"
)

// A History is the cabinet's power over the last day, as a mean for each five
// minutes. It has a fixed size, 2.3 kB in the store, and is safe for concurrent use.
type History struct {
	store *store.Store

	mu      sync.Mutex
	slots   [daySlots]slot
	current uint32 // the number of the slot that samples counts for
	samples int
	saved   time.Time // on the monotonic clock
	unsaved bool
}

// A slot says which five minutes it is for, so that what is left from an earlier
// day, or from a clock that has since stepped, is never shown at the wrong time.
type slot struct {
	Number uint32 // since 1970; 0 if unused
	Watts  float32
}

func slotAt(t time.Time) uint32 { return uint32(max(t.Unix(), 0) / int64(slotTime.Seconds())) }

// NewHistory returns the history that s holds, or an empty one.
func NewHistory(s *store.Store) *History {
	h := &History{store: s, saved: time.Now()}
	if saved, _ := s.Get(historyKey); len(saved) == binary.Size(h.slots) {
		_, _ = binary.Decode(saved, binary.BigEndian, &h.slots) // the size is right
	}
	return h
}

// Add counts a sample, which was read at a time of day that is to be believed.
func (h *History) Add(at time.Time, watts float64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	number := slotAt(at)
	s := &h.slots[number%uint32(daySlots)]
	if number != h.current {
		h.current, h.samples, *s = number, 0, slot{Number: number}
	}
	h.samples++
	s.Watts += (float32(watts) - s.Watts) / float32(h.samples)
	if h.unsaved = true; time.Since(h.saved) >= saveEvery {
		h.save()
	}
}

// Save hands the store what it does not have yet. Call it before the store is closed.
func (h *History) Save() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.unsaved {
		h.save()
	}
}

func (h *History) save() {
	value, _ := binary.Append(nil, binary.BigEndian, h.slots) // of fixed size
	h.store.PutLater(historyKey, value)
	h.saved, h.unsaved = time.Now(), false
}

// Day returns the 24 hours up to now.
func (h *History) Day(now time.Time) api.Day {
	h.mu.Lock()
	defer h.mu.Unlock()
	day := api.Day{
		From:  now.Truncate(slotTime).Add(slotTime - 24*time.Hour),
		Step:  int(slotTime.Seconds()),
		Watts: make([]*float32, daySlots),
	}
	for i := range day.Watts {
		number := slotAt(day.From.Add(time.Duration(i) * slotTime))
		if s := h.slots[number%uint32(daySlots)]; s.Number == number && number != 0 {
			day.Watts[i] = &s.Watts
		}
	}
	return day
}
