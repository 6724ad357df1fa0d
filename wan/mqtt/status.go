package mqtt

import (
	"sync/atomic"
	"time"

	"lampgate/wan"
)

// Status describes a Link. It holds no secret. Counts are since New.
type Status struct {
	Connected bool      `json:"connected"`
	Listening bool      `json:"listening"`            // the broker has granted the subscriptions to requests
	Broker    string    `json:"broker"`               // the one in use or tried last: scheme, host and port
	Since     time.Time `json:"since,omitzero"`       // when Connected last changed
	LastError string    `json:"last_error,omitempty"` // why it is not connected or not listening

	// What the broker has yet to acknowledge.
	Replies  int `json:"replies"`
	Events   int `json:"events"`
	States   int `json:"states"` // with device lists, and topics to clear
	Readings int `json:"readings"`

	DroppedEvents   uint64 `json:"dropped_events"`
	DroppedReadings uint64 `json:"dropped_readings"`

	Connects  uint64 `json:"connects"`
	Published uint64 `json:"published"` // and acknowledged
	Requests  uint64 `json:"requests"`
	Refused   uint64 `json:"refused"`   // answered with an error and not started
	Repeated  uint64 `json:"repeated"`  // given an earlier request's answer
	Discarded uint64 `json:"discarded"` // not answered

	// With TLS and WebSocket, but without the headers of TCP and IP.
	BytesSent     uint64 `json:"bytes_sent"`
	BytesReceived uint64 `json:"bytes_received"`
}

type counts struct {
	published, requests, refused, repeated, discarded, sent, received atomic.Uint64
}

// Status returns the link's state now.
func (l *Link) Status() Status {
	l.mu.Lock()
	s := l.state
	l.mu.Unlock()
	s.Replies, s.States = l.requests.backlog(), l.retained.backlog()
	s.Events, s.DroppedEvents = l.cfg.Outbox.Backlog(wan.Events)
	s.Readings, s.DroppedReadings = l.cfg.Outbox.Backlog(wan.Readings)
	c := &l.counts
	s.Published, s.Requests = c.published.Load(), c.requests.Load()
	s.Refused, s.Repeated, s.Discarded = c.refused.Load(), c.repeated.Load(), c.discarded.Load()
	s.BytesSent, s.BytesReceived = c.sent.Load(), c.received.Load()
	return s
}

func (l *Link) update(change func(*Status)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	was := l.state.Connected
	if change(&l.state); l.state.Connected != was {
		l.state.Since = l.cfg.Clock.Now().In(l.cfg.Location)
	}
}
