package sim

import (
	"fmt"
	"math"
	"time"

	"lampgate/tables"
)

// Sensor is cluster 151, with one probe for each quantity. It has no values
// until they are set.
func Sensor(quantities ...tables.Quantity) Endpoint {
	blocks := make([]tables.Block, len(quantities))
	for i, q := range quantities {
		blocks[i] = tables.Block{Quantity: q, Count: 1}
	}
	return func() *endpoint {
		return &endpoint{cluster: tables.Sensor, image: tables.BlankSensor(blocks...), part: &sensor{quantities: quantities}}
	}
}

type sensor struct {
	inert
	quantities []tables.Quantity
}

func (s *sensor) refresh(e *endpoint) {
	for _, q := range s.quantities {
		e.store(tables.Attrs{q.String(): tables.List(tables.Number(e.device.reading(q)))})
	}
}

// SetReading sets what the device's sensors and threshold alarms measure. NaN,
// or a value outside table 35, reads as no value.
func (d *Device) SetReading(q tables.Quantity, value float64) {
	d.Follow(q, func(time.Time) float64 { return value })
}

// SetLux is SetReading for the light.
func (d *Device) SetLux(lux float64) { d.SetReading(tables.Illuminance, lux) }

// Follow makes a quantity a function of time, which must not call the simulator.
// Threshold alarms look at it once a minute.
func (d *Device) Follow(q tables.Quantity, value func(time.Time) float64) {
	defer d.cab.enter().Unlock()
	if d.readings == nil {
		d.readings = make(map[tables.Quantity]func(time.Time) float64)
	}
	d.readings[q] = value
	d.checkAlarms()
}

func (d *Device) reading(q tables.Quantity) float64 {
	if value := d.readings[q]; value != nil {
		return value(d.cab.now)
	}
	return math.NaN()
}

// checkAlarms has the alarms look at what has just been changed.
func (d *Device) checkAlarms() {
	for _, e := range d.endpoints {
		e.part.refresh(e)
	}
	d.update()
}

// alarm is what clusters 152 to 154 share. They start armed.
type alarm struct {
	inert
	active   bool
	reported time.Time
}

func (*alarm) start(e *endpoint) {
	e.store(tables.Attrs{"ARM": tables.Number(1), "FREQ": tables.Number(1)})
}

// rises notes the alarm's condition, and reports whether it has just begun.
func (a *alarm) rises(active bool) bool {
	was := a.active
	a.active = active
	return active && !was
}

// report raises the event. The least FREQ sets no limit, so that a test can raise a burst.
func (a *alarm) report(e *endpoint) {
	freq := time.Duration(e.get("FREQ")) * time.Second
	if e.get("ARM") != 0 && (freq <= time.Second || e.now().Sub(a.reported) >= freq) {
		a.reported = e.now()
		e.raise()
	}
}

func (a *alarm) count(e *endpoint) {
	e.set("COUNT", float64(uint16(e.get("COUNT"))+1))
	a.report(e)
}

func (e *endpoint) setStat(on bool) { e.store(tables.Attrs{"STAT": tables.Bool(on)}) }

// An AlarmKind is the TYPE of a trigger alarm (table 37).
type AlarmKind uint8

// Some of the kinds of table 37.
const (
	PanicButton AlarmKind = 0x01
	DoorOpen    AlarmKind = 0x02
	Motion      AlarmKind = 0x05
	PowerLoss   AlarmKind = 0x07 // follows the cabinet's supply
)

// Alarm is cluster 152.
func Alarm(kind AlarmKind) Endpoint {
	return func() *endpoint { return blank(tables.TriggerAlarm, &trigger{kind: kind}) }
}

type trigger struct {
	alarm
	kind  AlarmKind
	until time.Time // the end of its DURATION
}

func (t *trigger) start(e *endpoint) {
	t.alarm.start(e)
	e.set("TYPE", float64(t.kind))
}

func (t *trigger) refresh(e *endpoint) { e.setStat(t.active || e.now().Before(t.until)) }

func (t *trigger) fire(e *endpoint) {
	t.until = e.now().Add(time.Duration(e.get("DURATION")) * time.Second)
	t.count(e)
}

func (t *trigger) hold(e *endpoint, active bool) {
	if t.rises(active) {
		t.fire(e)
	}
}

func (d *Device) firstTrigger() (*trigger, *endpoint) {
	for _, e := range d.endpoints {
		if t, ok := e.part.(*trigger); ok {
			return t, e
		}
	}
	panic(fmt.Sprintf("sim: %v has no trigger alarm", d.address))
}

// Trigger sets off the device's first [Alarm] for an instant, as motion does,
// and returns its new COUNT.
func (d *Device) Trigger() int {
	defer d.cab.enter().Unlock()
	t, e := d.firstTrigger()
	t.fire(e)
	return int(e.get("COUNT"))
}

// SetOpen holds the device's first [Alarm] on or lets it go, as a door does.
// Opening raises an event. Closing shows only in STAT: the standard has no event for it.
func (d *Device) SetOpen(open bool) {
	defer d.cab.enter().Unlock()
	t, e := d.firstTrigger()
	t.hold(e, open)
}

// Threshold is cluster 153. NaN turns a threshold off.
func Threshold(q tables.Quantity, low, high float64) Endpoint {
	return func() *endpoint {
		e := blank(tables.ThresholdAlarm, &threshold{quantity: q})
		e.set("TYPE", float64(q))
		e.store(tables.Attrs{"THRES.LO": tables.Number(low), "THRES.HI": tables.Number(high)})
		return e
	}
}

type threshold struct {
	alarm
	quantity tables.Quantity
}

func (t *threshold) refresh(e *endpoint) {
	value := e.device.reading(t.quantity)
	e.set("ALARM", value)
	attrs := e.attrs()
	low, hasLow := attrs["THRES.LO"].Number()
	high, hasHigh := attrs["THRES.HI"].Number()
	below, above := hasLow && value < low, hasHigh && value > high
	active := below || above
	if hasLow && hasHigh && high < low { // then it watches the range between them (8.2.6)
		active = below && above
	}
	e.setStat(active)
	if t.rises(active) {
		t.count(e)
	}
}

func (t *threshold) next(e *endpoint) time.Time {
	if e.device.readings[t.quantity] == nil {
		return time.Time{}
	}
	return e.now().Truncate(time.Minute).Add(time.Minute)
}

func (t *threshold) wake(e *endpoint) { t.refresh(e) }

// LEDStatus is cluster 154, for a lamp of four strips. It raises an event when
// HEALTH falls below THRES, which starts at 80.
func LEDStatus() Endpoint {
	return func() *endpoint {
		e := blank(tables.LEDStatus, new(ledStatus))
		e.store(tables.Attrs{"THRES": tables.Number(80), "UNIT": tables.Number(4)})
		return e
	}
}

type ledStatus struct{ alarm }

func (l *ledStatus) refresh(e *endpoint) {
	d := e.device
	health := math.Round(100 * d.workingShare())
	e.store(tables.Attrs{"HEALTH": tables.Number(health), "ACCUM": tables.Number(d.load.settle(d.cab).running.Hours())})
	if l.rises(health < 100 && health < e.get("THRES")) {
		l.report(e)
	}
}
