package dreams

// MaxInverters is as many as AI 18 and 19 have bits for.
const MaxInverters = 2 * invertersPerPoint

const invertersPerPoint = 25

// renewable is appendix 1, part 1. It has no AI 31.
//
// The numbers of a dead band are the AO that sets it, the AI that reads it
// back, and its default.
var renewable = table{
	inputs: []input{
		{ai(0), "current A", deciAmp, currentA, ofLast(5, 20, 500)},
		{ai(1), "current B", deciAmp, currentB, ofLast(6, 21, 500)},
		{ai(2), "current C", deciAmp, currentC, ofLast(7, 22, 500)},
		{ai(3), "current N", deciAmp, currentN, ofLast(8, 23, 500)},
		{ai(4), "voltage AB", centiVolt, voltageAB, ofLast(9, 24, 100)},
		{ai(5), "voltage BC", centiVolt, voltageBC, ofLast(10, 25, 100)},
		{ai(6), "voltage AC", centiVolt, voltageAC, ofLast(11, 26, 100)},
		{ai(7), "active power", in("W"), activePower, ofLast(12, 27, 200)},
		{ai(8), "reactive power", in("var"), reactivePower, ofLast(13, 28, 500)},
		{ai(9), "power factor", in("%"), powerFactor, ofLast(14, 29, 100)},
		{ai(10), "frequency", deciHertz, frequency, ofLast(15, 30, 50)},
		{ai(11), "energy delivered", wide("Wh"), delivered, never{}},
		{ai(12), "irradiance", in("W/m²"), unbound{}, never{}},
		{ai(13), "wind speed", in("m/s"), unbound{}, never{}},
		{ai(14), "power factor setting", in("%"), setting(0), onChange{}},
		{ai(15), "power limit setting", in("%"), setting(1), onChange{}},
		{ai(16), "reactive power setting", in("%"), setting(2), onChange{}},
		{ai(17), "Vpset setting", plain, setting(3), onChange{}},
		{ai(18), "inverters 1 to 25 obeyed", in("bits"), outcome{}, onChange{}},
		{ai(19), "inverters 26 to 50 obeyed", in("bits"), outcome{}, onChange{}},
		{ai(32), "timestamp", in("s"), timestamp{}, never{}},
	},
	outputs: []output{
		{Point: ao(0), name: "power factor", unit: "%", accepts: []span{{-100, -90}, {90, 100}}, initial: 100, attr: "PF.SET"},
		{Point: ao(1), name: "power limit", unit: "%", accepts: []span{{10, 100}}, initial: 100, attr: "P.LIMIT"},
		{Point: ao(2), name: "reactive power (reserved)", unit: "var", accepts: anyInt16},
		{Point: ao(3), name: "Vpset", accepts: []span{{105, 109}}, initial: 105, attr: "VPSET"},
		{Point: ao(4), name: "autonomous regulation", accepts: []span{{0, 1}}, attr: "AUTONOMY"},
	},
	bandVariation: 2,
	outcomeBits:   true,
	outcome: func(took []bool) map[Point]float64 {
		bits := map[Point]float64{ai(18): 0, ai(19): 0}
		for i, ok := range took {
			if ok {
				bits[ai(uint16(18+i/invertersPerPoint))] += float64(int(1) << (i % invertersPerPoint))
			}
		}
		return bits
	},
}.complete()
