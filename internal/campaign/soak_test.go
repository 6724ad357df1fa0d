package campaign

import (
	"os"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

type usage struct{ goroutines, descriptors, heapKB int }

// usage is the least of several looks, which leaves out the work in hand.
func (b *box) usage() usage {
	b.sleep(pick(time.Minute, 11*time.Minute)) // the history of requests fills up again
	var least usage
	for i := range 4 {
		b.sleep(7 * time.Second)
		synctest.Wait()
		b.forget()
		runtime.GC()
		var mem runtime.MemStats
		runtime.ReadMemStats(&mem)
		open, _ := os.ReadDir("/dev/fd") // none where there is no such folder
		now := usage{runtime.NumGoroutine(), len(open), int(mem.HeapAlloc >> 10)}
		if i == 0 {
			least = now
		}
		least = usage{min(least.goroutines, now.goroutines), min(least.descriptors, now.descriptors), min(least.heapKB, now.heapKB)}
	}
	return least
}

// One gateway lives through the faults again and again. The ledger is emptied
// before each look, or its own growth would be all that shows.
func TestSoak(t *testing.T) {
	simulate(t, *seed, usual, func(b *box) {
		b.start()
		soak := func(n int) usage {
			for i := range n {
				if f := passing[i%len(passing)]; f.name != "power cuts" {
					f.play(b)
				}
			}
			return b.usage()
		}
		before, began := soak(pick(0, len(passing))), b.now()
		after := soak(pick(7, 20*len(passing)))
		t.Logf("over %v: from %+v to %+v", b.now().Sub(began).Round(time.Minute), before, after)
		if after.goroutines > before.goroutines || after.descriptors > before.descriptors || after.heapKB > before.heapKB+256 {
			t.Error("something grows")
		}
	})
}
