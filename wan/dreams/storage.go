package dreams

// storage is appendix 1, part 2.
var storage = table{
	inputs: []input{
		{ai(0), "current A", deciAmp, currentA, ofLast(0, 16, 500)},
		{ai(1), "current B", deciAmp, currentB, ofLast(1, 17, 500)},
		{ai(2), "current C", deciAmp, currentC, ofLast(2, 18, 500)},
		{ai(3), "current N", deciAmp, currentN, ofLast(3, 19, 500)},
		{ai(4), "voltage AB", centiVolt, voltageAB, ofLast(4, 20, 100)},
		{ai(5), "voltage BC", centiVolt, voltageBC, ofLast(5, 21, 100)},
		{ai(6), "voltage AC", centiVolt, voltageAC, ofLast(6, 22, 100)},
		{ai(7), "active power", in("kW"), kilo(activePower), ofLast(7, 23, 200)},
		{ai(8), "reactive power", in("kvar"), kilo(reactivePower), ofLast(8, 24, 500)},
		{ai(9), "power factor", in("%"), powerFactor, ofLast(9, 25, 100)},
		{ai(10), "frequency", deciHertz, frequency, ofLast(10, 26, 50)},
		{ai(11), "energy discharged", wide("kWh"), kilo(delivered), never{}},
		{ai(12), "energy charged", wide("kWh"), kilo(received), never{}},
		{ai(13), "state", plain, unbound{}, onChange{}},
		{ai(14), "stored energy", in("kWh"), unbound{}, never{}},
		{ai(15), "cycle count", wide(""), cycles(ai(11)), never{}},
		{ai(27), "timestamp", in("s"), timestamp{}, never{}},
	},
	figures:       []Figure{BatteryKWh},
	bandVariation: 2,
}.complete()
