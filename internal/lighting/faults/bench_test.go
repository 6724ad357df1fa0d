package faults

import (
	"context"
	"runtime"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/internal/clock"
	"lampgate/internal/lighting"
	"lampgate/internal/lighting/program"
	"lampgate/internal/roster"
	"lampgate/internal/store"
	"lampgate/tables"
)

// city stands for the monitor and the controller, so that only the detector is measured.
type city struct{}

var cityEndpoints = []devices.Endpoint{{Number: 1, Cluster: tables.Dimmer}, {Number: 2, Cluster: tables.SinglePhaseMeter}, {Number: 3, Cluster: tables.LEDStatus}}

func (city) Modules() []devices.ModuleStatus {
	return []devices.ModuleStatus{{Name: "plc", State: devices.LinkUp}}
}

func (city) Device(address tables.Address) (devices.Device, bool) {
	return devices.Device{Address: address, Module: "plc", Endpoints: cityEndpoints}, true
}

func (city) State(devices.Ref) (devices.State, bool)       { return devices.State{}, false }
func (city) Target(tables.Address) (lighting.Target, bool) { return lighting.Target{Level: 100}, true }
func (city) Blinking(tables.Address) bool                  { return false }

func (city) Get(context.Context, devices.Ref, ...string) (devices.State, error) {
	return devices.State{}, nil
}

// One operation is a minute of 10,000 metered lamps: each endpoint read, and a pass.
func BenchmarkAMinuteOf10000Lamps(b *testing.B) {
	const lamps = 10000
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	before := heap()
	settings := DefaultSettings()
	settings.Debounce = 0 // no lamp is left to settle
	d := New(Config{
		Settings: settings, Poll: time.Minute, Monitor: city{}, Lights: city{}, Site: program.NewSite(time.UTC, nil),
		Roster: new(roster.Roster), Clock: clock.At(time.Date(2026, 6, 1, 20, 0, 0, 0, time.UTC)), Store: store.Memory(),
	})
	list := make([]devices.Device, lamps)
	for i := range list {
		list[i], _ = city{}.Device(tables.Address(i + 1))
	}
	d.Listed("plc", list)
	n := tables.Number
	states := []devices.State{
		{Attrs: tables.Attrs{"ONLINE": tables.Bool(true)}},
		{Cluster: tables.Dimmer, Attrs: tables.Attrs{"LEVEL": n(100)}},
		{Cluster: tables.SinglePhaseMeter, Attrs: tables.Attrs{"V": n(220), "W": n(100.25), "PF": n(95), "KWH": n(1234.56)}},
		{Cluster: tables.LEDStatus, Attrs: tables.Attrs{"HEALTH": n(100), "THRES": n(80)}},
	}
	for b.Loop() {
		for i := range lamps {
			for endpoint, s := range states {
				s.Ref = devices.Ref{Device: tables.Address(i + 1), Endpoint: uint8(endpoint)}
				d.Updated(s, true)
			}
		}
		d.pass()
	}
	d.readings = batch{}
	b.ReportMetric((heap()-before)/lamps, "heap-B/lamp")
	d.takeCheckpoint(time.Now())
	b.ReportMetric(float64(len(d.readings.entries[0].Value))*float64(24*time.Hour/d.checkpointPeriod())/1e6, "checkpoint-MB/day")
	if len(d.conditions) > 0 {
		b.Fatalf("%d healthy lamps are suspected", len(d.conditions))
	}
}
