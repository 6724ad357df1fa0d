package mqtt

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
	"time"

	"lampgate/tables"
	"lampgate/wan"
)

// What a broker may hold is stored, so that it can be cleared after a restart.
const (
	// After listPrefix comes a module's name. The value has a line for each
	// device: its address, then its endpoints, with spaces between.
	listPrefix = "mqtt/list/"
	// After clearPrefix comes a state topic that is in no list any more.
	clearPrefix = "mqtt/clear/"
)

type module struct {
	list    wan.DeviceList // the latest, which may be an earlier run's
	unwired bool           // its topic is to be cleared
	queued  bool
	round   uint32 // as in slot
	strikes int
	struck  time.Time
}

func refs(devices []wan.Device) iter.Seq[ref] {
	return func(yield func(ref) bool) {
		for _, d := range devices {
			if !yield(ref{d.Address, 0}) {
				return
			}
			for _, e := range d.Endpoints {
				if !yield(ref{d.Address, e.Endpoint}) {
					return
				}
			}
		}
	}
}

func sameDevices(a, b []wan.Device) bool {
	return slices.EqualFunc(a, b, func(a, b wan.Device) bool {
		return a.Address == b.Address && a.Name == b.Name && slices.Equal(a.Endpoints, b.Endpoints)
	})
}

func (r *retained) setList(list wan.DeviceList) {
	r.mu.Lock()
	defer r.mu.Unlock()
	m := r.modules[list.Module]
	if m == nil {
		m = new(module)
		r.modules[list.Module] = m
	}
	if !m.list.Time.IsZero() && m.list.Unsure == list.Unsure && sameDevices(m.list.Devices, list.Devices) {
		return
	}
	m.unwired = false
	r.replace(m, list)
}

func (r *retained) keepModules(names []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for name, m := range r.modules {
		if !m.unwired && !slices.Contains(names, name) {
			m.unwired = true
			r.replace(m, wan.DeviceList{Module: name})
		}
	}
}

func (r *retained) replace(m *module, list wan.DeviceList) {
	for at := range refs(list.Devices) {
		s, known := r.states[at]
		s.lists++
		r.states[at] = s
		if known && s.lists == 1 {
			r.cfg.Store.DeleteLater(clearPrefix + at.topic())
		}
		if s.lists == 1 || s.round == 0 {
			r.enqueue(at)
		}
	}
	for at := range refs(m.list.Devices) {
		s := r.states[at]
		s.lists--
		r.states[at] = s
		switch {
		case s.lists > 0:
		case s.exposed:
			r.cfg.Store.PutLater(clearPrefix+at.topic(), nil)
			r.enqueue(at)
		default:
			delete(r.states, at)
		}
	}
	// Offline, a module that keeps changing its list must not grow the queue.
	r.queue = slices.DeleteFunc(r.queue, func(at ref) bool { return !r.states[at].queued })

	m.list, m.queued = list, true
	r.cfg.Store.PutLater(listPrefix+list.Module, formatDevices(list.Devices))
	r.cfg.Store.FlushWithin(time.Second)
}

// recall takes over what an earlier run left with the broker. Its lists stand
// until their modules are heard from.
func (r *retained) recall() {
	for _, key := range r.cfg.Store.Keys(listPrefix) {
		text, _ := r.cfg.Store.Get(key)
		name := strings.TrimPrefix(key, listPrefix)
		m := &module{list: wan.DeviceList{Module: name, Devices: parseDevices(text)}}
		r.modules[name] = m
		for at := range refs(m.list.Devices) {
			r.states[at] = slot{lists: r.states[at].lists + 1, exposed: true}
		}
	}
	for _, key := range r.cfg.Store.Keys(clearPrefix) {
		var at ref
		if _, err := fmt.Sscanf(key, clearPrefix+"state/%X/%d", &at.device, &at.endpoint); err != nil || r.states[at].lists > 0 {
			r.cfg.Store.DeleteLater(key)
			continue
		}
		r.states[at] = slot{exposed: true}
		r.enqueue(at)
	}
}

func formatDevices(devices []wan.Device) (text []byte) {
	for _, d := range devices {
		text = append(text, d.Address.String()...)
		for _, e := range d.Endpoints {
			text = fmt.Appendf(text, " %d", e.Endpoint)
		}
		text = append(text, '\n')
	}
	return text
}

// parseDevices skips what it does not understand, which a later release may have added.
func parseDevices(text []byte) (devices []wan.Device) {
	for line := range bytes.Lines(text) {
		first, rest, _ := strings.Cut(string(line), " ")
		address, err := tables.ParseAddress(first)
		if err != nil {
			continue
		}
		d := wan.Device{Address: address}
		for field := range strings.FieldsSeq(rest) {
			if n, err := strconv.ParseUint(field, 10, 8); err == nil {
				d.Endpoints = append(d.Endpoints, wan.Endpoint{Endpoint: uint8(n)})
			}
		}
		devices = append(devices, d)
	}
	return devices
}
