package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"lampgate/devices"
	"lampgate/internal/tomlfile"
	"lampgate/tables"
	"lampgate/wan/dreams"
)

// profiledDevices are the Modbus devices. Unlike those that are discovered,
// their attributes are known before they are read, so a slip can be caught.
type profiledDevices map[tables.Address]profiledDevice

type profiledDevice struct {
	named  uint8 // the endpoint of its values
	values map[string]tables.NamedValue
	omit   []string
}

func (r *reader) profiledDevices() profiledDevices {
	all := profiledDevices{}
	for _, bus := range r.cfg.Modbus {
		for _, d := range bus.Devices {
			if d.Profile == nil {
				continue // a fault, which has been recorded
			}
			p := profiledDevice{named: 1, values: map[string]tables.NamedValue{}, omit: d.Omit}
			if d.Profile.IsMeter() {
				p.named = 2
			}
			for _, v := range d.Values() {
				p.values[v.Name] = v
			}
			all[d.Address] = p
		}
	}
	return all
}

// check says why an attribute can never be read or, for a command, written.
func (all profiledDevices) check(a dreams.Attribute, command bool) error {
	d, ok := all[a.Device]
	v, has := d.values[a.Name]
	switch {
	case !ok || a.Endpoint < d.named:
		return nil
	case a.Endpoint > d.named:
		return fmt.Errorf("%v has no endpoint %d; its named values are at %d", a.Device, a.Endpoint, d.named)
	case !has:
		return fmt.Errorf("the profile of %v has no %s%s", a.Device, a.Name, tomlfile.DidYouMean(a.Name, slices.Sorted(maps.Keys(d.values))))
	case command && (!v.Writable || v.Action):
		return fmt.Errorf("%s of %v is not a setting that can be written", a.Name, a.Device)
	}
	return nil
}

// checkOmit catches a meter that omits a value whose stand-in from endpoint 1
// would be false: a total of both directions, or a line voltage times √3.
func (all profiledDevices) checkOmit(site dreams.Site) error {
	needed := []string{"WH", "V.RS", "V.ST", "V.TR"}
	if site.Profile == dreams.Microgrid {
		needed = append(needed, "KVARH.IND", "KVARH.IMPORT")
	}
	needed = slices.DeleteFunc(needed, func(name string) bool { return !slices.Contains(all[site.Meter.Device].omit, name) })
	if len(needed) == 0 {
		return nil
	}
	return fmt.Errorf("DREAMS needs its %s; take that out of the device's omit", strings.Join(needed, ", "))
}

// checkUnit catches watts that are bound to kilowatts, or the reverse, with no scale.
func (all profiledDevices) checkUnit(a dreams.Attribute, row dreams.Row) error {
	d := all[a.Device]
	has := d.values[a.Name].Unit
	if a.Scale != 0 || a.Endpoint != d.named || !strings.EqualFold("k"+has, row.Unit) && !strings.EqualFold(has, "k"+row.Unit) {
		return nil
	}
	return fmt.Errorf("%s is in %s and %v is in %s; give it a scale", a.Name, has, row.Point, row.Unit)
}

// siteDirectory is what the wiring file alone knows of a site's devices.
type siteDirectory struct {
	name     func(tables.Address) string
	profiled profiledDevices
	meter    devices.Ref
}

func (d siteDirectory) Name(device tables.Address) string { return d.name(device) }

// Lacks takes a meter that is not on Modbus to have no more than the standard's table.
func (d siteDirectory) Lacks(ref devices.Ref, attribute string) bool {
	p, ok := d.profiled[ref.Device]
	if !ok {
		return ref == d.meter
	}
	_, has := p.values[attribute]
	return !has && (ref == d.meter || ref.Endpoint == p.named)
}
