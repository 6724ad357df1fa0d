package devices

import (
	"time"

	"lampgate/fieldproto"
)

// A latency learns how long a device's mappings take. All that we can see is
// whether one has ended when we ask. So the estimate creeps down, faster and
// faster, until a question comes too early, and then restarts from the first
// that did not.
type latency struct {
	due   time.Duration
	hits  uint8 // first questions in a row that found the mapping ended
	known bool
}

func (l *latency) learn(waited time.Duration, misses int) {
	if misses > 0 {
		*l = latency{due: waited, known: true}
		return
	}
	const slowest, fastest = 8, 1 // by 1/256 at first, by half at most
	l.due -= l.due >> (slowest - l.hits)
	l.hits, l.known = min(l.hits+1, slowest-fastest), true
}

// askAgain returns the pause after a question that came too early: a small
// part of the time so far, growing to a quarter of it.
func askAgain(waited time.Duration, misses int) time.Duration {
	return min(max(waited>>max(5-misses, 2), 10*time.Millisecond), time.Second)
}

// latencies keeps apart the mappings that fit one field transfer, and those that do not.
type latencies [2]latency

func (ls *latencies) of(m fieldproto.Mapping, atomic int) *latency {
	if int(m.Size) > atomic {
		return &ls[1]
	}
	return &ls[0]
}

// or fills in what is not known of a device from what is known of its neighbours.
func (ls latencies) or(neighbours latencies) latencies {
	for i := range ls {
		if !ls[i].known {
			ls[i] = neighbours[i]
			ls[i].known = false
		}
	}
	return ls
}

// seed passes on what a device's first mapping taught, for the next new device.
func (ls latencies) seed(before, after latencies) latencies {
	for i := range ls {
		if !before[i].known && after[i].known {
			ls[i] = after[i]
		}
	}
	return ls
}
