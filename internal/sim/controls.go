package sim

import (
	"time"

	"lampgate/tables"
)

// Switch is cluster 201.
func Switch() Endpoint { return newControl(tables.Switch, 1) }

// Dimmer is cluster 203.
func Dimmer() Endpoint { return newControl(tables.Dimmer, 1) }

// Dimmer2 is cluster 204, which has two or three channels.
func Dimmer2(channels int) Endpoint { return newControl(tables.Dimmer2, channels) }

// Dimmer3 is cluster 205.
func Dimmer3() Endpoint { return newControl(tables.Dimmer3, 3) }

// A control is a switch or a dimmer: TYPE, CLUSTER, and a byte for each channel.
type control struct{ inert }

const firstChannel = 2

func newControl(cluster tables.Cluster, channels int) Endpoint {
	return func() *endpoint {
		image := append([]byte{1, byte(cluster)}, make([]byte, channels)...)
		return &endpoint{cluster: cluster, image: image, part: control{}}
	}
}

func (control) written(e *endpoint, f tables.Field, before []byte) bool {
	switch b := &e.image[f.Offset]; {
	case e.cluster != tables.Switch:
		*b = min(*b, 100)
	case *b > 1:
		*b = 1 - before[f.Offset]
		e.device.counts.Toggles++
	}
	return true
}

func (e *endpoint) isControl() bool { return e.part == part(control{}) }

// percent returns how much of the light a control lets through.
func (e *endpoint) percent() (sum float64) {
	channels := e.image[firstChannel:]
	if e.cluster == tables.Switch {
		return 100 * float64(channels[0])
	}
	for _, level := range channels {
		sum += float64(level)
	}
	return sum / float64(len(channels))
}

func (e *endpoint) drive(level uint8) {
	if e.cluster == tables.Switch {
		level = min(level, 1)
	}
	for i := firstChannel; i < len(e.image); i++ {
		e.image[i] = level
	}
}

// Timer is cluster 202, with room for capacity entries. It works the device's
// switch, or its dimmer if it has none. Its clock starts at midnight.
func Timer(capacity uint16) Endpoint {
	return func() *endpoint {
		return &endpoint{cluster: tables.Timer, image: tables.BlankTimer(capacity), part: new(timer)}
	}
}

const day = 24 * time.Hour

type timer struct {
	midnight time.Time // some moment at which its clock read 00:00
}

func (t *timer) start(e *endpoint) { t.midnight = e.now() }

func (t *timer) clock(e *endpoint) time.Duration { return e.now().Sub(t.midnight) % day }

func sinceMidnight(m tables.Minute) time.Duration { return time.Duration(m) * time.Minute }

func (t *timer) refresh(e *endpoint) {
	e.store(tables.Attrs{"CLOCK": tables.Text(tables.Minute(t.clock(e) / time.Minute).String())})
}

func (t *timer) written(e *endpoint, f tables.Field, _ []byte) bool {
	if f.Name != "CLOCK" {
		return true
	}
	var m tables.Minute
	if text, _ := e.attrs()["CLOCK"].Text(); m.UnmarshalText([]byte(text)) != nil {
		return false
	}
	t.midnight = e.now().Add(-sinceMidnight(m))
	return true
}

func schedule(e *endpoint) []tables.Switching {
	entries, _ := e.attrs()["DATA"].Schedule()
	return entries
}

func (t *timer) next(e *endpoint) (next time.Time) {
	for _, s := range schedule(e) {
		wait := sinceMidnight(s.At) - t.clock(e)
		if wait <= 0 {
			wait += day
		}
		if at := e.now().Add(wait); next.IsZero() || at.Before(next) {
			next = at
		}
	}
	return next
}

func (t *timer) wake(e *endpoint) {
	var target *endpoint
	for _, c := range e.device.endpoints {
		if c.isControl() && (target == nil || c.cluster == tables.Switch) {
			target = c
		}
	}
	for _, s := range schedule(e) {
		if target == nil || sinceMidnight(s.At) != t.clock(e) || s.On == (target.percent() > 0) {
			continue
		}
		if s.On {
			target.drive(100)
		} else {
			target.drive(0)
		}
		target.raise()
	}
}
