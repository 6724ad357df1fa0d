package demo

import (
	"context"
	"fmt"
	"math"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/clock"
	"lampgate/internal/sim"
	"lampgate/internal/sim/metersim"
	"lampgate/tables"
)

const (
	streetLamps  = 24
	parkingLamps = 8
	failingLamp  = "bay-5"
)

// A cabinet is the simulated hardware: a street on a power line, a car park on
// radio, and the solar panels on its roof.
type cabinet struct {
	*sim.Cabinet
	plc, radio *sim.Module
	rs485      *metersim.Bus
	inverter   *metersim.Inverter
	devices    map[string]*sim.Device

	Names  map[tables.Address]string
	Groups map[string][]string
}

func newCabinet() *cabinet {
	c := &cabinet{
		Cabinet: sim.NewCabinet(1), rs485: metersim.NewBus(9600), inverter: metersim.NewInverter(20_000),
		devices: map[string]*sim.Device{}, Groups: map[string][]string{},
		Names: map[tables.Address]string{0xA1: "solar-meter", 0xA2: "inverter"},
	}
	c.SetNoise(0.002)

	c.plc = c.NewModule(sim.ModuleConfig{Link: fieldproto.Config{Baud: 38400}, Latency: 20 * time.Millisecond})
	c.addLamps(c.plc, "street", "pole", c.NewLamps(sim.FirstLamp, streetLamps))
	c.add(c.plc, "cabinet-meter", c.NewDevice(0xC1, sim.MainMeter(tables.ThreePhaseMeter)))
	c.add(c.plc, "door", c.NewDevice(0xC2, sim.Alarm(sim.DoorOpen)))
	c.add(c.plc, "daylight", c.NewDevice(0xC3, sim.Sensor(tables.Illuminance)))
	c.devices["daylight"].Follow(tables.Illuminance, daylight)

	c.radio = c.NewModule(sim.ModuleConfig{Link: fieldproto.Config{Stream: fieldproto.Reliable}, Latency: 60 * time.Millisecond})
	c.addLamps(c.radio, "parking", "bay", c.NewLamps(sim.FirstLamp+0x100, parkingLamps))
	c.add(c.radio, "ramp", c.NewDevice(0xC4, sim.Alarm(sim.Motion)))

	meter := metersim.NewS6300(metersim.S6300Config{Harmonics: true})
	meter.Follow(metersim.Plant(c.inverter))
	c.rs485.Attach(1, meter)
	c.rs485.Attach(2, c.inverter)
	return c
}

func (c *cabinet) add(m *sim.Module, name string, d *sim.Device) {
	c.Names[d.Address()], c.devices[name] = name, d
	m.Add(d)
}

func (c *cabinet) addLamps(m *sim.Module, group, prefix string, lamps []*sim.Device) {
	for i, lamp := range lamps {
		name := fmt.Sprintf("%s-%d", prefix, i+1)
		c.add(m, name, lamp)
		c.Groups[group] = append(c.Groups[group], name)
	}
}

// daylight is a rough day in Taipei, where noon is at 04:00 UTC.
func daylight(t time.Time) (lux float64) {
	hours := t.Sub(t.Truncate(24*time.Hour)).Hours() - 4
	return max(2, math.Round(18_000*math.Cos(hours*math.Pi/12)))
}

// A happening is something that befalls the cabinet, at the same moment of each round.
type happening struct {
	at   time.Duration
	what string
	do   func()
}

const round = 3 * time.Minute

// play makes things happen until ctx ends, and tells of each.
func (c *cabinet) play(ctx context.Context, tell func(string)) {
	door, lamp := c.devices["door"], c.devices[failingLamp]
	script := []happening{
		{8 * time.Second, "someone opens the cabinet's door", func() { door.SetOpen(true) }},
		{12 * time.Second, failingLamp + " burns out", func() { lamp.Fail(sim.BurntOut) }},
		{30 * time.Second, "the door is closed", func() { door.SetOpen(false) }},
		{60 * time.Second, "a car comes down the ramp", func() { c.devices["ramp"].Trigger() }},
		{90 * time.Second, "a cloud shades the solar panels", func() { c.inverter.SetSun(0.4) }},
		{120 * time.Second, "the cloud has passed", func() { c.inverter.SetSun(1) }},
		{150 * time.Second, failingLamp + " is mended", func() { lamp.Fail(sim.Healthy) }},
	}
	for began := time.Now(); ; began = began.Add(round) {
		for _, h := range script {
			if !clock.Sleep(ctx, time.Until(began.Add(h.at))) {
				return
			}
			tell(h.what)
			h.do()
		}
	}
}

// light says how the lamps really are, whatever the gateway believes.
func (c *cabinet) light() string {
	lit := 0
	for _, d := range c.devices {
		if d.Light() > 0 {
			lit++
		}
	}
	return fmt.Sprintf("%d of %d lamps are lit, and draw %.0f W", lit, streetLamps+parkingLamps, c.Watts())
}
