package devices

import (
	"bytes"
	"iter"
	"math"
	"slices"

	"lampgate/tables"
)

// news is what an event list holds beyond the last entry seen.
type news struct {
	entries   []tables.Event // oldest first
	last      tables.Event   // the newest entry; zero if the list is empty
	lost      int            // at least this many were dropped unseen
	restarted bool           // the module has begun to count anew
}

// nearWrap is the SEQ from which a fall to a low one, with entries lost between,
// is more likely a wrap than a restart.
const nearWrap = 0xF000

// catchUp compares an event list (7.2.4) with the last entry seen, which is
// zero if the list was empty then. It takes no more of list than it needs.
//
// The list is newest first. It shifts while it is read, so entries repeat, and
// what follows the oldest is undefined; only each entry's SEQ is trusted. SEQ
// is expected to wrap, to 0 or to 1.
func catchUp(last tables.Event, head tables.EventListHead, list iter.Seq[tables.Event]) news {
	var n news
	// LATEST is 0 after a start, and after a wrap only if we saw it coming.
	mayWrap := last.Seq > math.MaxUint16/2 || last.Seq == 0 && last != (tables.Event{})
	found, ended := false, head.Latest == 0 && !mayWrap
	for entry := range list {
		if ended = ended || blank(entry) || head.Latest == 0 && len(n.entries) == 0 && entry.Seq != 0; ended {
			break
		}
		if len(n.entries) > 0 {
			oldest := n.entries[len(n.entries)-1].Seq
			if entry.Seq-oldest <= n.entries[0].Seq-oldest+head.Cap && !follows(entry.Seq, oldest) {
				continue // pushed back by newer ones, which the next poll gets
			}
			if ended = !follows(entry.Seq, oldest) || oldest == 1 && !mayWrap; ended {
				break
			}
		}
		if found = entry == last; found {
			break
		}
		n.entries = append(n.entries, entry)
		n.restarted = n.restarted || entry.Seq == last.Seq && last != (tables.Event{})
		if ended = entry.Seq == 1 && !mayWrap; ended {
			break
		}
	}
	slices.Reverse(n.entries)
	if len(n.entries) == 0 {
		if found {
			n.last = last
		}
		n.restarted = !found && last != (tables.Event{})
		return n
	}
	n.last = n.entries[len(n.entries)-1]
	first := n.entries[0].Seq
	switch gap := first - last.Seq - 1; {
	case found:
	case last == (tables.Event{}):
		n.lost = int(gap)
	case n.restarted, ended && first == 1, gap > math.MaxUint16/2, first < last.Seq && last.Seq < nearWrap:
		n.restarted, n.lost = true, max(int(first)-1, 0)
	default:
		n.lost = int(gap) // one too many across a wrap to 1, which is better than a silent loss
	}
	return n
}

// follows reports whether next is the SEQ after seq.
func follows(seq, next uint16) bool { return seq+1 == next || seq == math.MaxUint16 && next == 1 }

// blank reports whether an entry is cleared RAM or erased flash.
func blank(entry tables.Event) bool {
	b := entry.Bytes()
	return (b[0] == 0x00 || b[0] == 0xFF) && bytes.Count(b, b[:1]) == len(b)
}
