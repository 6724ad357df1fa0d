package mqtt

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"lampgate/wan"
)

const (
	replyTopic = "reply"

	// Beyond these, a request is refused as busy.
	maxRunning      = 512
	maxRunningBytes = 1 << 20
	// Beyond these, there is no room for an answer, and a request is discarded.
	maxOwed       = 4096
	maxReplyBytes = 2 << 20
)

// A call is a request that has been admitted.
type call struct {
	request wan.Request
	size    int
	answer  *answer       // nil if it has no id
	once    bool          // it must be on disk before it starts
	done    chan struct{} // closed once its reply is queued
}

type target struct {
	device, group string
	endpoint      uint8
}

type reply struct {
	payload []byte
	strikes int
}

// requests takes each request to its one reply. It outlives connections.
type requests struct {
	cfg    *Config
	counts *counts
	wake   signal
	calls  chan *call // never full, as it has room for all that may run

	mu           sync.Mutex
	stopped      bool
	running      int
	runningBytes int
	owed         int // replies not acknowledged yet, whether they exist or not
	replies      []reply
	replyBytes   int
	latest       map[target]*call
	history      *history
	warned       time.Time
}

func newRequests(cfg *Config, counts *counts, wake signal) *requests {
	return &requests{
		cfg: cfg, counts: counts, wake: wake, calls: make(chan *call, maxRunning),
		latest: map[target]*call{}, history: newHistory(cfg.Store, cfg.Clock),
	}
}

func (q *requests) receive(topic string, payload []byte, retained bool) {
	q.counts.requests.Add(1)
	r, err := wan.ParseRequest(topic, payload)
	r.Source = "mqtt"

	q.mu.Lock()
	defer q.mu.Unlock()
	if q.owed >= maxOwed || q.replyBytes >= maxReplyBytes {
		q.counts.discarded.Add(1)
		q.warn("a request was discarded: too many replies are waiting", topic, nil)
		return
	}
	q.owed++
	if retained {
		err = &wan.Error{Code: wan.CodeRetained, Text: "the request was retained by the broker; publish requests without the retain flag"}
	}
	if err == nil {
		err = q.admit(r, digestOf(topic, payload), len(payload))
	}
	if refusal, ok := errors.AsType[*wan.Error](err); ok {
		q.counts.refused.Add(1)
		q.warn("a request was refused", topic, err)
		q.post(q.encode(r, r.Refuse(refusal.Code, "%s", refusal.Text)))
	}
}

func (q *requests) admit(r wan.Request, d digest, size int) error {
	if a := q.history.find(d); a != nil {
		q.counts.repeated.Add(1)
		if a.payload == nil {
			a.waiting++
		} else {
			q.post(a.payload)
		}
		return nil
	}
	switch {
	// With no believable clock it is let through: the session is clean, so it
	// was sent just now, and refusing would take the street out of control.
	case !r.Expires.IsZero() && q.cfg.Clock.Good() && q.cfg.Clock.Now().After(r.Expires):
		now := q.cfg.Clock.Now().In(q.cfg.Location).Format(time.RFC3339)
		return &wan.Error{Code: wan.CodeExpired, Text: "the request has expired: the gateway's time is " + now}
	case q.stopped:
		return &wan.Error{Code: wan.CodeBusy, Text: "the gateway is shutting down"}
	case q.running >= maxRunning || q.runningBytes+size > maxRunningBytes:
		return &wan.Error{Code: wan.CodeBusy, Text: "the gateway is busy with other requests; try again later"}
	}
	c := &call{request: r, size: size, done: make(chan struct{})}
	if r.ID != nil { // two toggles without an id are two toggles
		if c.answer = q.history.add(d, r.Repeatable()); c.answer == nil {
			return &wan.Error{Code: wan.CodeBusy, Text: "too many toggles and clears in the last ten minutes; try again later"}
		}
		if c.once = !r.Repeatable(); c.once {
			q.history.store(c.answer, encode(r.Refuse(wan.CodeInterrupted,
				"the gateway stopped while this request ran, so it may or may not have happened; it is not run again")))
		}
	}
	q.running++
	q.runningBytes += size
	q.calls <- c
	return nil
}

// warn logs at most once a second, however large the flood.
func (q *requests) warn(what, topic string, err error) {
	if time.Since(q.warned) >= time.Second {
		q.warned = time.Now()
		q.cfg.Log.Warn(what, "topic", topic[:min(len(topic), 200)], "error", err,
			"refused", q.counts.refused.Load(), "discarded", q.counts.discarded.Load())
	}
}

// dispatch starts the calls in order, until ctx ends, and then waits for them.
func (q *requests) dispatch(ctx context.Context) {
	var waiters sync.WaitGroup
	defer waiters.Wait()
	tidy := time.NewTicker(remembered)
	defer tidy.Stop()
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-tidy.C:
			q.mu.Lock()
			q.history.expire()
			q.mu.Unlock()
		case c := <-q.calls:
			if c.once {
				_ = q.cfg.Store.Flush() // a disk that fails must not take the street out of control
			}
			wait := q.cfg.Handler.Start(ctx, c.request)
			before := q.follow(c)
			waiters.Go(func() {
				reply := wait()
				if before != nil {
					<-before
				}
				q.finish(c, reply)
			})
		}
	}
	q.mu.Lock()
	q.stopped = true
	close(q.calls)
	q.mu.Unlock()
	for c := range q.calls {
		q.finish(c, c.request.Refuse(wan.CodeBusy, "the gateway is shutting down"))
	}
}

func (c *call) target() target { return target{c.request.Device, c.request.Group, c.request.Endpoint} }

// follow returns what c's reply must wait for, to keep the order of its target's replies.
func (q *requests) follow(c *call) (before chan struct{}) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if last := q.latest[c.target()]; last != nil {
		before = last.done
	}
	q.latest[c.target()] = c
	return before
}

func (q *requests) finish(c *call, reply wan.Reply) {
	payload := q.encode(c.request, reply)
	q.mu.Lock()
	defer q.mu.Unlock()
	q.post(payload)
	if a := c.answer; a != nil {
		for range a.waiting {
			q.post(payload)
		}
		q.history.settle(a, payload)
	}
	q.running--
	q.runningBytes -= c.size
	if q.latest[c.target()] == c {
		delete(q.latest, c.target())
	}
	close(c.done)
}

func (q *requests) encode(r wan.Request, reply wan.Reply) []byte {
	reply.Verb, reply.ID = r.Verb, r.ID
	payload, err := reply.MarshalJSON()
	if err != nil {
		q.cfg.Log.Error("a reply cannot be encoded", "error", err)
		return encode(r.Refuse(wan.CodeInterrupted, "the reply cannot be encoded: %v", err))
	}
	return payload
}

func (q *requests) post(payload []byte) {
	q.replies = append(q.replies, reply{payload: payload})
	q.replyBytes += len(payload)
	q.wake.raise()
}

func (q *requests) nextReply() (message, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.replies) == 0 {
		return message{}, false
	}
	r := q.replies[0]
	q.replies[0] = reply{}
	q.replies = q.replies[1:]
	settle := func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.owed--
		q.replyBytes -= len(r.payload)
	}
	return message{topic: replyTopic, payload: r.payload, acked: settle, retry: func(suspect bool) {
		if suspect {
			r.strikes++
		}
		if r.strikes >= maxStrikes {
			q.cfg.Log.Error("the broker keeps hanging up on a reply, which is discarded", "bytes", len(r.payload))
			q.counts.discarded.Add(1)
			settle()
			return
		}
		q.mu.Lock()
		defer q.mu.Unlock()
		q.replies = slices.Insert(q.replies, 0, r)
	}}, true
}

func (q *requests) backlog() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.owed
}

// idle reports whether every reply has been sent.
func (q *requests) idle() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.running == 0 && len(q.replies) == 0
}
