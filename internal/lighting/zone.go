package lighting

import (
	"log/slog"
	"slices"
	"strings"
	"time"

	"lampgate/internal/lighting/program"
	"lampgate/internal/lighting/sun"
	"lampgate/internal/roster"
	"lampgate/tables"
)

// A zone is the lamps that are in the same groups, of those that have rules.
type zone struct {
	groups  []string
	rules   program.Rules
	full    int
	eye     *eye // nil without a light sensor
	motions []*motion
	lamps   []*lamp

	night      program.Night
	switchings []program.Change // the steps that a light sensor may move
	fired      time.Time        // the latest of them that has been taken

	// at is how far the program has come: the time of day, unless the sensor has moved a step.
	at   time.Time
	base verdict // before motion
	verdict
	// sensed is the last base that the light sensor gave, since the clock was lost.
	sensed verdict
	// What the last decision found.
	changed, newNight, flipped bool
}

// A verdict is a level and its reason. Without a reason, the lamps are left alone.
type verdict struct {
	level  int
	reason Reason
}

type zones struct {
	all      []*zone // the first has the lamps that are in no group with rules
	byDevice map[tables.Address]*zone
}

func (zs zones) of(address tables.Address) *zone {
	if z := zs.byDevice[address]; z != nil {
		return z
	}
	return zs.all[0]
}

func newZones(set *program.Set, s sensors) zones {
	ruled := set.Ruled()
	// Each group splits the zones so far into those inside it and those outside.
	type part struct{ groups []*program.Group }
	parts := map[tables.Address]*part{}
	for i, g := range set.Groups {
		if !ruled[g.Name] {
			continue
		}
		inside := map[*part]*part{nil: {[]*program.Group{&set.Groups[i]}}}
		for _, address := range g.Devices {
			p := parts[address]
			if inside[p] == nil {
				inside[p] = &part{append(slices.Clip(p.groups), &set.Groups[i])}
			}
			parts[address] = inside[p]
		}
	}
	zs := zones{[]*zone{newZone(set, nil, s)}, make(map[tables.Address]*zone, len(parts))}
	made := map[*part]*zone{}
	for address, p := range parts {
		if made[p] == nil {
			made[p] = newZone(set, p.groups, s)
			zs.all = append(zs.all, made[p])
		}
		zs.byDevice[address] = made[p]
	}
	return zs
}

// inherit keeps what the zones of the same groups had reached, so that a reload does not undo a sensor's switching.
func (zs zones) inherit(old zones) {
	byGroups := map[string]*zone{}
	for _, z := range old.all {
		byGroups[strings.Join(z.groups, "/")] = z
	}
	for _, z := range zs.all {
		if was := byGroups[strings.Join(z.groups, "/")]; was != nil && !z.rules.Empty() {
			z.fired, z.base, z.sensed = was.fired, was.base, was.sensed
		}
	}
}

func newZone(set *program.Set, groups []*program.Group, s sensors) *zone {
	z := &zone{rules: set.RulesIn(groups)}
	for _, g := range groups {
		z.groups = append(z.groups, g.Name)
	}
	if len(groups) == 0 {
		z.groups = []string{roster.All}
	}
	z.full = z.rules.Full()
	if l := z.rules.LightSensor; l != nil {
		z.eye = s.eyes[l.Group]
	}
	for _, m := range z.rules.Motion {
		z.motions = append(z.motions, s.motions[m])
	}
	return z
}

func (z *zone) decide(site *program.Site, now *instant, log *slog.Logger) {
	z.changed, z.newNight, z.flipped = false, false, false
	if z.rules.Empty() {
		return
	}
	var base verdict
	if now.good {
		base, z.sensed = z.byProgram(site, now), verdict{}
	} else if base = z.withoutClock(now); base.reason == BySensor {
		z.flipped = z.sensed.reason != "" && (base.level > 0) != (z.sensed.level > 0)
		z.sensed = base
	}
	if base != z.base && base.reason != "" {
		log.Info("new target", "groups", z.groups, "level", base.level, "reason", base.reason)
	}
	z.base = base

	v := base
	for _, m := range z.motions {
		left := m.until.Sub(now.mono)
		if left > 0 && v.reason != "" && m.Level > v.level && (m.ByDay || base.level > 0 || z.dark(site, now)) {
			v = verdict{m.Level, BySensor}
			now.wakeIn(left)
		}
	}
	z.changed, z.verdict = v != z.verdict, v
}

// dark reports whether it may be night. In doubt, motion gets its light.
func (z *zone) dark(site *program.Site, now *instant) bool {
	sighted := z.eye != nil && z.eye.alive(now.mono)
	switch {
	case sighted && z.eye.dark:
		return true
	case now.good && site.Position != nil:
		return site.Position.Elevation(now.wall) < sun.Horizon
	}
	return !sighted
}

func (z *zone) withoutClock(now *instant) verdict {
	switch {
	case len(z.rules.Schedule) == 0:
		return verdict{0, BySensor}
	case z.eye == nil:
	case z.eye.awaited(now):
		return verdict{}
	case !z.eye.alive(now.mono):
	case z.eye.dark:
		return verdict{z.full, BySensor}
	default:
		return verdict{0, BySensor}
	}
	return verdict{z.full, ByFallback}
}

func (z *zone) byProgram(site *program.Site, now *instant) verdict {
	if now.wall.Before(z.night.Start) || !now.wall.Before(z.night.End) {
		z.night = z.rules.Schedule.Night(site, site.NightOf(now.wall))
		z.switchings, z.newNight = z.night.Movable(), true
	}
	now.wakeAt(z.night.End)
	for _, step := range z.night.Steps {
		now.wakeAt(step.Time)
	}
	reason := ByProgram
	switch z.at = now.wall; {
	case len(z.rules.Schedule) == 0:
		reason = BySensor
	case z.eye != nil:
		if reason = z.followEye(now); reason == "" {
			return verdict{}
		}
	}
	return verdict{z.night.LevelAt(z.at), reason}
}

// followEye moves z.at to a step that the sensor calls for early, or keeps it
// from one that the sensor does not call for yet. A step that has been taken
// stays taken, so lamps that light their own sensor do not go out again.
func (z *zone) followEye(now *instant) Reason {
	reason, window := ByProgram, z.eye.Window.Duration
	if z.fired.Sub(now.wall) > window { // the clock has gone back
		z.fired = time.Time{}
	}
	for _, step := range z.switchings {
		opens, closes := step.Time.Add(-window), step.Time.Add(window)
		now.wakeAt(opens)
		now.wakeAt(closes)
		if now.wall.Before(opens) || !now.wall.Before(closes) {
			continue
		}
		if z.eye.awaited(now) {
			return ""
		}
		alive, due := z.eye.alive(now.mono), !now.wall.Before(step.Time)
		if (alive && z.eye.dark == (step.Level > 0) || !alive && due) && step.Time.After(z.fired) {
			z.fired = step.Time
		}
		switch fired := !step.Time.After(z.fired); {
		case fired && !due:
			z.at, reason = step.Time, BySensor
		case fired && !alive:
			reason = ByFallback
		case !fired && due:
			z.at = step.Time.Add(-1)
			return BySensor
		case !fired:
			return reason
		}
	}
	return reason
}

// nextStep returns when an override that is made now ends. Lamps that have no
// step ahead of them get the next noon.
func (z *zone) nextStep(site *program.Site, now time.Time) time.Time {
	if z.at.Sub(now).Abs() <= program.MaxWindow && z.base.reason == BySensor && len(z.rules.Schedule) > 0 {
		now = z.at
	}
	if t, ok := z.rules.Schedule.NextStep(site, now); ok {
		return t
	}
	return site.Sky(site.NightOf(now)).End
}
