package lighting

import (
	"time"

	"lampgate/devices"
	"lampgate/tables"
)

// The attributes that the controller adds to the state of a lamp's switch or
// dimmer. AttrTarget can also be set, on any endpoint of any lamp or on a
// group: it drives whatever outputs each lamp has.
const (
	AttrTarget = "TARGET"
	AttrReason = "REASON"
	AttrUntil  = "UNTIL"
)

// SetLevel returns the attributes of a request that sets a lamp or a group to
// a level in percent, whatever switches and dimmers it has.
func SetLevel(level int) tables.Attrs {
	return tables.Attrs{AttrTarget: tables.Number(float64(level))}
}

// A Reason says where a target comes from.
type Reason string

// The reasons.
const (
	ByProgram  Reason = "program"
	BySensor   Reason = "sensor" // of light, or of motion
	ByOverride Reason = "override"
	ByFallback Reason = "fallback" // the clock or the light sensor has failed
)

// A Target is the level that a lamp is kept at.
type Target struct {
	Level  int // percent
	Reason Reason
	// Until is when an override ends. It is zero while there is no clock to tell.
	Until time.Time
	// Since is when Level last changed, or the gateway started. It is from
	// [time.Now], for [time.Since], and no time of day.
	Since time.Time
}

// Target returns a lamp's target. It reports false for a lamp that no rule
// controls, and for up to 30 s while a light sensor is first read.
func (c *Controller) Target(address tables.Address) (Target, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.lamps[address]; l != nil && l.target.Reason != "" {
		return l.target, true
	}
	return Target{}, false
}

// Annotate adds the target to the state of a lamp's switch or dimmer.
func (c *Controller) Annotate(state *devices.State) {
	if !IsOutput(state.Cluster) {
		return
	}
	target, ok := c.Target(state.Device)
	if !ok {
		return
	}
	state.Attrs[AttrTarget] = tables.Number(float64(target.Level))
	state.Attrs[AttrReason] = tables.Text(string(target.Reason))
	if !target.Until.IsZero() {
		state.Attrs[AttrUntil] = tables.Text(c.stamp(target.Until))
	}
}

func (c *Controller) stamp(t time.Time) string {
	return t.In(c.cfg.Site.Location).Format("2006-01-02T15:04:05-07:00")
}

// retarget gives a lamp the target of its override or its zone.
func (c *Controller) retarget(l *lamp) {
	if len(l.outputs) == 0 {
		return
	}
	old, next := l.target, Target{Level: l.zone.level, Reason: l.zone.reason, Since: l.target.Since}
	if o := c.overrides[l.address]; o != nil {
		next.Level, next.Reason, next.Until = o.Level, ByOverride, o.Until
	}
	if next == old {
		return
	}
	if next.Level != old.Level || old.Reason == "" {
		next.Since = time.Now()
	}
	l.target = next
	c.urge(&l.lighting)
	if c.cfg.Changed != nil {
		for _, o := range l.outputs {
			c.cfg.Changed(l.ref(o.endpoint))
		}
	}
}

// wanted returns what a lamp's outputs are to hold.
func (c *Controller) wanted(l *lamp) pose {
	if o := c.overrides[l.address]; o != nil {
		return o.pose(l.outputs)
	}
	p := l.outputs.at(l.zone.level)
	if l.zone.level == 0 && c.timerSwitches(l) {
		// The timer works only the switch, and must not find the dimmer at 0.
		for i, o := range l.outputs {
			switch {
			case o.isSwitch():
			case o.lit():
				p[i] = o
			default:
				p[i] = o.at(l.zone.full)
			}
		}
	}
	return p
}
