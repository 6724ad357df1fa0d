package master

import "lampgate/wan/dnp3"

// A profile is what the master expects of a site. It is written from Taipower's
// document, and shares nothing with the gateway's tables.
type profile struct {
	timestamp uint16   // the last AI
	gap       uint16   // the AI that the table skips, or 0
	others    int      // binary inputs and counters
	power     uint16   // the AI of active power
	quiet     []uint16 // the AIs that no dead band event carries
	firstBand uint16   // the AI that reads back the first dead band
	bands     []float64
	// powerBand is the AO that sets the dead band of active power, and the AI that reads it back.
	powerBand struct{ ao, ai uint16 }
	inverters bool
}

var meterBands = []float64{500, 500, 500, 500, 100, 100, 100, 200, 500, 100, 50}

var profiles = map[string]profile{
	"renewable": {
		timestamp: 32, gap: 31, power: 7, quiet: []uint16{11, 12, 13, 32},
		firstBand: 20, bands: meterBands, powerBand: struct{ ao, ai uint16 }{12, 27}, inverters: true,
	},
	"storage": {
		timestamp: 27, power: 7, quiet: []uint16{11, 12, 14, 15, 27},
		firstBand: 16, bands: meterBands, powerBand: struct{ ao, ai uint16 }{7, 23},
	},
	"microgrid": {
		timestamp: 64, gap: 25, others: 3 + 20, power: 1, quiet: []uint16{6, 7, 12, 13, 64},
		firstBand: 26, powerBand: struct{ ao, ai uint16 }{5, 26},
		bands: []float64{
			200, 500, 1, 1, 500, 200, 500, 200, 500, 200, 500, 500, 500, 500, 500, 100, 100, 100,
			50, 50, 50, 50, 50, 50, 50, 50, 50, 50, 50, 50, 50, 50, 50, 50, 50, 50, 50, 50,
		},
	},
}

func (p profile) defaultPowerBand() float64 { return p.bands[p.powerBand.ai-p.firstBand] }

// lacks returns the AIs that r does not have.
func (p profile) lacks(r Record) (missing []uint16) {
	for i := range p.timestamp + 1 {
		if _, ok := r.Analog(i); !ok && (p.gap == 0 || i != p.gap) {
			missing = append(missing, i)
		}
	}
	return missing
}

// size is the number of points in a whole record.
func (p profile) size() int {
	if p.gap != 0 {
		return int(p.timestamp) + p.others
	}
	return int(p.timestamp) + 1 + p.others
}

func isEvent(p dnp3.Point) bool { return p.Group == dnp3.GroupAnalogEvent }
