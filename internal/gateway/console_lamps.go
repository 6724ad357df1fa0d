package gateway

import (
	"context"
	"errors"

	"lampgate/devices"
	"lampgate/internal/console/api"
	"lampgate/internal/lighting"
	"lampgate/internal/lighting/program"
	"lampgate/tables"
	"lampgate/wan"
)

func (v view) Level(address tables.Address) *int {
	d, _ := v.monitor.Device(address)
	if level, known := lighting.Level(d, v.monitor.State); known {
		return &level
	}
	return nil
}

// lamp returns all but the level, or nil for a device that is no lamp.
func (v view) lamp(d devices.Device) *api.Lamp {
	if !lighting.IsLamp(d) {
		return nil
	}
	lamp := new(api.Lamp)
	if target, ok := v.Lighting().Target(d.Address); ok {
		lamp.Target, lamp.Reason, lamp.Until = new(target.Level), string(target.Reason), v.shown(target.Until)
	}
	return lamp
}

func (v view) Tonight() api.Night {
	date, believed := v.Lighting().Tonight()
	plan := v.Lighting().Plan(date)
	night := api.Night{From: v.shown(plan.Start), To: v.shown(plan.End)}
	if !believed {
		return night
	}
	night.Sunset, night.Sunrise = v.shown(plan.Time(program.Sunset)), v.shown(plan.Time(program.Sunrise))
	for _, g := range plan.Groups {
		steps := []api.Step{{At: night.From, Level: g.Level}}
		for _, s := range g.Steps {
			steps = append(steps, api.Step{At: v.shown(s.Time), Level: s.Level})
		}
		night.Groups = append(night.Groups, api.Plan{Group: g.Group, Steps: steps})
	}
	return night
}

// Blink logs itself, since it is the one command that does not go through the handler.
func (v view) Blink(ctx context.Context, r wan.Request) wan.Reply {
	blink, target := v.blinkOne, r.Device
	if r.Group != "" {
		blink, target = v.blinkGroup, "group/"+r.Group
	}
	reply := blink(ctx, r)
	log := v.log.With("source", r.Source, "topic", "blink/"+target)
	if reply.Code != 0 {
		log.Info("command failed", "code", int(reply.Code), "err", reply.Error)
	} else {
		log.Info("command done")
	}
	return reply
}

func (v view) blinkOne(ctx context.Context, r wan.Request) wan.Reply {
	address, ok := v.roster.Resolve(r.Device)
	if !ok {
		return r.Refuse(wan.CodeNoDevice, "%.80q is neither a device's name nor an address", r.Device)
	}
	r.Device = address.String()
	return outcome(r, v.Lighting().Blink(ctx, address))
}

func (v view) blinkGroup(ctx context.Context, r wan.Request) wan.Reply {
	ok, failed, err := v.Lighting().BlinkGroup(ctx, r.Group)
	if err == nil && ok+len(failed) == 0 {
		return r.Refuse(wan.CodeBadValue, "group %q has no lamp", r.Group)
	}
	return outcome(r, err).Tally(ok, failed)
}

func outcome(r wan.Request, err error) wan.Reply {
	if err == nil {
		return r.Confirm()
	}
	code := wan.CodeInterrupted
	if refusal, ok := errors.AsType[*wan.Error](err); ok {
		code = refusal.Code
	}
	return r.Refuse(code, "%v", err)
}
