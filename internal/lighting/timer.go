package lighting

import (
	"slices"
	"time"

	"lampgate/devices"
	"lampgate/tables"
)

// A TimerMode says what is written to devices' own timers (cluster 202).
type TimerMode uint8

// The modes.
const (
	SetClock TimerMode = iota // the time of day
	SetTimes                  // and tonight's times, to those that a program controls
	LeaveTimers
)

// A timer's clock counts whole minutes, and is set to the minute that has
// begun. It may thus seem two minutes slow when it is as right as it can be.
const (
	maxAhead  = 30 * time.Second
	maxBehind = 150 * time.Second
)

type timer struct {
	endpoint uint8
	belief   belief
	capacity int
	data     []tables.Switching

	running bool          // it has a time of day
	clock   time.Duration // which was this
	read    time.Time     // at this monotonic time

	leftUntil time.Time // monotonic; someone has set it by hand
}

func timersOf(d devices.Device) (timers []timer) {
	for _, e := range d.Endpoints {
		if e.Cluster == tables.Timer {
			timers = append(timers, timer{endpoint: e.Number})
		}
	}
	return timers
}

func (l *lamp) timer(endpoint uint8) *timer {
	if i := slices.IndexFunc(l.timers, func(t timer) bool { return t.endpoint == endpoint }); i >= 0 {
		return &l.timers[i]
	}
	return nil
}

func (l *lamp) timerAssumed() bool {
	return slices.ContainsFunc(l.timers, func(t timer) bool { return t.belief == assumed })
}

func (t *timer) observe(attrs tables.Attrs) {
	capacity, _ := attrs["CAP"].Number()
	t.belief, t.capacity, t.running = seen, int(capacity), false
	t.put(attrs)
}

func (t *timer) put(attrs tables.Attrs) {
	var m tables.Minute
	if text, _ := attrs["CLOCK"].Text(); m.UnmarshalText([]byte(text)) == nil {
		t.running, t.clock, t.read = true, time.Duration(m)*time.Minute, time.Now()
	}
	if data, ok := attrs["DATA"].Schedule(); ok {
		t.data = data
	}
}

func (t *timer) keepsTime(now time.Time) bool {
	const day = 24 * time.Hour
	wall := time.Duration(minuteOf(now))*time.Minute + time.Duration(now.Second())*time.Second
	behind := ((wall-t.clock-time.Since(t.read)+maxAhead)%day+day)%day - maxAhead
	return t.running && behind < maxBehind
}

func minuteOf(t time.Time) tables.Minute { return tables.Minute(t.Hour()*60 + t.Minute()) }

// timerSwitches reports whether the lamp's timer has been given its switch to work.
func (c *Controller) timerSwitches(l *lamp) bool {
	return c.timers == SetTimes && len(l.timers) > 0 && len(l.zone.rules.Schedule) > 0 && l.outputs.switched()
}

func (c *Controller) timerWrites(l *lamp) (writes []write) {
	if len(l.timers) == 0 || c.timers == LeaveTimers || !c.cfg.Clock.Good() {
		return nil
	}
	now := c.cfg.Clock.Now().In(c.cfg.Site.Location)
	for _, t := range l.timers {
		if t.belief == unknown || time.Now().Before(t.leftUntil) {
			continue
		}
		attrs := tables.Attrs{}
		if !t.keepsTime(now) {
			attrs["CLOCK"] = tables.Text(minuteOf(now).String())
		}
		if c.timers == SetTimes && len(l.zone.rules.Schedule) > 0 && !l.zone.night.Start.IsZero() {
			if times := l.zone.times(now.Location(), t.capacity); !slices.Equal(times, t.data) {
				attrs["DATA"] = tables.Schedule(times...)
			}
		}
		if len(attrs) > 0 {
			writes = append(writes, write{l.ref(t.endpoint), attrs})
		}
	}
	return writes
}

// times returns tonight's switchings for a timer with room for so many. None
// is earlier than the gateway's own, or the two would undo each other's work.
func (z *zone) times(location *time.Location, capacity int) []tables.Switching {
	var times []tables.Switching
	var last time.Time
	for _, step := range z.night.Switchings() {
		t := step.Time
		if z.eye != nil && slices.Contains(z.switchings, step) {
			t = t.Add(z.eye.Window.Duration)
		}
		if t = t.Add(time.Minute - 1).Truncate(time.Minute); len(times) > 0 && !t.After(last) {
			times, last = times[:len(times)-1], time.Time{} // they cancel out
			continue
		}
		times, last = append(times, tables.Switching{At: minuteOf(t.In(location)), On: step.Level > 0}), t
	}
	// With too little room, pauses go: first on, last off.
	for len(times) > capacity {
		i := slices.IndexFunc(times, func(s tables.Switching) bool { return !s.On })
		if i < 0 {
			i = len(times) - 1
		}
		times = slices.Delete(times, i, min(i+2, len(times)))
	}
	slices.SortFunc(times, func(a, b tables.Switching) int { return int(a.At) - int(b.At) })
	return times
}
