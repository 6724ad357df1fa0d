package devices

import (
	"time"

	"lampgate/fieldproto"
)

// A latency learns how long a device's mappings take. All that we can see is
// whether one has ended when we ask. So it keeps a time that was too early and
// one that was not, and halves the gap between them until it is small. Then it
// lets the gap reopen, faster and faster, in case the device has become quicker.
type latency struct {
	early, due time.Duration
	hits       uint8 // first questions in a row that found the mapping ended
	known      bool
	unlikely   bool // the device will probably not answer at all
}

// leastPause is the least time between two questions, and a gap too small to matter.
const leastPause = 4 * time.Millisecond

// first returns when to ask first.
func (l *latency) first() time.Duration {
	if gap := l.due - l.early; gap > max(l.due/32, leastPause) && !l.unlikely {
		return l.early + gap/2
	}
	return l.due
}

// after returns when to ask after a question that came too early. Past the due
// time the pause is a small part of the delay, and grows with it. A device that
// is unlikely to answer is asked rarely, to leave the line to the others.
func (l *latency) after(asked time.Duration) time.Duration {
	if asked < l.due {
		return l.due
	}
	pause := min(max(asked-l.due, asked/32), asked/4)
	if l.unlikely {
		pause = asked
	}
	return asked + min(max(pause, 2*leastPause), time.Second)
}

// learn takes the times of the question that found the mapping ended, and of
// the one before, which is negative if there was none.
func (l *latency) learn(missed, ended time.Duration) {
	// One slow answer must not hold up the next several.
	switch most := 2*l.due + 100*time.Millisecond; {
	case l.unlikely:
		return // we asked too rarely to learn anything
	case missed < 0:
		const slowest, fastest = 11, 1 // by 1/2048 at first, by half at most
		l.due = l.first()
		l.early = max(l.early-l.due>>(slowest-l.hits), 0)
		l.hits = min(l.hits+1, slowest-fastest)
	case missed < l.due:
		l.early, l.hits = missed, 0
	case l.known && ended > most:
		l.early, l.due, l.hits = l.due, most, 0
	default:
		l.early, l.due, l.hits = missed, ended, 0
	}
	l.known = true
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
func (ls latencies) or(neighbours latencies, silent bool) latencies {
	for i := range ls {
		if !ls[i].known {
			ls[i] = neighbours[i]
			ls[i].known = false
		}
		ls[i].unlikely = silent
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
