package campaign

import (
	"encoding/json"
	"fmt"
	"hash/maphash"
	"slices"
	"strings"
	"time"

	"lampgate/tables"
)

const (
	// lag is the most by which a value's time may follow its reading at the device.
	lag = 30 * time.Second
	// skew covers the rounding of times.
	skew = time.Second
	// stepSlack is how long before a step of the clock a boundary can lie that DREAMS still reports.
	stepSlack = 12 * time.Second
)

// An update is a GUPD.IND. The ledger reads it by itself, and not with the code that wrote it.
type update struct {
	Time     time.Time
	Unsure   bool `json:"time_unsure"`
	Epoch    string
	Seq      uint64
	Device   string
	Endpoint uint8
	Cluster  tables.Cluster
	Module   string
	Attrs    tables.Attrs
}

func (u update) at() endpoint {
	address, _ := tables.ParseAddress(u.Device) // the gateway is 0
	return endpoint{address, u.Endpoint}
}

func (u update) String() string {
	return fmt.Sprintf("%s/%d %v at %s", u.Device, u.Endpoint, u.Attrs, u.Time.Format(time.RFC3339))
}

type number struct {
	epoch string
	seq   uint64
}

// A stream is one of the numbered topics.
type stream struct {
	last number
	seen map[number]uint64 // a hash of each record
}

var hashSeed = maphash.MakeSeed()

// Receive takes a message that the central server got. The topic is without the gateway's root.
func (l *Ledger) Receive(topic string, payload []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	kind, _, _ := strings.Cut(topic, "/")
	if kind == "reply" {
		l.receiveReply(payload)
	}
	if kind != "event" && kind != "reading" && kind != "state" || len(payload) == 0 {
		return
	}
	var u update
	if err := json.Unmarshal(payload, &u); err != nil {
		l.report.violate("%s is unreadable: %s", topic, payload)
		return
	}
	switch {
	case kind == "state":
		l.latest[u.at()] = u.Attrs
		l.checkValues(kind, u)
	case !l.isNew(kind, u):
	case kind == "reading":
		l.checkValues(kind, u)
		if s := l.series[u.at()]; s != nil && !u.Unsure {
			s.times = append(s.times, u.Time)
		}
	case u.Cluster == tables.TriggerAlarm && !u.Attrs["COUNT"].IsNull():
		l.receiveAlarm(u)
	default:
		l.news = append(l.news, u)
	}
}

// isNew checks a stored record's number, and reports whether it is no repeat.
func (l *Ledger) isNew(topic string, u update) bool {
	s := l.streams[topic]
	if s == nil {
		s = &stream{last: number{u.Epoch, 0}, seen: map[number]uint64{}}
		l.streams[topic] = s
	}
	n, sum := number{u.Epoch, u.Seq}, maphash.String(hashSeed, fmt.Sprint(u.at(), u.Attrs))
	if first, repeated := s.seen[n]; repeated {
		if l.report.Repeats++; first != sum {
			l.report.violate("two different records are %s %d: the second is %v", topic, u.Seq, u)
		}
		return false
	}
	switch {
	case u.Epoch != s.last.epoch && !l.everExcused(renumbered|damaged):
		l.report.violate("the epoch changed for no reason at %s %d", topic, u.Seq)
	case u.Seq <= s.last.seq && u.Epoch == s.last.epoch:
		l.report.violate("out of order: %s %d came after %d", topic, u.Seq, s.last.seq)
	case u.Seq != s.last.seq+1 && !l.everExcused(damaged):
		l.report.violate("a gap: %s %d came after %d", topic, u.Seq, s.last.seq)
	}
	s.last, s.seen[n] = n, sum
	if u.Unsure {
		if l.report.Marked++; !l.everExcused(timeless) {
			l.report.violate("%s %d is marked, though its true time was known: %v", topic, u.Seq, u)
		}
	}
	return true
}

// trueTimes returns the moments that a stamp can mean.
func (l *Ledger) trueTimes(stamp time.Time) []time.Time {
	times := []time.Time{stamp}
	for _, p := range l.excuses {
		if t := stamp.Add(-p.offset); p.offset != 0 && p.overlaps(t.Add(-skew), t.Add(stepSlack)) {
			times = append(times, t)
		}
	}
	return times
}

func (l *Ledger) checkValues(kind string, u update) {
	if u.at().Device == 0 {
		return
	}
	l.report.Values += len(u.Attrs)
	// Endpoint 0 also has the time at which ONLINE changed.
	wrong := l.unheld(u.at(), u.Attrs, time.Time{}, l.now())
	if wrong != "" {
		l.report.violate("no device held the %s %s: %v", kind, wrong, u)
	} else if !u.Unsure && u.Endpoint != 0 && !slices.ContainsFunc(l.trueTimes(u.Time), func(t time.Time) bool {
		return l.unheld(u.at(), u.Attrs, t.Add(-lag), t.Add(skew)) == ""
	}) {
		l.report.violate("a %s has a wrong time and no mark: %v", kind, u)
	}
}

func (l *Ledger) receiveAlarm(u update) {
	count, _ := u.Attrs["COUNT"].Number()
	alarms := l.alarms[u.at().Device]
	i := len(alarms) - 1
	for i >= 0 && alarms[i].count != count {
		i--
	}
	if i < 0 {
		l.report.violate("no device raised %v", u)
		return
	}
	a := alarms[i]
	switch a.received++; {
	case l.everExcused(damaged):
	case a.received > 1:
		l.report.violate("an alarm was stored twice: %v", u)
	case slices.ContainsFunc(alarms[i+1:], func(later *alarm) bool { return later.received > 0 }):
		l.report.violate("an alarm was overtaken: %v", u)
	}
	if !u.Unsure && !slices.ContainsFunc(l.trueTimes(u.Time), func(t time.Time) bool {
		return !t.Before(a.raised.Add(-skew)) && !t.After(l.now().Add(skew))
	}) {
		l.report.violate("an alarm has a wrong time and no mark: %v", u)
	}
}

// told returns how many of the gateway's own events have had that attribute, in JSON.
func (l *Ledger) told(name, value string) (n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, u := range l.news {
		if v, ok := u.Attrs[name]; ok && v.String() == value {
			n++
		}
	}
	return n
}
