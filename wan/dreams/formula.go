package dreams

import (
	"fmt"
	"slices"
	"strings"
)

// A Figure is a fact about the plant that is not itself a point.
type Figure string

// The figures. Each covers all equipment of its kind.
const (
	StoredKWh    Figure = "stored_kwh"    // what the batteries can give now
	FullKWh      Figure = "full_kwh"      // what they can give when charged
	BatteryKWh   Figure = "battery_kwh"   // their rated capacity
	FuelKWh      Figure = "fuel_kwh"      // what the generators that can run can still give
	CriticalKW   Figure = "critical_kw"   // the rating of the circuits that an island must supply
	AvailableKW  Figure = "available_kw"  // the power of the generators and batteries that can run
	RenewableKW  Figure = "renewable_kw"  // installed capacity
	StorageKW    Figure = "storage_kw"    // installed capacity of the batteries' converters
	GeneratorKW  Figure = "generator_kw"  // installed capacity
	NominalV     Figure = "nominal_v"     // the line voltage at the point of connection
	GeneratorsOK Figure = "generators_ok" // an attribute of each generator, which is 0 if it is at fault
)

func (s *station) figure(f Figure) value {
	if b, ok := s.Plant[f]; ok {
		return b.read(s, Point{})
	}
	return noSource
}

// A formula is a point that the document derives from other values.
type formula struct {
	text    string
	needs   [][]Figure // one of each list
	compute func(*station) value
}

func (formula) own() bool { return false }

// lacking names the figures that the site has yet to give.
func (f formula) lacking(site *Site) []string {
	var lacks []string
	for _, anyOf := range f.needs {
		if !slices.ContainsFunc(anyOf, func(f Figure) bool { _, ok := site.Plant[f]; return ok }) {
			names := make([]string, len(anyOf))
			for i, figure := range anyOf {
				names[i] = string(figure)
			}
			lacks = append(lacks, strings.Join(names, " or "))
		}
	}
	return lacks
}

func (f formula) read(s *station, _ Point) value {
	if len(f.lacking(&s.Site)) > 0 {
		return noSource
	}
	return f.compute(s)
}

func (f formula) describe(site *Site, _ Directory) (string, bool) {
	if lacks := f.lacking(site); len(lacks) > 0 {
		return fmt.Sprintf("%s (needs %s)", noSourceText, strings.Join(lacks, ", and ")), false
	}
	return f.text, true
}

func ratio(a, b value) value {
	if !a.present() || b.n <= 0 {
		return value{}
	}
	return value{a.n / b.n, a.quality}
}

// cycles is note 5 of the storage profile.
func cycles(discharged Point) formula {
	return formula{
		fmt.Sprintf("%v / %s", discharged, BatteryKWh), [][]Figure{{BatteryKWh}},
		func(s *station) value { return ratio(s.read(s.table.input(discharged)), s.figure(BatteryKWh)) },
	}
}

// share is the state of charge or of health.
func share(part, whole Figure) formula {
	return formula{
		fmt.Sprintf("%s / %s × 100", part, whole), [][]Figure{{part}, {whole}},
		func(s *station) value { return ratio(s.figure(part), s.figure(whole)).times(100) },
	}
}

// endurance is note 4 of the microgrid profile. It is 0 if the sources cannot
// carry the critical load at all.
var endurance = formula{
	fmt.Sprintf("(%s + %s) / %s × 60", FuelKWh, StoredKWh, CriticalKW),
	[][]Figure{{FuelKWh, StoredKWh}, {CriticalKW}},
	func(s *station) value {
		energy, load := either(s.figure(FuelKWh), s.figure(StoredKWh)), s.figure(CriticalKW)
		power := s.figure(AvailableKW)
		if power == noSource {
			power = either(s.figure(GeneratorKW), s.figure(StorageKW))
		}
		switch {
		case !power.present():
			return value{}
		case power != noSource && power.n < load.n:
			return known(0)
		}
		return ratio(energy, load).times(60)
	},
}

// either adds two figures, of which a site may have only one.
func either(a, b value) value {
	if !a.present() || !b.present() {
		return value{}
	}
	return value{a.n + b.n, max(a.quality, b.quality)}
}

// generatorHealth counts a generator that does not answer as at fault.
var generatorHealth = formula{
	fmt.Sprintf("all, some or none of %s", GeneratorsOK), [][]Figure{{GeneratorsOK}},
	func(s *station) value {
		var healthy []bool
		for _, a := range s.Plant[GeneratorsOK].Sum {
			v := s.attribute(a)
			if !v.present() && !s.announced && !s.settled() {
				return value{} // it may not have been asked yet
			}
			healthy = append(healthy, v.n != 0)
		}
		return known(verdict(healthy))
	},
}
