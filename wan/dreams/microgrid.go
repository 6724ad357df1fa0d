package dreams

// microgrid is appendix 1, part 3. It has no AI 25. Its generators are the
// document's stable sources: diesel sets, fuel cells and turbines.
var microgrid = table{
	inputs: []input{
		{di(0), "communication alarm", plain, commAlarm{}, onChange{}},
		{di(1), "major alarm", plain, unbound{}, onChange{}},
		{di(2), "under maintenance", plain, unbound{}, onChange{}},

		{ai(0), "operating state", plain, unbound{}, onChange{}},
		{ai(1), "active power", in("kW"), kilo(activePower), ofLast(5, 26, 200)},
		{ai(2), "reactive power", in("kvar"), kilo(reactivePower), ofLast(6, 27, 500)},
		{ai(3), "power factor", in("%"), powerFactor, inSteps(7, 28, 1, 1)},
		{ai(4), "frequency", deciHertz, frequency, inSteps(8, 29, 1, 0.05)},
		{ai(5), "island endurance", in("min"), endurance, ofLast(9, 30, 500)},
		{ai(6), "irradiance", in("W/m²"), unbound{}, never{}},
		{ai(7), "wind speed", in("m/s"), unbound{}, never{}},
		{ai(8), "renewable active power", in("kW"), unbound{}, ofFigure(10, 31, 200, RenewableKW)},
		{ai(9), "renewable reactive power", in("kvar"), unbound{}, ofFigure(11, 32, 500, RenewableKW)},
		{ai(10), "storage active power", in("kW"), unbound{}, ofFigure(12, 33, 200, StorageKW)},
		{ai(11), "storage reactive power", in("kvar"), unbound{}, ofFigure(13, 34, 500, StorageKW)},
		{ai(12), "state of charge", in("%"), share(StoredKWh, FullKWh), never{}},
		{ai(13), "state of health", in("%"), share(FullKWh, BatteryKWh), never{}},
		{ai(14), "generator active power", in("kW"), unbound{}, ofFigure(14, 35, 200, GeneratorKW)},
		{ai(15), "generator reactive power", in("kvar"), unbound{}, ofFigure(15, 36, 500, GeneratorKW)},
		{ai(16), "current A", deciAmp, currentA, ofLast(16, 37, 500)},
		{ai(17), "current B", deciAmp, currentB, ofLast(17, 38, 500)},
		{ai(18), "current C", deciAmp, currentC, ofLast(18, 39, 500)},
		{ai(19), "current N", deciAmp, currentN, ofLast(19, 40, 500)},
		{ai(20), "voltage AB", centiVolt, voltageAB, ofFigure(20, 41, 100, NominalV)},
		{ai(21), "voltage BC", centiVolt, voltageBC, ofFigure(21, 42, 100, NominalV)},
		{ai(22), "voltage AC", centiVolt, voltageAC, ofFigure(22, 43, 100, NominalV)},
		{ai(23), "inverters obeyed", in("bits"), outcome{}, onChange{}},
		{ai(24), "generators healthy", in("bits"), generatorHealth, onChange{}},
		{ai(64), "timestamp", in("s"), timestamp{}, never{}},

		{co(0), "grid kWh+", in("kWh"), kilo(delivered), inSteps(23, 44, 50, 1)},
		{co(1), "grid kWh-", in("kWh"), kilo(received), inSteps(24, 45, 50, 1)},
		{co(2), "grid kvarh+", in("kvarh"), kilo(reactiveDelivered), inSteps(25, 46, 50, 1)},
		{co(3), "grid kvarh-", in("kvarh"), kilo(reactiveReceived), inSteps(26, 47, 50, 1)},
		{co(4), "load kWh+", in("kWh"), unbound{}, inSteps(27, 48, 50, 1)},
		{co(5), "load kWh-", in("kWh"), unbound{}, inSteps(28, 49, 50, 1)},
		{co(6), "load kvarh+", in("kvarh"), unbound{}, inSteps(29, 50, 50, 1)},
		{co(7), "load kvarh-", in("kvarh"), unbound{}, inSteps(30, 51, 50, 1)},
		{co(8), "renewable kWh+", in("kWh"), unbound{}, inSteps(31, 52, 50, 1)},
		{co(9), "renewable kWh-", in("kWh"), unbound{}, inSteps(32, 53, 50, 1)},
		{co(10), "renewable kvarh+", in("kvarh"), unbound{}, inSteps(33, 54, 50, 1)},
		{co(11), "renewable kvarh-", in("kvarh"), unbound{}, inSteps(34, 55, 50, 1)},
		{co(12), "storage kWh+", in("kWh"), unbound{}, inSteps(35, 56, 50, 1)},
		{co(13), "storage kWh-", in("kWh"), unbound{}, inSteps(36, 57, 50, 1)},
		{co(14), "storage kvarh+", in("kvarh"), unbound{}, inSteps(37, 58, 50, 1)},
		{co(15), "storage kvarh-", in("kvarh"), unbound{}, inSteps(38, 59, 50, 1)},
		{co(16), "generator kWh+", in("kWh"), unbound{}, inSteps(39, 60, 50, 1)},
		{co(17), "generator kWh-", in("kWh"), unbound{}, inSteps(40, 61, 50, 1)},
		{co(18), "generator kvarh+", in("kvarh"), unbound{}, inSteps(41, 62, 50, 1)},
		{co(19), "generator kvarh-", in("kvarh"), unbound{}, inSteps(42, 63, 50, 1)},
	},
	outputs: []output{
		{Point: do(0), name: "grid-connected mode", accepts: []span{{0, 1}}, initial: 1, duration: new(ao(0))},
		{Point: ao(1), name: "active power", unit: "kW", accepts: anyInt16, duration: new(ao(2)), gridOnly: true},
		{Point: ao(3), name: "reactive power", unit: "kvar", accepts: anyInt16, duration: new(ao(4)), gridOnly: true},
	},
	figures: []Figure{
		StoredKWh, FullKWh, BatteryKWh, FuelKWh, CriticalKW, AvailableKW,
		RenewableKW, StorageKW, GeneratorKW, NominalV, GeneratorsOK,
	},
	bandVariation: 1,
	outcome:       func(took []bool) map[Point]float64 { return map[Point]float64{ai(23): verdict(took)} },
	mode:          do(0),
	state:         ai(0),
}.complete()

// verdict is the three bits of AI 23 and 24: 4 if all are good, 2 if some
// are, 1 if none is, and 0 if there is nothing to judge.
func verdict(good []bool) float64 {
	switch n := count(good); {
	case len(good) == 0:
		return 0
	case n == len(good):
		return 4
	case n > 0:
		return 2
	}
	return 1
}

func count(flags []bool) (n int) {
	for _, set := range flags {
		if set {
			n++
		}
	}
	return n
}
