package lighting

import (
	"encoding/json"
	"maps"
	"strings"
	"time"

	"lampgate/internal/lighting/program"
	"lampgate/tables"
)

const (
	overridePrefix = "lighting/override/"

	// blindLimit ends an override whose true end cannot be told for want of a clock.
	blindLimit = 12 * time.Hour
	// savePeriod is how often the time left is stored meanwhile, lest each restart renew it.
	savePeriod = time.Hour
)

// An override is a lamp's departure from its rules. It is stored as JSON.
type override struct {
	Level int                `json:"level"`
	Exact map[uint8]channels `json:"exact,omitempty"` // by endpoint, where Level does not tell
	lease
}

// A lease is how long an override lasts. It is kept by both clocks, since the
// monotonic one does not outlast a restart and the time of day may step.
type lease struct {
	Until time.Time     `json:"until,omitzero"` // zero while there is no clock
	Timed bool          `json:"timed,omitempty"`
	Left  time.Duration `json:"left"` // at most, when it was stored

	born, deadline time.Time // monotonic
	exact          bool      // deadline is the true end, and Until follows it
}

func (o *override) pose(outputs pose) pose {
	p := outputs.at(o.Level)
	for i := range p {
		if values, ok := o.Exact[p[i].endpoint]; ok {
			p[i].values = channels{}
			copy(p[i].values[:p[i].width], values[:])
		}
	}
	return p
}

func newOverride(p pose, l lease) *override {
	o := &override{Level: p.level(), lease: l}
	for _, out := range p {
		if out.values != out.at(o.Level).values {
			if o.Exact == nil {
				o.Exact = map[uint8]channels{}
			}
			o.Exact[out.endpoint] = out.values
		}
	}
	return o
}

// newLease begins a lease that lasts d, or until z's next step if d is zero.
func (c *Controller) newLease(z *zone, d time.Duration, now instant) lease {
	l := lease{Timed: d != 0, exact: d != 0, born: now.mono, deadline: now.mono.Add(d)}
	switch {
	case l.Timed && now.good:
		l.Until = now.wall.Add(d)
	case l.Timed:
	case now.good:
		l.Until = z.nextStep(c.cfg.Site, now.wall)
		l.deadline = now.mono.Add(l.Until.Sub(now.wall) + program.MaxWindow) // a light sensor may hold the step back
	default:
		l.deadline = now.mono.Add(blindLimit)
	}
	return l
}

// leases makes one lease for each zone, since finding the next step takes time.
func (c *Controller) leases(d time.Duration, now instant) func(*zone) lease {
	made := map[*zone]lease{}
	return func(z *zone) lease {
		if _, ok := made[z]; !ok {
			made[z] = c.newLease(z, d, now)
		}
		return made[z]
	}
}

// left returns how long the lease has to run by the monotonic clock.
func (l *lease) left(now *instant) time.Duration {
	left := l.deadline.Sub(now.mono)
	if !now.good && !l.exact {
		left = min(left, blindLimit-now.mono.Sub(l.born))
	}
	return left
}

func (l *lease) over(z *zone, now *instant) bool {
	switch {
	case l.left(now) <= 0:
		return true
	case !now.good:
		return !l.Timed && z.flipped // the light sensor's switching stands for the next step
	case l.Until.IsZero() || l.exact:
		return false
	case l.Timed:
		return !now.wall.Before(l.Until)
	}
	return !z.at.Before(l.Until)
}

// ageOverrides ends those that are over, and dates the others anew if the
// clock has been set. There may be thousands, so it looks at them only if one
// is due, the clock has stepped, or there is other news.
func (c *Controller) ageOverrides(now *instant, news bool) {
	elapsed := now.mono.Sub(c.aged.mono)
	if !news && elapsed < c.aged.wait && (now.wall.Sub(c.aged.wall)-elapsed).Abs() < time.Second {
		now.wakeIn(c.aged.wait - elapsed)
		return
	}
	c.aged = instant{now.wall, now.good, now.mono, savePeriod}
	defer func() { now.wakeIn(c.aged.wait) }()
	resave := !now.good && now.mono.Sub(c.saved) >= savePeriod
	if resave {
		c.saved = now.mono
	}
	c.aged.wakeIn(savePeriod - now.mono.Sub(c.saved))
	untilStep := c.leases(0, *now)
	for address, o := range c.overrides {
		z := c.zones.of(address)
		switch end := now.wall.Add(o.left(now)); {
		case z.rules.Empty() || o.over(z, now):
			c.setOverride(address, nil)
			continue
		case now.good && !o.Timed && (o.Until.IsZero() || o.Until.After(end)): // the clock was unset, or far ahead
			o.lease = untilStep(z)
			c.setOverride(address, o)
		case now.good && (o.Until.IsZero() || o.exact && end.Sub(o.Until).Abs() > 2*time.Second):
			o.Until = end
			c.setOverride(address, o)
		case resave:
			c.setOverride(address, o)
		}
		c.expect(o)
	}
}

// expect has the overrides looked at when o may be over.
func (c *Controller) expect(o *override) {
	if c.aged.wakeIn(o.left(&c.aged)); c.aged.good {
		c.aged.wakeAt(o.Until)
	}
}

// setOverride replaces a lamp's override, or ends it if o is nil. The disk
// learns of it with the store's next batch.
func (c *Controller) setOverride(address tables.Address, o *override) {
	key := overridePrefix + address.String()
	if o == nil {
		delete(c.overrides, address)
		c.cfg.Store.DeleteLater(key)
	} else {
		now := c.now()
		o.Left = o.left(&now)
		c.overrides[address] = o
		c.expect(o)
		value, _ := json.Marshal(o) // its Until is of a believable year
		c.cfg.Store.PutLater(key, value)
	}
	if l := c.lamps[address]; l != nil {
		c.retarget(l)
	}
}

// same reports whether o would only repeat old, which spares the flash a commit.
func (o *override) same(old *override) bool {
	return old != nil && !o.Timed && !old.Timed && !o.Until.IsZero() && o.Until.Equal(old.Until) &&
		o.Level == old.Level && maps.Equal(o.Exact, old.Exact)
}

func (c *Controller) loadOverrides() {
	c.overrides = map[tables.Address]*override{}
	for _, key := range c.cfg.Store.Keys(overridePrefix) {
		value, _ := c.cfg.Store.Get(key)
		address, err := tables.ParseAddress(strings.TrimPrefix(key, overridePrefix))
		o := new(override)
		if err == nil {
			err = json.Unmarshal(value, o)
		}
		if err != nil {
			c.log.Warn("a stored override is unreadable, and is dropped", "key", key, "err", err)
			c.cfg.Store.DeleteLater(key)
			continue
		}
		o.born, o.deadline = time.Now(), time.Now().Add(o.Left)
		c.overrides[address] = o
	}
}
