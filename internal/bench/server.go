package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"time"

	"lampgate/internal/sim/mqttsim"
	"lampgate/wan"
)

const topics = "lighting/bench/"

// A server is a broker and the central server behind it.
type server struct {
	*mqttsim.Broker
	replies chan wan.Reply
	asked   int

	mu       sync.Mutex
	states   map[string]bool // by topic
	readings int
	alarms   map[int]time.Time // when each COUNT arrived
}

func newServer() *server {
	s := &server{replies: make(chan wan.Reply, 1), states: map[string]bool{}, alarms: map[int]time.Time{}}
	s.Broker = &mqttsim.Broker{OnMessage: s.hear}
	return s
}

func (s *server) hear(m mqttsim.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var reply wan.Reply
	var event wan.Update
	switch topic := strings.TrimPrefix(m.Topic, topics); {
	case strings.HasPrefix(topic, "state/"):
		s.states[topic] = true
	case topic == "reading":
		s.readings++
	case topic == "event" && json.Unmarshal(m.Payload, &event) == nil:
		if count, ok := event.Attrs["COUNT"].Number(); ok {
			s.alarms[int(count)] = m.Time
		}
	case topic == "reply" && json.Unmarshal(m.Payload, &reply) == nil:
		select {
		case s.replies <- reply:
		default: // nobody asked
		}
	}
}

// until waits for a condition on what has been heard.
func (s *server) until(ctx context.Context, what string, done func() bool) error {
	return await(ctx, what, func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return done()
	})
}

func (s *server) awaitStates(ctx context.Context, n int) error {
	return s.until(ctx, "the state of every endpoint", func() bool { return len(s.states) >= n })
}

func (s *server) readingsHeard() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.readings
}

// setLevel sends a request, and waits for its reply.
func (s *server) setLevel(ctx context.Context, target string, level int) (wan.Reply, error) {
	s.asked++
	if s.Publish(topics+"set/"+target, fmt.Sprintf(`{"id":"%d","attrs":{"LEVEL":%d}}`, s.asked, level)) == 0 {
		return wan.Reply{}, errors.New("the gateway takes no requests")
	}
	select {
	case reply := <-s.replies:
		return reply, nil
	case <-ctx.Done():
		return wan.Reply{}, fmt.Errorf("waiting for a reply: %w", context.Cause(ctx))
	}
}

// listen serves the broker on loopback until ctx ends, and returns its address.
func (s *server) listen(ctx context.Context) (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	context.AfterFunc(ctx, func() { l.Close() })
	relay := func(to, from net.Conn) {
		_, _ = io.Copy(to, from) // either end may hang up
		to.Close()
	}
	go func() {
		for {
			client, err := l.Accept()
			if err != nil {
				return
			}
			broker, _ := s.Dial(ctx, "", "") // it is never down
			go relay(client, broker)
			go relay(broker, client)
		}
	}()
	return l.Addr().String(), nil
}
