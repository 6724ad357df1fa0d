package lighting

import (
	"time"

	"lampgate/devices"
	"lampgate/internal/lighting/program"
	"lampgate/tables"
)

const (
	eyePeriod  = 20 * time.Second // between reads, while a light sensor matters
	eyeStale   = 5 * time.Minute  // a reading older than this is none
	eyeAwaited = 30 * time.Second // how long the lamps wait for a first reading

	// Sunshine is beyond a sensor's range, and reads as null like a broken one
	// (table 35). A null is taken for sunshine if the light was this strong
	// before it, but for no longer than a day's sunshine lasts, and not
	// once the clock tells that the sun is too low to give it.
	glare    = 10000 // lux
	maxGlare = 12 * time.Hour
	lowSun   = 5 // degrees

	motionType = 5 // of a trigger alarm (table 37)
)

// sensors is what the controller knows of the sensors that the rules name.
type sensors struct {
	eyes     map[string]*eye // by group
	motions  map[*program.Motion]*motion
	byDevice map[tables.Address]*watched
}

type watched struct {
	eyes    []*eye
	motions []*motion
	counts  map[uint8]float64 // each trigger alarm's last COUNT
}

// An eye is a light sensor's finding of whether it is dark.
type eye struct {
	program.LightSensor
	born     time.Time // when it was wired or listed; all its times are monotonic
	endpoint uint8     // 0 until one with LUX is found

	heard   bool      // it has been read, or found dead
	read    time.Time // of the last good reading; zero while it is dead
	dark    bool
	turning time.Time // since when the readings have contradicted dark
	glaring time.Time // of the last value, if that was glare
	dazzled bool      // the last reading was a null, taken for sunshine
	offline bool

	needed bool // by the latest decision
	asked  time.Time
	asking int
}

type motion struct {
	program.Motion
	until time.Time // monotonic
}

// newSensors keeps what old has learnt, where the rules are the same.
func newSensors(set *program.Set, old sensors) sensors {
	s := sensors{map[string]*eye{}, map[*program.Motion]*motion{}, map[tables.Address]*watched{}}
	watch := func(sensor program.Sensor) *watched {
		if s.byDevice[sensor.Device] == nil {
			s.byDevice[sensor.Device] = &watched{counts: map[uint8]float64{}}
		}
		return s.byDevice[sensor.Device]
	}
	for _, rule := range set.LightSensors {
		e := old.eyes[rule.Group]
		if e == nil || e.LightSensor != rule {
			e = &eye{LightSensor: rule, born: time.Now(), endpoint: rule.Sensor.Endpoint}
		}
		s.eyes[rule.Group] = e
		w := watch(rule.Sensor)
		w.eyes = append(w.eyes, e)
	}
	held := map[[2]string]time.Time{}
	key := func(m program.Motion) [2]string { return [2]string{m.Group, m.Sensors[0].String()} }
	for _, m := range old.motions {
		held[key(m.Motion)] = m.until
	}
	for i, rule := range set.Motion {
		m := &motion{rule, held[key(rule)]}
		s.motions[&set.Motion[i]] = m
		for _, sensor := range rule.Sensors {
			w := watch(sensor)
			w.motions = append(w.motions, m)
		}
	}
	return s
}

// appeared gives the light sensors of a device that has just been listed their
// time for a first reading, however long its module took to start.
func (s sensors) appeared(address tables.Address) {
	if w := s.byDevice[address]; w != nil {
		for _, e := range w.eyes {
			e.born = time.Now()
		}
	}
}

// updated takes a reading, and reports whether it may change a target.
func (s sensors) updated(state devices.State) (news bool) {
	w := s.byDevice[state.Device]
	if w == nil {
		return false
	}
	now := time.Now()
	for _, e := range w.eyes {
		heard, alive, dark := e.heard, e.alive(now), e.dark
		e.observe(state, now)
		news = news || heard != e.heard || alive != e.alive(now) || dark != e.dark
	}
	if count, ok := state.Attrs["COUNT"].Number(); ok && state.Cluster == tables.TriggerAlarm {
		// The count shows motion behind a module that has no event list.
		last, counted := w.counts[state.Endpoint]
		w.counts[state.Endpoint] = count
		if stat, _ := state.Attrs["STAT"].Number(); stat > 0 || counted && count > last {
			news = w.moved(state, now) || news
		}
	}
	return news
}

// raised takes an event, and reports whether it may change a target.
func (s sensors) raised(e devices.Event) bool {
	w := s.byDevice[e.Device]
	if w == nil || e.Gateway || e.Cluster != tables.TriggerAlarm {
		return false
	}
	w.counts[e.Endpoint], _ = e.Attrs["COUNT"].Number()
	return w.moved(e.State, time.Now())
}

func (w *watched) moved(alarm devices.State, now time.Time) (matters bool) {
	kind, _ := alarm.Attrs["TYPE"].Number()
	for _, m := range w.motions {
		for _, s := range m.Sensors {
			if s.Device == alarm.Device && (s.Endpoint == alarm.Endpoint || s.Endpoint == 0 && kind == motionType) {
				m.until, matters = now.Add(m.Hold.Duration), true
			}
		}
	}
	return matters
}

func (e *eye) alive(now time.Time) bool { return !e.read.IsZero() && now.Sub(e.read) < eyeStale }

// awaited notes that the sensor matters now, and reports whether its first reading is still to come.
func (e *eye) awaited(now *instant) bool {
	e.needed = true
	now.wakeIn(e.nextRead().Sub(now.mono))
	left := eyeAwaited - now.mono.Sub(e.born)
	now.wakeIn(left)
	return !e.heard && left > 0
}

// nextRead is early if a change is due to be confirmed.
func (e *eye) nextRead() time.Time {
	next := e.asked.Add(eyePeriod)
	if confirm := e.turning.Add(e.Delay.Duration); confirm.After(e.asked) && confirm.Before(next) {
		return confirm
	}
	return next
}

func (e *eye) observe(state devices.State, now time.Time) {
	if online, ok := state.Attrs["ONLINE"].Bool(); ok && state.Endpoint == 0 {
		if e.offline = !online; e.offline {
			e.heard, e.read = true, time.Time{}
		}
		return
	}
	value, has := state.Attrs["LUX"]
	if has && e.endpoint == 0 {
		e.endpoint = state.Endpoint
	}
	if state.Endpoint != e.endpoint {
		return
	}
	e.heard, e.dazzled = true, false
	lux, ok := meanLux(value)
	switch {
	case ok && lux >= glare:
		e.glaring = now
	case ok:
		e.glaring = time.Time{}
	case !e.glaring.IsZero() && now.Sub(e.glaring) < maxGlare:
		lux, e.dazzled = e.OffAbove, true
	default:
		e.read = time.Time{}
		return
	}
	e.see(lux, now)
}

// doubt finds a sensor dead whose null cannot be sunshine.
func (e *eye) doubt(site *program.Site, now *instant) {
	if e.dazzled && now.good && site.Position != nil && site.Position.Elevation(now.wall) < lowSun {
		e.dazzled, e.glaring, e.read = false, time.Time{}, time.Time{}
	}
}

func (e *eye) see(lux float64, now time.Time) {
	switch {
	case !e.alive(now): // in doubt, it is dark
		e.dark, e.turning = lux < e.OffAbove, time.Time{}
	case e.dark && lux < e.OffAbove, !e.dark && lux >= e.OnBelow:
		e.turning = time.Time{}
	case e.turning.IsZero() && e.Delay.Duration > 0:
		e.turning = now
	case now.Sub(e.turning) >= e.Delay.Duration:
		e.dark, e.turning = !e.dark, time.Time{}
	}
	e.read = now
}

// meanLux averages the probes that have a value.
func meanLux(v tables.Value) (float64, bool) {
	probes, isList := v.List()
	if !isList {
		return v.Number()
	}
	var sum, n float64
	for _, probe := range probes {
		if lux, ok := probe.Number(); ok {
			sum, n = sum+lux, n+1
		}
	}
	return sum / max(n, 1), n > 0
}

type eyeRead struct {
	eye *eye
	ref devices.Ref
}

// due returns the reads that keep the light sensors fresh while they matter,
// however slow the monitor's own polling is.
func (s sensors) due(listed map[tables.Address]*devices.Device) (reads []eyeRead) {
	for _, e := range s.eyes {
		d := listed[e.Sensor.Device]
		if !e.needed || e.offline || e.asking > 0 || d == nil || time.Now().Before(e.nextRead()) {
			continue
		}
		e.asked = time.Now()
		for _, endpoint := range d.Endpoints {
			if endpoint.Number == e.endpoint || e.endpoint == 0 && (endpoint.Cluster == tables.Sensor || endpoint.Cluster == tables.Named) {
				e.asking++
				reads = append(reads, eyeRead{e, devices.Ref{Device: d.Address, Endpoint: endpoint.Number}})
			}
		}
	}
	return reads
}
