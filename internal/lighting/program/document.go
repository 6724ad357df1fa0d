package program

import (
	"encoding/json"
	"fmt"
	"maps"

	"lampgate/internal/roster"
	"lampgate/internal/tomlfile"
	"lampgate/tables"
)

// A Document is a [Set] as JSON, section by section.
type Document map[string]json.RawMessage

// Document returns all sections of s. Equal sections give equal bytes.
func (s *Set) Document() Document {
	whole, _ := json.Marshal(s) // none of its types can fail
	var d Document
	_ = json.Unmarshal(whole, &d)
	for section, value := range d {
		if string(value) == "null" {
			d[section] = json.RawMessage("[]")
		}
	}
	return d
}

// With returns s with the sections of d in place of its own, and checks the
// whole. The error is [tomlfile.Faults].
func (s *Set) With(d Document, site *Site, resolve func(nameOrAddress string) (tables.Address, bool)) (*Set, error) {
	merged := s.Document()
	maps.Copy(merged, d)
	whole, err := json.Marshal(merged)
	if err != nil {
		return nil, tomlfile.Faults{{Message: err.Error()}}
	}
	groups := map[string]bool{roster.All: true}
	r := Reader{
		HasPosition: site.Position != nil,
		Device: func(text string) (tables.Address, error) {
			if address, ok := resolve(text); ok {
				return address, nil
			}
			return 0, fmt.Errorf("%.40q is neither a device's name nor an address of 16 hex digits", text)
		},
		Group: func(v tomlfile.Value) (string, bool) {
			return tomlfile.As(v, func(name string) (string, error) {
				if !groups[name] {
					return "", fmt.Errorf("there is no group %.40q", name)
				}
				return name, nil
			})
		},
	}
	var next Set
	err = tomlfile.ReadJSON(whole, func(root *tomlfile.Table) {
		next.Groups = r.groups(tablesOf(root.List("groups")), groups)
		next.Programs = r.Programs(tablesOf(root.List("programs")))
		next.LightSensors = r.LightSensors(tablesOf(root.List("light_sensors")))
		next.Motion = r.Motion(tablesOf(root.List("motion")))
	})
	if err != nil {
		return nil, err
	}
	return &next, nil
}

// groups reads groups, and adds their names to taken.
func (r Reader) groups(list []*tomlfile.Table, taken map[string]bool) []Group {
	var groups []Group
	for _, t := range list {
		t.Require("name", "devices")
		name, ok := tomlfile.As(t.Value("name"), parseName)
		if ok && taken[name] {
			t.Faultf("name", "there is a group %q already", name)
		}
		taken[name] = true
		var devices []tables.Address
		for _, v := range t.List("devices") {
			if address, ok := tomlfile.As(v, r.Device); ok {
				devices = append(devices, address)
			}
		}
		groups = append(groups, NewGroup(name, devices))
	}
	return groups
}
