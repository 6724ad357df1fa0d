package config

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"lampgate/internal/roster"
	"lampgate/tables"
)

// A Device is a [[device]] section or a row of the pole list.
type Device struct {
	Address tables.Address
	Name    string // may be empty
}

// A Group is a [[group]] section, together with the rows of the pole list that name it.
type Group struct {
	Name    string
	Devices []tables.Address // each once
}

// A listing merges the devices and groups of the wiring file and the pole list.
type listing struct {
	devices     []*listedDevice
	byAddress   map[tables.Address]*listedDevice
	byName      map[string]*listedDevice
	faulty      map[string]bool // names of devices that are at fault; references to them are not faults too
	groups      []*listedGroup
	groupByName map[string]*listedGroup
	spellings   map[string]string // group names, by their loose form
}

type listedDevice struct {
	Device
	where string // where it got its name, such as "line 12"
}

type listedGroup struct {
	Group
	has map[tables.Address]bool
}

func newListing() *listing {
	return &listing{
		byAddress:   map[tables.Address]*listedDevice{},
		byName:      map[string]*listedDevice{},
		faulty:      map[string]bool{},
		groupByName: map[string]*listedGroup{},
		spellings:   map[string]string{},
	}
}

// add lists a device. It may be listed again, but not under another name.
func (l *listing) add(d Device, where string) error {
	known := l.byAddress[d.Address]
	if other := l.byName[d.Name]; other != nil && other != known {
		return fmt.Errorf("%q is already the name of %s (%s)", d.Name, other.Address, other.where)
	}
	if known == nil {
		known = &listedDevice{Device: d, where: where}
		l.devices = append(l.devices, known)
		l.byAddress[d.Address] = known
	}
	switch {
	case d.Name == "":
	case known.Name != "" && known.Name != d.Name:
		return fmt.Errorf("%s is already named %q (%s)", d.Address, known.Name, known.where)
	default:
		known.Name, known.where = d.Name, where
		l.byName[d.Name] = known
	}
	return nil
}

// group returns the group of that name, which it makes if need be. A name that
// is nearly another group's is an error too: left alone, the slip would put a
// lamp in a group of its own, which no program switches.
func (l *listing) group(name string) (*listedGroup, error) {
	if g := l.groupByName[name]; g != nil {
		return g, nil
	}
	g := &listedGroup{Group{Name: name}, map[tables.Address]bool{}}
	l.groups = append(l.groups, g)
	l.groupByName[name] = g
	loose := strings.TrimRight(strings.ToLower(norm.NFKC.String(name)), ".。")
	if other, ok := l.spellings[loose]; ok {
		return g, fmt.Errorf("the group %q is also spelt %q; use one spelling, or names that differ more", name, other)
	}
	l.spellings[loose] = name
	return g, nil
}

func (g *listedGroup) add(address tables.Address) {
	if !g.has[address] {
		g.has[address] = true
		g.Devices = append(g.Devices, address)
	}
}

// readDevices reads the pole list, [[device]] and [[group]].
func (r *reader) readDevices() {
	r.readPoleList(r.root.Table("gateway").Value("pole_list"))
	r.readDeviceSections()
	r.readGroupSections()
	for _, d := range r.listing.devices {
		r.cfg.Devices = append(r.cfg.Devices, d.Device)
	}
	for _, g := range r.listing.groups {
		r.cfg.Groups = append(r.cfg.Groups, g.Group)
	}
}

func (r *reader) readDeviceSections() {
	lines := map[tables.Address]int{}
	for _, t := range r.root.Tables("device") {
		t.Require("id")
		address, ok := r.address(t.Value("id"))
		name := r.name(t.Value("name"))
		if line, twice := lines[address]; ok && twice {
			t.Faultf("id", "%s already has a [[device]] section, on line %d", address, line)
			ok = false
		}
		if !ok {
			r.listing.faulty[name] = true
			continue
		}
		lines[address] = t.Line()
		if err := r.listing.add(Device{address, name}, fmt.Sprintf("line %d", t.Value("name").Line())); err != nil {
			t.Faultf("name", "%v", err)
			r.listing.faulty[name] = true
		}
	}
}

func (r *reader) readGroupSections() {
	lines := map[string]int{}
	for _, t := range r.root.Tables("group") {
		t.Require("name", "devices")
		name := r.name(t.Value("name"))
		if line, twice := lines[name]; twice && name != "" {
			t.Faultf("name", "%q is already the name of the group on line %d", name, line)
		} else if name == roster.All {
			t.Faultf("name", "the group %q always exists and holds every device; choose another name", name)
		}
		lines[name] = t.Value("name").Line()
		group, err := r.listing.group(name)
		if err != nil {
			t.Faultf("name", "%v", err)
		}
		for _, v := range t.List("devices") {
			if address, ok := r.device(v); ok {
				group.add(address)
			}
		}
	}
}

func describeDevices(p *printer, devices []Device) {
	if len(devices) > 0 {
		p.section("Devices (%d; others are discovered)", len(devices))
	}
	for _, d := range devices {
		p.row(d.Address.String(), d.Name)
	}
}

func (g Group) describe(p *printer) {
	p.section("Group %s (%d)", g.Name, len(g.Devices))
	for line := range slices.Chunk(g.Devices, 6) {
		names := make([]string, len(line))
		for i, address := range line {
			names[i] = p.device(address)
		}
		p.row(strings.Join(names, ", "))
	}
}
