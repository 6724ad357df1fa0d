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

const powerEvery = time.Minute

func (v view) Power() api.Day { return v.console.history.Day(v.now()) }

// recordPower feeds the chart. It asks the field only if the poll has not read the meter of late.
func (v view) recordPower(ctx context.Context) {
	defer v.console.history.Save()
	for clock.Sleep(ctx, powerEvery) {
		load := v.load(v.monitor.Devices())
		if meter, ok := v.Faults().CabinetMeter(); ok && load != nil && v.now().Sub(load.Time).Abs() > 2*powerEvery {
			state, _ := v.monitor.Sample(ctx, meter) // if it fails there is no W, and so a gap
			load = v.metered(state)
		}
		if load != nil && v.clock.Good() {
			v.console.history.Add(v.now(), load.Watts)
		}
	}
}

// load returns what the cabinet's meter last read, or without such a meter the
// sum of the lamps' own. A meter that does not answer counts for nothing.
func (v view) load(all []devices.Device) *api.Load {
	if meter, ok := v.Faults().CabinetMeter(); ok {
		if d, _ := v.monitor.Device(meter.Device); !d.Online {
			return nil
		}
		state, _ := v.monitor.State(meter)
		return v.metered(state)
	}
	var sum api.Load
	for _, d := range all {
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
	if sum.Lamps == 0 {
		return nil
	}
	return &sum
}

func (v view) metered(state devices.State) *api.Load {
	watts, ok := state.Attrs["W"].Number()
	if !ok {
		return nil
	}
	return &api.Load{Watts: watts, Time: v.shown(state.Time)}
}
