package fieldproto

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// A call is one request, from its submission until its confirm can no longer be
// expected. That may be long after its caller has left.
type call struct {
	ctx     context.Context
	request message
	outcome chan outcome // receives exactly once

	answered bool      // the caller has its outcome
	deadline time.Time // of the confirm; never, until the request is delivered
}

type outcome struct {
	confirm message
	err     error
}

func (k *call) answer(confirm message, err error) {
	if !k.answered {
		k.answered = true
		k.outcome <- outcome{confirm, err}
	}
}

func (k *call) fail(err error) { k.answer(message{}, err) }

// whyCancelled matches both the context's error and its cause.
func (k *call) whyCancelled() error {
	err, cause := k.ctx.Err(), context.Cause(k.ctx)
	if errors.Is(cause, err) {
		return cause
	}
	// A cause that was another command's failure must not say that this one was
	// never sent.
	if errors.Is(cause, ErrNotSent) {
		return fmt.Errorf("%w: %s", err, cause.Error())
	}
	return fmt.Errorf("%w: %w", err, cause)
}

// A tag is all that ties a confirm to its request, so no two calls that can
// still be confirmed may share one.
type tag struct {
	command Command
	id      uint16 // the handle, the buffer of a map status, or nothing
}

func (m *message) tag() tag {
	if m.command == CmdMapStatus {
		return tag{m.command, m.Buffer}
	}
	return tag{m.command, uint16(m.handle)}
}

func (m *message) hasHandle() bool { return slices.Contains(layouts[m.command].request, pHandle) }

// rest returns for how many session time-outs a tag stays unused after its call
// has failed, in case the confirm is only late.
func (m *message) rest() int {
	switch {
	case m.hasHandle():
		return 3
	case m.command == CmdMapStatus:
		// A buffer has no other tag, so this is no longer than the pause of 5.2.3.
		return 1
	default:
		return 0 // a late version or reset confirm is as good as a new one
	}
}

// backgroundTurn is how often a waiting background call goes first.
const backgroundTurn = 16

// A queue holds the calls that are not yet sent, one for each blocked caller.
type queue struct {
	resets, normal, background []*call

	overtaken int // calls sent since a background one began to wait
}

func (q *queue) lane(k *call) *[]*call {
	switch {
	case k.request.command == CmdReset:
		return &q.resets
	case k.ctx.Value(backgroundKey{}) != nil:
		return &q.background
	default:
		return &q.normal
	}
}

func (q *queue) push(k *call) {
	lane := q.lane(k)
	*lane = append(*lane, k)
}

// remove reports whether k was waiting.
func (q *queue) remove(k *call) bool {
	return take(q.lane(k), func(other *call) bool { return other == k }) != nil
}

// pop returns the next call that can go, other than a reset, or nil.
func (q *queue) pop(canGo func(*call) bool) *call {
	if q.overtaken < backgroundTurn-1 {
		if k := take(&q.normal, canGo); k != nil {
			if len(q.background) > 0 {
				q.overtaken++
			}
			return k
		}
	}
	if k := take(&q.background, canGo); k != nil {
		q.overtaken = 0
		return k
	}
	return take(&q.normal, canGo)
}

func (q *queue) failAll(cause error) {
	for _, k := range slices.Concat(q.resets, q.normal, q.background) {
		k.fail(notSent(cause))
	}
	*q = queue{}
}

// take removes and returns the first call that matches, or nil.
func take(calls *[]*call, match func(*call) bool) *call {
	i := slices.IndexFunc(*calls, match)
	if i < 0 {
		return nil
	}
	k := (*calls)[i]
	*calls = slices.Delete(*calls, i, i+1)
	return k
}
