package gateway

import (
	"slices"

	"lampgate/internal/console/api"
	"lampgate/internal/lighting/faults"
	"lampgate/tables"
)

// openFaults returns the newest faults, and the count of all by name.
func (v view) openFaults() (newest []api.Fault, counts map[string]int) {
	counts = map[string]int{}
	for _, f := range slices.Backward(v.Faults().Open()) {
		counts[string(f.Name)]++
		if len(newest) < api.MaxFaults {
			newest = append(newest, v.fault(f))
		}
	}
	return newest, counts
}

func (v view) fault(f faults.Fault) api.Fault {
	hit := devicesOf(f)
	out := api.Fault{
		Name: string(f.Name), Cause: string(f.Cause), Since: v.shown(f.Since),
		Module: f.Module, Group: f.Group, Count: len(hit), Attrs: tables.Attrs{},
	}
	for _, address := range hit[:min(len(hit), api.MaxNamed)] {
		out.Devices = append(out.Devices, v.named(address))
	}
	for figure, value := range f.Detail {
		out.Attrs[string(figure)] = tables.Number(value)
	}
	return out
}

func devicesOf(f faults.Fault) []tables.Address {
	if f.Device == 0 {
		return f.Lamps
	}
	return append([]tables.Address{f.Device}, f.Lamps...)
}

// faultsByDevice returns the names of the open faults that have hit each device.
func (v view) faultsByDevice() map[tables.Address][]string {
	names := map[tables.Address][]string{}
	for _, f := range v.Faults().Open() {
		for _, address := range devicesOf(f) {
			if !slices.Contains(names[address], string(f.Name)) {
				names[address] = append(names[address], string(f.Name))
			}
		}
	}
	return names
}
