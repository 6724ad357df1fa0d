package lighting

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"lampgate/internal/clock"
	"lampgate/tables"
	"lampgate/wan"
)

const (
	flashes     = 3
	flashLength = time.Second // and as long a pause

	restoreTries = 3
	restoreLimit = time.Minute
)

// A blink has a lamp for a few seconds.
type blink struct {
	before pose // nil until the lamp has been read
}

// Blink flashes a lamp three times, so that someone in the street can tell
// which it is, and then puts it back as it was, even if ctx has ended. It makes
// no override. A set cuts it short. The error is a [*wan.Error].
func (c *Controller) Blink(ctx context.Context, address tables.Address) error {
	l, b, err := c.beginBlink(address)
	if err != nil {
		return err
	}
	err = c.flash(ctx, l, b)
	if restoreErr := c.endBlink(ctx, l, b); restoreErr != nil {
		return restoreErr
	}
	return err
}

// BlinkGroup blinks the lamps of a group, a few dozen at a time, and returns
// how many it did blink, and the others. The error is that there is no such group.
func (c *Controller) BlinkGroup(ctx context.Context, group string) (ok int, failed []wan.Failure, err error) {
	c.mu.Lock()
	members, refusal := c.members(group)
	members = slices.DeleteFunc(members, func(address tables.Address) bool {
		l := c.lamps[address]
		return c.listed[address] != nil && (l == nil || len(l.outputs) == 0)
	})
	c.mu.Unlock()
	if refusal != nil {
		return 0, nil, refusal
	}
	errs := make([]error, len(members))
	var blinks errgroup.Group
	blinks.SetLimit(perLine)
	for i, address := range members {
		blinks.Go(func() error {
			errs[i] = c.Blink(ctx, address)
			return nil
		})
	}
	_ = blinks.Wait() // the errors are in errs
	for i, err := range errs {
		if refusal, bad := errors.AsType[*wan.Error](err); bad {
			failed = append(failed, wan.Failure{Device: members[i], Code: refusal.Code, Error: refusal.Text})
		}
	}
	return len(members) - len(failed), failed, nil
}

// Blinking reports whether a [Controller.Blink] of the lamp is under way.
func (c *Controller) Blinking(address tables.Address) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.lamps[address] != nil && c.lamps[address].blink != nil
}

func (c *Controller) beginBlink(address tables.Address) (*lamp, *blink, error) {
	c.starting.Lock()
	defer c.starting.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	l := c.lamps[address]
	switch {
	case c.listed[address] == nil:
		return nil, nil, refusef(wan.CodeNoDevice, "no module lists device %v", address)
	case l == nil || len(l.outputs) == 0:
		return nil, nil, refusef(wan.CodeBadValue, "device %v has no switch or dimmer", address)
	case l.blink != nil || len(l.commands) > 0:
		return nil, nil, refusef(wan.CodeBusy, "the lamp is blinking or being set; try again shortly")
	}
	l.blink = new(blink)
	return l, l.blink, nil
}

func (c *Controller) flash(ctx context.Context, l *lamp, b *blink) error {
	c.mu.Lock()
	before := slices.Clone(l.outputs)
	c.mu.Unlock()
	for i, o := range before {
		reply := c.cfg.Field.Start(ctx, request(l.ref(o.endpoint), nil))()
		if err := reply.Err(); err != nil {
			return err
		}
		if !before[i].observe(reply.Attrs) {
			return refusef(wan.CodeBadTable, "endpoint %d has no level to return to", o.endpoint)
		}
	}
	c.mu.Lock()
	b.before = before
	c.mu.Unlock()

	_, dimmable := before.dimmed()
	last, lit := before, before.level() > 0
	for range 2 * flashes {
		level := 0
		if lit = !lit; lit {
			level = 100
		}
		var changes pose
		next := before.at(level)
		for i := range next {
			if dimmable && next[i].isSwitch() { // spares the relay
				next[i] = next[i].at(100)
			}
			if next[i].values != last[i].values {
				changes = append(changes, next[i])
			}
		}
		last = next
		if err := c.blinkWrite(ctx, l, b, changes); err != nil {
			return err
		}
		if !clock.Sleep(ctx, flashLength) {
			return refusef(wan.CodeInterrupted, "the blink was given up")
		}
	}
	return nil
}

var errCutShort = refusef(wan.CodeInterrupted, "a set has cut the blink short")

// blinkWrite writes outputs, if b still has the lamp.
func (c *Controller) blinkWrite(ctx context.Context, l *lamp, b *blink, p pose) error {
	c.starting.Lock()
	c.mu.Lock()
	ours := l.blink == b
	c.mu.Unlock()
	if !ours {
		c.starting.Unlock()
		return errCutShort
	}
	wait := c.startWrites(ctx, l.writes(p), time.Time{})
	c.starting.Unlock()
	for _, reply := range wait() {
		if err := reply.Err(); err != nil {
			return err
		}
	}
	return nil
}

func (c *Controller) endBlink(ctx context.Context, l *lamp, b *blink) (err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), restoreLimit)
	defer cancel()
	for range restoreTries {
		if err = c.blinkWrite(ctx, l, b, b.before); err == nil {
			break
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if l.blink != b {
		return nil // the set has restored it
	}
	defer c.urge(&l.lighting)
	if err != nil {
		l.blink = nil
		return refusef(wan.CodeInterrupted, "the lamp could not be put back as it was: %v", err)
	}
	l.stopBlink()
	return nil
}

// stopBlink takes the lamp from its blink, if it has one, and returns the writes that restore it.
func (l *lamp) stopBlink() []write {
	if l.blink == nil {
		return nil
	}
	writes := l.writes(l.blink.before)
	for _, w := range writes {
		l.assume(w)
	}
	l.blink = nil
	return writes
}
