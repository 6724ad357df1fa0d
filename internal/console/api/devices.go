package api

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"lampgate/tables"
)

// A Device is a row of the device list.
type Device struct {
	Named
	Module   string   `json:"module"`
	Online   bool     `json:"online"`
	Clusters []int    `json:"clusters"`       // of its endpoints, from 1; 255 for a disabled one
	Lamp     *Lamp    `json:"lamp,omitempty"` // nil unless it is one
	Faults   []string `json:"faults,omitempty"`
}

// A Lamp is how bright a device is and should be, in percent.
type Lamp struct {
	Level  *int      `json:"level"`            // as last read; nil if it is offline or was never read
	Target *int      `json:"target,omitempty"` // nil if nothing drives it
	Reason string    `json:"reason,omitempty"` // for Target: program, sensor, override or fallback
	Until  time.Time `json:"until,omitzero"`   // when an override ends
}

// A DeviceList is the devices that a query matched, by name and then address.
type DeviceList struct {
	Matched int      `json:"matched"` // before offset and limit
	Devices []Device `json:"devices"`
	Groups  []string `json:"groups"` // all that the gateway has
}

// A Detail is a device with what its endpoints held when they were last read.
type Detail struct {
	Device
	Groups    []string   `json:"groups"`
	Endpoints []Endpoint `json:"endpoints"` // from endpoint 0
}

// An Endpoint is one function of a device.
type Endpoint struct {
	Endpoint uint8          `json:"endpoint"`
	Cluster  tables.Cluster `json:"cluster"`
	Kind     string         `json:"kind"`          // the cluster's name
	Time     time.Time      `json:"time,omitzero"` // zero if it was never read
	Attrs    []Attr         `json:"attrs"`         // in the table's order
}

// An Attr is an attribute with its value.
type Attr struct {
	Name     string       `json:"name"`
	Value    tables.Value `json:"value"`
	Unit     string       `json:"unit,omitempty"`
	Writable bool         `json:"writable,omitempty"`
	Action   bool         `json:"action,omitempty"` // a write wipes something, as CLR does
}

// views are the values of the query's "show".
var views = map[string]func(Device) bool{
	"":         func(Device) bool { return true },
	"lamps":    func(d Device) bool { return d.Lamp != nil },
	"others":   func(d Device) bool { return d.Lamp == nil },
	"trouble":  func(d Device) bool { return !d.Online || len(d.Faults) > 0 },
	"override": func(d Device) bool { return d.Lamp != nil && d.Lamp.Reason == "override" },
}

func (h *handler) devices(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	offset, offsetErr := count(query, "offset")
	limit, limitErr := count(query, "limit")
	if err := cmp.Or(offsetErr, limitErr); err != nil {
		Fail(w, http.StatusBadRequest, "%v", err)
		return
	}
	shown, ok := views[query.Get("show")]
	if !ok {
		Fail(w, http.StatusBadRequest, "show: expected lamps, others, trouble or override")
		return
	}
	group := cmp.Or(query.Get("group"), "all")
	all, ok := h.gateway.Devices(group)
	if !ok {
		Fail(w, http.StatusNotFound, "there is no group %.80q", group)
		return
	}
	text := strings.ToUpper(strings.TrimSpace(query.Get("q")))
	matched := slices.DeleteFunc(all, func(d Device) bool { return !shown(d) || !d.mentions(text) })
	slices.SortFunc(matched, byName)

	page := matched[min(offset, len(matched)):]
	if limit > 0 {
		page = page[:min(limit, len(page))]
	}
	for _, d := range page {
		if d.Lamp != nil {
			d.Lamp.Level = h.gateway.Level(d.Address)
		}
	}
	send(w, r, DeviceList{Matched: len(matched), Devices: orEmpty(page), Groups: h.gateway.Groups()})
}

func (h *handler) device(w http.ResponseWriter, r *http.Request) {
	detail, ok := h.gateway.Device(r.PathValue("device"))
	if !ok {
		Fail(w, http.StatusNotFound, "no module lists device %.80q", r.PathValue("device"))
		return
	}
	send(w, r, detail)
}

// count reads a number from the query. One that is absent is 0.
func count(query url.Values, key string) (int, error) {
	n, err := strconv.Atoi(cmp.Or(query.Get(key), "0"))
	if err != nil || n < 0 {
		return 0, fmt.Errorf("%s: expected a whole number, 0 or more", key)
	}
	return n, nil
}

// mentions reports whether text, in upper case, is part of d's name or address.
func (d Device) mentions(text string) bool {
	if text == "" || strings.Contains(strings.ToUpper(d.Name), text) {
		return true
	}
	digits := addressSeparators.Replace(strings.TrimPrefix(text, "0X"))
	return digits != "" && strings.Contains(d.Address.String(), digits)
}

var addressSeparators = strings.NewReplacer(":", "", "-", "")

// byName puts devices in the order of a walk down the street, and those without a name last.
func byName(a, b Device) int {
	if (a.Name == "") != (b.Name == "") {
		return cmp.Compare(len(b.Name), len(a.Name))
	}
	return cmp.Or(compareNatural(a.Name, b.Name), cmp.Compare(a.Address, b.Address))
}

// compareNatural compares runs of digits as numbers, so that pole-2 is before pole-10.
func compareNatural(a, b string) int {
	for a != "" && b != "" {
		x, y := leadingDigits(a), leadingDigits(b)
		if x == "" || y == "" {
			x, y = a[:1], b[:1]
		}
		m, n := strings.TrimLeft(x, "0"), strings.TrimLeft(y, "0")
		if len(x) == 1 && len(y) == 1 {
			m, n = x, y
		}
		if order := cmp.Or(cmp.Compare(len(m), len(n)), cmp.Compare(m, n)); order != 0 {
			return order
		}
		a, b = a[len(x):], b[len(y):]
	}
	return cmp.Compare(len(a), len(b))
}

func leadingDigits(s string) string {
	n := 0
	for n < len(s) && '0' <= s[n] && s[n] <= '9' {
		n++
	}
	return s[:n]
}
