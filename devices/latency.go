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
	switch gap := l.due - l.early; {
	case l.unlikely:
	case !l.known:
		return max(l.early, l.due/2) // the times are borrowed, so neither is sure
	case gap > max(l.due/32, leastPause):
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

const noMiss time.Duration = -1

// learn takes the last time at which the mapping was found busy, that of the
// question which found it ended, and how long that then waited for the line.
func (l *latency) learn(missed, ended, queued time.Duration) {
	// One slow answer must not hold up the next several.
	switch most := 2*l.due + 100*time.Millisecond; {
	case l.unlikely:
		return // we asked too rarely to learn anything
	case missed == noMiss && queued > max(ended/16, leastPause):
		return // on a free line it might have come too early
	case missed == noMiss && !l.known:
		l.early, l.due = 0, ended
	case missed == noMiss:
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
			ls[i] = latency{early: neighbours[i].early, due: neighbours[i].due}
		}
		ls[i].unlikely = silent
	}
	return ls
}

// seed passes on what a device's first mapping taught, for the next new device.
// It stays near the quickest, since asking too late teaches little.
func (ls latencies) seed(before, after latencies) latencies {
	for i := range ls {
		switch l, taught := &ls[i], after[i]; {
		case before[i].known || !taught.known:
		case !l.known || taught.due <= l.due:
			*l = taught
		default:
			l.early += (taught.early - l.early) / 16
			l.due += (taught.due - l.due) / 16
		}
	}
	return ls
}
