package mqtt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
)

const (
	// slowestRate is the least that a working modem carries, in bytes a second.
	slowestRate = 400
	// markerWait is how long after the subscription a broker has to show its marker.
	markerWait = 3 * time.Second
	// deafLimit is how long a broker that refuses the subscription is used.
	// It gets the alarms meanwhile, and then the next one is tried.
	deafLimit = 30 * time.Second
	// crowdedOut is how long incoming messages excuse a missing acknowledgement.
	// A server that keeps polling must not keep a dead connection alive.
	crowdedOut = time.Minute
	// farewell bounds the wait for the last replies and acknowledgements.
	farewell = 2 * time.Second
	// pahoTick is how late paho may be with a ping.
	pahoTick = 5 * time.Second
)

// A session is one connection to a broker. One goroutine runs it.
type session struct {
	*Link
	broker broker
	wire   *wire
	client paho.Client
	began  time.Time

	marker    chan []byte // the marker that the broker retained
	slandered signal      // the broker says that the gateway is offline

	subscription *paho.SubscribeToken // until it is answered
	listening    bool
	synced       bool // it is known which retained topics the broker lacks
	markedAt     time.Time

	flights []flight // oldest first, which is the order of acknowledgements
	flying  [classes]int
	bytes   int       // of flights
	ackedAt time.Time // zero before the first
	cursor  [2]uint64 // the last seq sent, by wan.Stream
	window  window
}

// run serves the connection until it fails or ctx ends.
func (s *session) run(ctx context.Context) error {
	s.began, s.window = time.Now(), window{size: minWindow}
	s.cfg.Log.Info("connected to the broker", "broker", s.broker.name)
	s.update(func(st *Status) { st.Connected, st.LastError = true, ""; st.Connects++ })
	defer s.update(func(st *Status) { st.Connected, st.Listening = false, false })

	s.subscription = s.subscribe()
	err := s.serve(ctx)
	if err == nil {
		s.sayGoodbye()
		err = ctx.Err()
	}
	s.wire.abort(err)
	s.client.Disconnect(1000) // returns as soon as paho's goroutines have
	for s.oldestAcked() {     // or it would be sent twice for no reason
		_ = s.land()
	}
	for i, f := range slices.Backward(s.flights) {
		// A broker hangs up on a message that it will not take. The suspect is
		// the oldest, if others were acknowledged before it.
		f.lost(i == 0 && !s.ackedAt.IsZero())
	}
	return context.Cause(s.wire.ended)
}

func (s *session) serve(ctx context.Context) error {
	var markerOverdue <-chan time.Time
	watchdog := time.NewTimer(time.Hour)
	defer watchdog.Stop()
	for {
		var subscribed <-chan struct{}
		if s.subscription != nil {
			subscribed = s.subscription.Done()
		} else {
			s.fill()
		}
		due, fault := s.deadline()
		if !time.Now().Before(due) {
			return fault
		}
		watchdog.Reset(time.Until(due))

		select {
		case <-ctx.Done():
			return nil
		case <-s.wire.ended.Done():
			return context.Cause(s.wire.ended)
		case <-subscribed:
			if err := s.greet(); err != nil {
				return err
			}
			markerOverdue = time.After(markerWait)
		case marker := <-s.marker:
			s.sync(marker)
		case <-markerOverdue:
			s.sync(nil)
		case <-s.slandered:
			if s.subscription == nil && s.flying[classStatus] < urgentWindow {
				s.publishStatus(online)
			}
		case <-s.oldestDone():
			if err := s.land(); err != nil {
				return err
			}
		case <-s.wake:
		case <-s.cfg.Outbox.Ready():
		case <-watchdog.C:
		}
	}
}

// greet says "online", now that a request sent in answer would be heard.
func (s *session) greet() error {
	if err := s.subscription.Error(); err != nil {
		return fmt.Errorf("subscribing: %w", cmp.Or(context.Cause(s.wire.ended), err))
	}
	s.listening, s.subscription = s.granted(s.subscription), nil
	s.update(func(st *Status) {
		if st.Listening = s.listening; !s.listening {
			st.LastError = s.broker.name + ": " + errNotListening.Error()
		}
	})
	s.publishStatus(online)
	if s.retained.untouched() {
		s.sync(nil)
	}
	return nil
}

func (s *session) sync(marker []byte) {
	if !s.synced {
		s.synced = true
		s.retained.resume(marker)
	}
}

var (
	errSilent = errors.New("the broker has fallen silent")
	errNoAck  = errors.New("the broker does not acknowledge")
)

// deadline returns when the connection is given up if nothing happens, and why.
// A modem that has lost its carrier often swallows bytes with no error.
func (s *session) deadline() (due time.Time, fault error) {
	patience := min(max(s.cfg.Keepalive, 5*time.Second), 30*time.Second) + time.Duration(s.bytes)*time.Second/slowestRate
	due, fault = s.wire.lastHeard().Add(s.cfg.Keepalive+pahoTick+patience), errSilent

	waiting := s.began
	if len(s.flights) > 0 {
		waiting = s.flights[0].sent
	}
	// An acknowledgement queues behind earlier ones, and behind incoming messages.
	if s.ackedAt.After(waiting) {
		waiting = s.ackedAt
	}
	waiting = waiting.Add(min(max(s.wire.lastMessage().Sub(waiting), 0), crowdedOut))
	if t := waiting.Add(patience); t.Before(due) && (len(s.flights) > 0 || s.subscription != nil) {
		due, fault = t, errNoAck
	}
	if t := s.began.Add(deafLimit); t.Before(due) && s.subscription == nil && !s.listening {
		due, fault = t, errNotListening
	}
	return due, fault
}

// sayGoodbye sends the last replies and "offline". Unless that is acknowledged
// there is no DISCONNECT, so that the broker publishes the will instead.
func (s *session) sayGoodbye() {
	timeout := time.After(farewell)
	for said := false; !said || len(s.flights) > 0; {
		s.sendUrgent()
		if !said && s.requests.idle() {
			s.publishStatus(offline)
			said = true
		}
		select {
		case <-s.oldestDone():
			if s.land() != nil {
				return
			}
		case <-s.wake:
		case <-s.wire.ended.Done():
			return
		case <-timeout:
			return
		}
	}
	s.client.Disconnect(uint(closeLinger.Milliseconds()))
}
