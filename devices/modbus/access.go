package modbus

import (
	"context"
	"errors"
	"fmt"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/mbdevice"
	"lampgate/internal/mbwire"
)

// readLimit is less than the monitor's patience with a buffer, which is three session time-outs.
const readLimit = 50 * time.Second

// snapshot returns the latest poll if it is fresh, and else waits for the next.
func (b *Bus) snapshot(ctx context.Context, d *device) (*snapshot, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	began, edition := time.Now(), d.edition
	for d.wanted = began; ; {
		if s := d.latest; s != nil && s.edition >= edition && (d.fresh(s) || s.ended.After(began)) {
			return s, nil
		}
		if d.failure != nil && d.tried >= edition {
			return nil, d.failure
		}
		if now := time.Now(); now.Before(d.due) && !d.doubted {
			d.due = now
		}
		b.stir()
		if err := b.awaitTurn(ctx, d, began.Add(readLimit)); err != nil {
			return nil, err
		}
	}
}

// awaitTurn releases mu until the end of the device's next turn.
func (b *Bus) awaitTurn(ctx context.Context, d *device, limit time.Time) error {
	turned := d.turned
	b.mu.Unlock()
	defer b.mu.Lock()
	select {
	case <-turned:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(time.Until(limit)):
		return fmt.Errorf("%w: the bus is too busy", mbwire.ErrTimeout)
	}
}

// set writes a value and reads it back, between polls.
func (b *Bus) set(ctx context.Context, d *device, v *mbdevice.Value, x float64) error {
	b.mu.Lock()
	remote := d.remote
	remote.Bus, remote.Once = errand{b, d}, d.failure != nil
	b.mu.Unlock()

	err := remote.Set(ctx, v, x)
	if mbwire.Refused(err) {
		b.line.count(func(s *Status) { s.Exceptions++ })
	}
	if err != nil {
		d.log.Warn("a write failed", "name", v.Name, "value", x, "err", err)
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	if err == nil || d.there {
		d.edition++
	}
	d.cleared = d.cleared || err == nil && v.Name == mbdevice.Clear
	return err
}

// code returns the result of a mapping that ended with err.
func code(err error) fieldproto.Code {
	switch {
	case err == nil:
		return fieldproto.CodeOK
	case errors.Is(err, mbwire.ErrLink):
		return fieldproto.CodeFieldDown
	case errors.Is(err, mbdevice.ErrValue), errors.Is(err, mbdevice.ErrNotKept), errors.Is(err, mbwire.ErrIllegalValue):
		return fieldproto.CodeDeviceBadValue
	case mbwire.Refused(err), errors.Is(err, mbdevice.ErrUnstable):
		return fieldproto.CodeDeviceMalformed
	}
	return fieldproto.CodeDeviceTimeout
}
