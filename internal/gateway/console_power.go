package gateway

import (
	"context"
	"slices"
	"time"

	"lampgate/devices"
	"lampgate/internal/clock"
	"lampgate/internal/console/api"
	"lampgate/internal/lighting"
)

const (
	powerEvery = time.Minute
	// liveAge is how old a reading may be for someone who has just dimmed a lamp and looks at the power.
	liveAge    = 3 * time.Second
	sumAge     = 15 * time.Second
	sampleTime = 5 * time.Second
)

func (v view) Power(ctx context.Context) api.Day {
	day := v.console.history.Day(v.now())
	day.Now = v.recentLoad(ctx, liveAge)
	return day
}

// recordPower feeds the chart. Under the usual poll it asks nothing of the field.
func (v view) recordPower(ctx context.Context) {
	defer v.console.history.Save()
	for clock.Sleep(ctx, powerEvery) {
		if load := v.recentLoad(ctx, 2*powerEvery); load != nil && v.clock.Good() {
			v.console.history.Add(v.now(), load.Watts)
		}
	}
}

// recentLoad is load, but asks the cabinet's meter if its last reading is older than age.
func (v view) recentLoad(ctx context.Context, age time.Duration) *api.Load {
	load := v.load()
	if meter, ok := v.Faults().CabinetMeter(); ok && load != nil && v.now().Sub(load.Time).Abs() > age {
		ctx, cancel := context.WithTimeout(ctx, sampleTime)
		defer cancel()
		state, _ := v.monitor.Sample(ctx, meter) // if it fails there is no W
		return v.metered(state)
	}
	return load
}

// load returns what the cabinet's meter last read, or without such a meter the
// sum of the lamps' own. A meter that does not answer counts for nothing.
func (v view) load() *api.Load {
	if meter, ok := v.Faults().CabinetMeter(); ok {
		if d, _ := v.monitor.Device(meter.Device); !d.Online {
			return nil
		}
		state, _ := v.monitor.State(meter)
		return v.metered(state)
	}
	kept := v.console.lampSum.Load()
	if kept == nil || time.Since(kept.made) > sumAge {
		kept = &lampSum{v.addUpLamps(), time.Now()}
		v.console.lampSum.Store(kept)
	}
	if kept.Lamps == 0 {
		return nil
	}
	return new(kept.Load)
}

// A lampSum is kept for a while, since it takes decoding every lamp's meter.
type lampSum struct {
	api.Load
	made time.Time
}

func (v view) addUpLamps() (sum api.Load) {
	for _, d := range v.monitor.Devices() {
		i := slices.IndexFunc(d.Endpoints, func(e devices.Endpoint) bool { return e.Cluster.IsMeter() })
		if i < 0 || !d.Online || !lighting.IsLamp(d) {
			continue
		}
		state, _ := v.monitor.State(devices.Ref{Device: d.Address, Endpoint: d.Endpoints[i].Number})
		if own := v.metered(state); own != nil {
			if sum.Lamps == 0 || own.Time.Before(sum.Time) {
				sum.Time = own.Time
			}
			sum.Watts += own.Watts
			sum.Lamps++
		}
	}
	return sum
}

func (v view) metered(state devices.State) *api.Load {
	watts, ok := state.Attrs["W"].Number()
	if !ok {
		return nil
	}
	return &api.Load{Watts: watts, Time: v.shown(state.Time)}
}
