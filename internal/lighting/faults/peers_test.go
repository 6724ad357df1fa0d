package faults_test

import (
	"context"
	"maps"
	"sync/atomic"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/sim"
	"lampgate/tables"
	"lampgate/wan"
)

// stubborn is a module that can refuse every write to a device.
type stubborn struct {
	fieldproto.Handler
	deaf *atomic.Bool
}

func (s stubborn) MapWrite(m fieldproto.Mapping) fieldproto.Code {
	if s.deaf.Load() {
		return fieldproto.CodeDeviceBadValue
	}
	return s.Handler.MapWrite(m)
}

// field carries out the controller's requests.
type field struct{ *devices.Monitor }

func (f field) Start(ctx context.Context, r wan.Request) func() wan.Reply {
	address, _ := tables.ParseAddress(r.Device)
	ref := devices.Ref{Device: address, Endpoint: r.Endpoint}
	var call *devices.Call
	if r.Verb == wan.Get {
		call = f.StartGet(ctx, ref)
	} else {
		call = f.StartSet(ctx, ref, r.Attrs)
	}
	return func() wan.Reply {
		state, err := call.Wait()
		if err != nil {
			return r.Refuse(wan.CodeUnsupported, "%v", err)
		}
		reply := r.Confirm()
		reply.Attrs = state.Attrs
		return reply
	}
}

// altered applies setup.alter.
type altered struct {
	devices.Observer
	alter func(tables.Attrs)
}

func (a altered) Updated(s devices.State, changed bool) {
	if a.alter != nil && s.Cluster.IsMeter() {
		s.Attrs = maps.Clone(s.Attrs)
		a.alter(s.Attrs)
	}
	a.Observer.Updated(s, changed)
}

type observers []devices.Observer

func (all *observers) Listed(module string, list []devices.Device) {
	for _, o := range *all {
		o.Listed(module, list)
	}
}

func (all *observers) Updated(s devices.State, changed bool) {
	for _, o := range *all {
		o.Updated(s, changed)
	}
}

func (all *observers) Raised(e devices.Event) {
	for _, o := range *all {
		o.Raised(e)
	}
}

func each(lamps []*sim.Device, do func(*sim.Device)) {
	for _, lamp := range lamps {
		do(lamp)
	}
}

func unplug(lamp *sim.Device)  { lamp.SetPower(false) }
func plugIn(lamp *sim.Device)  { lamp.SetPower(true) }
func burnOut(lamp *sim.Device) { lamp.Fail(sim.BurntOut) }
func mend(lamp *sim.Device)    { lamp.Fail(sim.Healthy) }
