package mqtt

import (
	"cmp"
	"context"
	"encoding/json"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"lampgate/wan"
)

// A class of messages has a window of its own, or shares the bulk window.
type class uint8

const (
	classStatus class = iota
	classReply
	classEvent
	classBulk // retained topics, and after them readings
	classes
)

const (
	urgentWindow = 16

	minWindow = 2
	maxWindow = 64
	// maxQueueing is how long an alarm may wait behind bulk that is on its way.
	maxQueueing = 100 * time.Millisecond

	// markerEvery bounds what is sent again because the marker is old.
	markerEvery  = 256
	markerPeriod = time.Minute

	// clockWait holds back readings of unsure time. The connection that lets
	// them out usually sets the clock too, a few seconds later.
	clockWait = time.Minute
)

// A window is the number of bulk messages that may be unacknowledged. It grows
// while more of them cause no delay, so it fills a fast link with a long round
// trip, and is at its least on a slow one.
type window struct {
	size    int
	fastest time.Duration // round trip
	changed time.Time
}

// observe takes the acknowledgement of a message that was sent at that time.
func (w *window) observe(sent time.Time, full bool) {
	roundTrip := time.Since(sent)
	if w.fastest == 0 || roundTrip < w.fastest {
		w.fastest = max(roundTrip, 1)
	}
	step := max(w.size/4, 1)
	switch queueing := roundTrip - w.fastest; {
	case sent.Before(w.changed): // it says nothing about the present size
	case queueing > maxQueueing:
		w.size, w.changed = max(w.size-step, minWindow), time.Now()
	case queueing < maxQueueing/2 && full:
		w.size, w.changed = min(w.size+step, maxWindow), time.Now()
	}
}

// A message is something to publish, and what to do once its fate is known.
type message struct {
	topic   string // without the root
	payload []byte
	retain  bool
	acked   func()
	retry   func(suspect bool) // nil if it needs no putting back
}

func (m message) lost(suspect bool) {
	if m.retry != nil {
		m.retry(suspect)
	}
}

// A flight is a message that awaits its acknowledgement.
type flight struct {
	message
	class class
	token paho.Token
	sent  time.Time
}

// fill sends what the windows allow, the most urgent first.
func (s *session) fill() {
	s.sendUrgent()
	room := func() int { return s.window.size - s.flying[classBulk] }
	for room() > 0 {
		m, ok := s.retained.next()
		if ok {
			s.publish(classBulk, m)
		}
		if n := s.retained.unmarked(); s.synced && (n >= markerEvery || n > 0 && !ok && time.Since(s.markedAt) >= markerPeriod) {
			s.markedAt = time.Now()
			s.publish(classBulk, s.retained.mark())
		}
		if !ok {
			break
		}
	}
	if s.flying[classEvent] < urgentWindow && s.flying[classReply] < urgentWindow { // or more of those are waiting
		s.sendStored(classBulk, wan.Readings, room())
	}
}

func (s *session) sendUrgent() {
	s.sendStored(classEvent, wan.Events, urgentWindow-s.flying[classEvent])
	for s.flying[classReply] < urgentWindow {
		m, ok := s.requests.nextReply()
		if !ok {
			break
		}
		s.publish(classReply, m)
	}
}

func (s *session) sendStored(c class, stream wan.Stream, room int) {
	if room <= 0 {
		return
	}
	if s.flying[c] == 0 { // a disk that has recovered may hold older ones
		s.cursor[stream] = 0
	}
	for _, u := range s.cfg.Outbox.Peek(stream, s.cursor[stream], room) {
		if stream == wan.Readings && u.Unsure && !s.cfg.Clock.Good() && time.Since(s.began) < clockWait {
			return
		}
		seq := u.Seq
		s.cursor[stream] = seq
		s.publish(c, message{topic: stream.String(), payload: encode(u), acked: func() { s.cfg.Outbox.Remove(stream, seq) }})
	}
}

// encode is for updates and lists, which hold nothing that JSON cannot.
func encode(m json.Marshaler) []byte {
	payload, _ := m.MarshalJSON()
	return payload
}

func (s *session) publishStatus(status string) {
	s.publish(classStatus, message{topic: statusTopic, payload: []byte(status), retain: true})
}

func (s *session) publish(c class, m message) {
	s.flights = append(s.flights, flight{m, c, s.client.Publish(s.root+m.topic, qos, m.retain, m.payload), time.Now()})
	s.flying[c]++
	s.bytes += len(m.payload)
}

func (s *session) oldestDone() <-chan struct{} {
	if len(s.flights) == 0 {
		return nil
	}
	return s.flights[0].token.Done()
}

func (s *session) oldestAcked() bool {
	select {
	case <-s.oldestDone():
		return s.flights[0].token.Error() == nil
	default:
		return false
	}
}

// land completes the oldest flight, whose token is done.
func (s *session) land() error {
	f := s.flights[0]
	if err := f.token.Error(); err != nil {
		return cmp.Or(context.Cause(s.wire.ended), err)
	}
	s.ackedAt = time.Now()
	s.window.observe(f.sent, s.flying[classBulk] >= s.window.size)
	s.flights[0] = flight{}
	s.flights = s.flights[1:]
	s.flying[f.class]--
	s.bytes -= len(f.payload)
	s.counts.published.Add(1)
	if f.acked != nil {
		f.acked()
	}
	return nil
}
