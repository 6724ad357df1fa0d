package dreams_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"lampgate/devices"
	"lampgate/internal/clock"
	"lampgate/tables"
)

// field is devices in memory. One that is dead takes a while to fail.
type field struct {
	mu       sync.Mutex
	states   map[devices.Ref]devices.State
	dead     map[devices.Ref]bool
	deadTime time.Duration
	latency  time.Duration
	writes   []string
}

func (f *field) add(ref devices.Ref, cluster tables.Cluster, v values) {
	f.mu.Lock()
	f.states[ref] = devices.State{Ref: ref, Cluster: cluster, Attrs: tables.Attrs{}}
	f.mu.Unlock()
	f.put(ref, v)
}

// put changes attributes. NaN is no value.
func (f *field) put(ref devices.Ref, v values) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for name, n := range v {
		f.states[ref].Attrs[name] = tables.Number(n)
	}
}

func (f *field) kill(ref devices.Ref, dead bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dead[ref] = dead
}

func (f *field) Device(address tables.Address) (d devices.Device, ok bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for number := range uint8(3) {
		if s, has := f.states[devices.Ref{Device: address, Endpoint: number}]; has {
			d.Endpoints = append(d.Endpoints, devices.Endpoint{Number: number, Cluster: s.Cluster})
		}
	}
	return d, d.Endpoints != nil
}

// reach takes the time of a request, and then calls do if the device answers.
func (f *field) reach(ctx context.Context, ref devices.Ref, do func(devices.State) error) error {
	f.mu.Lock()
	wait, dead := f.latency, f.dead[ref] || f.states[ref].Attrs == nil
	if dead {
		wait = f.deadTime
	} else if ref.Device != meter {
		wait -= wait / 10 // so that the order of answers is the same in every run
	}
	f.mu.Unlock()
	if !clock.Sleep(ctx, wait) {
		return ctx.Err()
	}
	if dead {
		return errors.New("device did not answer")
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return do(f.states[ref])
}

func (f *field) Sample(ctx context.Context, ref devices.Ref) (state devices.State, err error) {
	err = f.reach(ctx, ref, func(s devices.State) error {
		state, state.Attrs = s, maps.Clone(s.Attrs)
		return nil
	})
	return state, err
}

func (f *field) Set(ctx context.Context, ref devices.Ref, attrs tables.Attrs) error {
	return f.reach(ctx, ref, func(s devices.State) error {
		for name, v := range attrs {
			if _, has := s.Attrs[name]; !has {
				return tables.ErrUnknown
			}
			s.Attrs[name] = v
			f.writes = append(f.writes, fmt.Sprintf("%X %s=%v", uint64(ref.Device), name, v))
		}
		return nil
	})
}
