package sim

import (
	"math"

	"lampgate/tables"
)

// NewAssortment returns eight devices at the addresses from first, which with
// the usual lamps have every cluster of the standard between them. They are a
// three-phase and a two-circuit meter, a door with a supply alarm, a motion
// sensor, a weather sensor with a heat alarm, a switch with a timer, and lamps
// of two and of three channels.
func (c *Cabinet) NewAssortment(first tables.Address) []*Device {
	const weather = 4
	var all []*Device
	for i, endpoints := range [][]Endpoint{
		{MainMeter(tables.ThreePhaseMeter)},
		{MainMeter(tables.TwoCircuitMeter)},
		{Alarm(DoorOpen), Alarm(PowerLoss)},
		{Alarm(Motion)},
		weather: {Sensor(tables.Illuminance, tables.Temperature, tables.Humidity), Threshold(tables.Temperature, math.NaN(), 60)},
		{Switch(), Timer(4)},
		{Dimmer2(2)},
		{Dimmer3()},
	} {
		all = append(all, c.NewDevice(first+tables.Address(i), endpoints...))
	}
	all[weather].SetLux(1200)
	all[weather].SetReading(tables.Temperature, 27.5)
	all[weather].SetReading(tables.Humidity, 71)
	return all
}
