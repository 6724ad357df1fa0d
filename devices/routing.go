package devices

import (
	"cmp"
	"slices"

	"lampgate/tables"
)

// setList replaces the module's device list (5.3.3).
func (mod *module) setList(list []tables.Listing) {
	m := mod.monitor
	m.mu.Lock()
	defer m.unlock()

	before, changed := mod.listed, !mod.hasList
	mod.listed, mod.hasList = make([]*device, 0, len(list)), true
	kept := make(map[*device]bool, len(list))
	described := make([]Device, 0, len(list))
	for _, entry := range list {
		d := m.devices[entry.Address]
		if d == nil {
			d = &device{address: entry.Address}
			m.devices[entry.Address] = d
		}
		if kept[d] {
			mod.log.Warn("the device list has a device twice; the first entry holds", "device", d.address)
			continue
		}
		kept[d] = true
		mod.listed = append(mod.listed, d)
		claim := listing{mod, entry.Clusters}
		changed = d.claim(claim) || changed
		described = append(described, d.describe(claim))
	}
	for _, d := range before {
		if !kept[d] {
			changed = true
			m.release(d, mod)
		}
	}
	if changed {
		mod.log.Info("device list read", "devices", len(described))
		m.tell(func() { m.observer.Listed(mod.Name, described) })
	}
}

// claim records a listing, and reports whether it is news. A new claim goes
// first, because a device that has moved often lingers in its old list.
func (d *device) claim(l listing) bool {
	switch i := d.listingOf(l.module); {
	case i < 0:
		d.listings = slices.Insert(d.listings, 0, l)
	case slices.Equal(d.listings[i].clusters, l.clusters):
		return false
	default:
		d.listings[i] = l
	}
	d.reroute()
	d.ask(fresh)
	return true
}

func (d *device) listingOf(mod *module) int {
	return slices.IndexFunc(d.listings, func(l listing) bool { return l.module == mod })
}

// release ends a module's claim, and forgets a device that has no other.
func (m *Monitor) release(d *device, mod *module) {
	i := d.listingOf(mod)
	if d.listings = slices.Delete(d.listings, i, i+1); len(d.listings) > 0 {
		d.reroute()
		d.ask(fresh)
		return
	}
	delete(m.devices, d.address)
	d.stopProbe()
	for _, e := range d.endpoints {
		if e != nil {
			e.retire(m.notListed(d.address))
		}
	}
}

// reroute takes the first listing among those with the best link.
func (d *device) reroute() {
	old := d.route
	d.route = slices.MinFunc(d.listings, func(a, b listing) int {
		return cmp.Compare(a.module.status.State.rank(), b.module.status.State.rank())
	})
	if old.module == nil || !slices.Equal(old.clusters, d.route.clusters) {
		d.equip()
		d.wantAll(fresh)
	}
	if old.module != d.route.module {
		d.latency = latencies{}
	}
	if refusal := d.route.module.refusal(); refusal != nil {
		d.abandon(refusal)
		if d.presence != offline {
			d.setPresence(cutOff)
		}
	}
	d.schedule()
}

// detour demotes a module that cannot reach the device, and reports whether
// another is now in use.
func (d *device) detour(from *module) bool {
	i := d.listingOf(from)
	if i < 0 || len(d.listings) < 2 {
		return len(d.listings) > 0 && d.route.module != from
	}
	demoted := d.listings[i]
	d.listings = append(slices.Delete(d.listings, i, i+1), demoted)
	d.reroute()
	return d.route.module != from
}
