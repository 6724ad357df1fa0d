package mbdevice

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/mbwire"
)

// A Bus carries one request, as [mbwire.Client] does.
type Bus interface {
	Do(context.Context, mbwire.Request, mbwire.Timing) ([]uint16, error)
}

// A Device is one unit on a bus.
type Device struct {
	Profile *Profile
	Bus     Bus
	Unit    uint8
	Timing  mbwire.Timing
	// Once spares the bus a second try at a unit that is unlikely to answer.
	Once bool
}

// ask sends a request, and once more if that may help and cannot harm.
func (d Device) ask(ctx context.Context, req mbwire.Request) ([]uint16, error) {
	req.Unit = d.Unit
	words, err := d.Bus.Do(ctx, req, d.Timing)
	if err == nil || d.Once || final(err) || ctx.Err() != nil {
		return words, err
	}
	return d.Bus.Do(ctx, req, d.Timing)
}

// final reports whether a unit would give the same answer again.
func final(err error) bool {
	e, ok := errors.AsType[mbwire.ExceptionError](err)
	return ok && e <= mbwire.ErrIllegalValue
}

// fetch reads a block, and puts the registers of each of its values into raw.
func (d Device) fetch(ctx context.Context, b *block, raw [][]uint16) error {
	words, err := d.ask(ctx, mbwire.Request{Function: b.values[0].function, Address: uint16(b.start), Count: b.end - b.start})
	for _, v := range b.values {
		if raw[v.Index] = nil; err == nil {
			raw[v.Index] = words[int(v.address)-b.start : v.end()-b.start]
		}
	}
	if err != nil {
		return fmt.Errorf("reading %v: %w", b, err)
	}
	return nil
}

// read returns the numbers of values and of all that they need. Any refusal fails it.
func (d Device) read(ctx context.Context, values ...*Value) (Numbers, error) {
	values = withNeeds(values...)
	raw, known := make([][]uint16, len(d.Profile.Values)), d.Profile.noNumbers()
	for _, b := range d.Profile.plan(values) {
		if err := d.fetch(ctx, b, raw); err != nil {
			return nil, err
		}
	}
	for _, v := range values {
		known[v.Index] = d.Profile.decode(v, raw[v.Index], known)
	}
	return known, nil
}

// Probe finds out with one short read whether the device is there, and how it is
// wired if it is a meter that says so.
func (d Device) Probe(ctx context.Context) (Wiring, error) {
	p := d.Profile
	d.Once = true
	if p.wiringFrom != nil {
		known, err := d.read(ctx, p.wiringFrom)
		if err != nil {
			return "", unlessRefused(err)
		}
		return p.wiring(known), nil
	}
	v := p.Values[slices.IndexFunc(p.Values, (*Value).showsLife)]
	return p.Wiring, unlessRefused(d.fetch(ctx, blockOf(v), make([][]uint16, len(p.Values))))
}

func (v *Value) showsLife() bool { return v.Live && !v.optional && !v.Action && !v.Hidden }

func unlessRefused(err error) error {
	if mbwire.Refused(err) {
		return nil
	}
	return err
}

// ErrNotKept means that the device acknowledged a write, but holds something else.
var ErrNotKept = errors.New("the device did not keep the value")

// Some devices show a new setting only when they have applied it.
const (
	readBacks     = 4
	readBackPause = 250 * time.Millisecond
)

// Set writes x and reads it back. An action has nothing to read, so for one the
// device's acknowledgement must do.
func (d Device) Set(ctx context.Context, v *Value, x float64) error {
	words, err := d.Write(ctx, v, x)
	if err != nil || v.Action {
		return err
	}
	return d.ReadBack(ctx, v, words)
}

// Write is the first half of [Device.Set], and returns the registers that it wrote.
func (d Device) Write(ctx context.Context, v *Value, x float64) ([]uint16, error) {
	if err := v.Check(x); err != nil {
		return nil, err
	}
	known, err := d.read(ctx, v.guards...)
	if err != nil {
		return nil, err
	}
	words, err := v.encode(x, known)
	if err != nil {
		return nil, err
	}
	req := mbwire.Request{Function: mbwire.WriteSingle, Address: v.address, Values: words}
	if len(words) > 1 || d.Profile.writeMultiple {
		req.Function = mbwire.WriteMultiple
	}
	d.Once = d.Once || v.Action || v.Sets != ""
	if _, err := d.ask(ctx, req); err != nil {
		return words, fmt.Errorf("writing %s: %w", v.Name, err)
	}
	return words, nil
}

// ReadBack is the second half of [Device.Set].
func (d Device) ReadBack(ctx context.Context, v *Value, written []uint16) error {
	raw := make([][]uint16, len(d.Profile.Values))
	for try := 1; ; try++ {
		if err := d.fetch(ctx, blockOf(v), raw); err != nil || slices.Equal(raw[v.Index], written) {
			return err
		}
		if try == readBacks {
			return fmt.Errorf("%w: the registers of %s were set to %v, and read %v", ErrNotKept, v.Name, written, raw[v.Index])
		}
		if !clock.Sleep(ctx, readBackPause) {
			return ctx.Err()
		}
	}
}
