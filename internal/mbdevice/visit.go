package mbdevice

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"lampgate/internal/mbwire"
	"lampgate/internal/serialport"
)

// A Visit is an installer's connection to one device. Unlike the gateway it may
// change the settings of the link itself, and follows them.
type Visit struct {
	Endpoint mbwire.Endpoint
	Device
	client *mbwire.Client
}

// Open connects to a device. What timing leaves at zero is the profile's, or the default.
func Open(ctx context.Context, e mbwire.Endpoint, p *Profile, unit uint8, timing mbwire.Timing) (*Visit, error) {
	v := &Visit{Device: Device{Profile: p, Timing: e.Timing(timing, p.Timing)}}
	return v, v.move(ctx, e, unit)
}

func (v *Visit) move(ctx context.Context, e mbwire.Endpoint, unit uint8) (err error) {
	v.Close()
	v.Endpoint, v.Unit = e, unit
	v.client, err = e.Open(ctx)
	v.Bus = v.client
	return err
}

// Close frees the port.
func (v *Visit) Close() {
	if v.client != nil {
		v.client.Close()
	}
}

// Read reads values once, and takes totals as they come.
func (v *Visit) Read(ctx context.Context, values []*Value) (Reading, error) {
	p := NewPoller(v.Device, values, 0)
	p.Cleared()
	return p.Poll(ctx, true)
}

// Change is [Device.Set], for any value.
func (v *Visit) Change(ctx context.Context, value *Value, x float64) error {
	if value.Sets == "" {
		return v.Set(ctx, value, x)
	}
	if err := value.Check(x); err != nil {
		return err
	}
	e, unit, err := v.after(value, x)
	if err != nil {
		return err
	}
	if unit != v.Unit {
		other := v.Device
		other.Unit = unit
		if _, err := other.Probe(ctx); err == nil {
			return fmt.Errorf("%w: another device answers as unit %d", ErrValue, unit)
		}
	}
	// Some devices answer in the new way at once, so silence is no failure yet.
	words, err := v.Write(ctx, value, x)
	if words == nil || mbwire.Refused(err) {
		return err
	}
	oldEndpoint, oldUnit := v.Endpoint, v.Unit
	if err = v.move(ctx, e, unit); err == nil {
		err = v.ReadBack(ctx, value, words)
	}
	// Others go on in the old way until they are restarted.
	if err != nil && v.move(ctx, oldEndpoint, oldUnit) == nil {
		err = v.ReadBack(ctx, value, words)
	}
	if errors.Is(err, mbwire.ErrTimeout) {
		return fmt.Errorf("%s may or may not have changed, since the device answers in neither the old way nor the new: %w", value.Name, err)
	}
	return err
}

// after returns the way to the device once value is x.
func (v *Visit) after(value *Value, x float64) (e mbwire.Endpoint, unit uint8, err error) {
	e, unit = v.Endpoint, v.Unit
	switch value.Sets {
	case SetsUnit:
		if unit = uint8(x); float64(unit) != x || unit == 0 {
			err = errors.New("expected 1 to 255")
		}
	case SetsBaud:
		e.Baud, err = strconv.Atoi(value.Label(x))
	case SetsFraming:
		e.Framing, err = serialport.ParseFraming(value.Label(x))
	}
	if err != nil {
		err = fmt.Errorf("%w: %v is no %s", ErrValue, x, value.Sets)
	}
	return e, unit, err
}

// Parse reads what a person typed for v, which is a number or the word of a
// code, and checks that it may be written.
func (v *Value) Parse(text string) (float64, error) {
	if i := slices.IndexFunc(v.Codes, func(c Code) bool { return strings.EqualFold(c.Label, text) }); i >= 0 {
		return v.Codes[i].Number, v.Check(v.Codes[i].Number)
	}
	x, err := strconv.ParseFloat(text, 64)
	if err != nil {
		x = math.NaN()
	}
	if err := v.Check(x); err == nil || len(v.Write) == 0 {
		return x, err
	}
	takes := v.Takes()
	if len(v.Codes) > 0 {
		labels := make([]string, len(v.Codes))
		for i, c := range v.Codes {
			labels[i] = c.Label
		}
		takes = fmt.Sprintf("%s, or the codes %s", strings.Join(labels, ", "), takes)
	}
	return 0, fmt.Errorf("%w: %s takes %s, not %.40q", ErrValue, v.Name, takes, text)
}
