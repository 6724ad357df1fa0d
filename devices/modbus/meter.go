package modbus

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/mbdevice"
	"lampgate/internal/module"
	"lampgate/tables"
)

var meterClusters = map[mbdevice.Wiring]tables.Cluster{
	mbdevice.OnePhase2Wire:   tables.SinglePhaseMeter,
	mbdevice.OnePhase3Wire:   tables.TwoCircuitMeter,
	mbdevice.ThreePhase3Wire: tables.ThreePhaseMeter,
	mbdevice.ThreePhase4Wire: tables.ThreePhaseMeter,
}

// clusters returns those of the device's endpoints, from 1.
func (d *device) clusters() []tables.Cluster {
	if d.Profile.IsMeter() {
		return []tables.Cluster{meterClusters[d.wiring], tables.Named}
	}
	return []tables.Cluster{tables.Named}
}

func meterFields(c tables.Cluster) []tables.Field {
	fields, _ := tables.ForCluster(c).Fields(nil) // fails only on an image
	return fields
}

func inMeterCluster(name string) bool {
	return slices.ContainsFunc(meterFields(tables.ThreePhaseMeter), func(f tables.Field) bool { return f.Name == name })
}

// With no neutral, a meter's voltages are those between lines.
var lineVoltages = map[string]string{"V": "V.LL", "V.R": "V.RS", "V.S": "V.ST", "V.T": "V.TR"}

// The two circuits of cluster 102 are a profile's first two phases.
var circuits = strings.NewReplacer(".A", ".R", ".B", ".S")

// source returns the value that an attribute of the meter cluster shows, or nil.
func (d *device) source(attribute string, wiring mbdevice.Wiring) *mbdevice.Value {
	p := d.Profile.p
	if line, ok := lineVoltages[attribute]; ok && wiring == mbdevice.ThreePhase3Wire {
		return p.Value(line)
	}
	return cmp.Or(onlyPhase(p, attribute, wiring), p.Value(circuits.Replace(attribute)))
}

// onlyPhase returns the value that stands for a single-phase meter's V or A, or
// nil. Some meters leave those out, or average them with two phases that are not there.
func onlyPhase(p *mbdevice.Profile, name string, wiring mbdevice.Wiring) *mbdevice.Value {
	if wiring == mbdevice.OnePhase2Wire && (name == "V" || name == "A") {
		return p.Value(name + ".R")
	}
	return nil
}

// meterImage returns the standard's table for a reading.
func (d *device) meterImage(r mbdevice.Reading) ([]byte, error) {
	cluster := meterClusters[r.Wiring]
	attrs := tables.Attrs{"SMPL": tables.Number(float64(d.samplingTime()))}
	for _, f := range meterFields(cluster) {
		if v := d.source(f.Name, r.Wiring); v != nil && !f.Writable() {
			x := r.Numbers[v.Index]
			if strings.HasPrefix(f.Name, "PF") {
				x = math.Abs(x) // the standard's has no sign
			}
			attrs[f.Name] = tables.Number(x)
		}
	}
	table := tables.ForCluster(cluster)
	image := table.Blank()
	return image, table.Store(image, attrs)
}

// samplingTime is SMPL: the period of the live values, in whole seconds.
func (d *device) samplingTime() uint8 {
	return uint8(min((d.Poll+time.Second-1)/time.Second, math.MaxUint8))
}

// meterSetting returns what a write to the meter cluster asks for. The standard
// lets a meter ignore SMPL and CLR, but that would confirm what did not happen.
func (d *device) meterSetting(c tables.Cluster, t module.Transfer, data []byte) (s setting, _ fieldproto.Code) {
	table := tables.ForCluster(c)
	fields, refusal := module.CheckWrite(table, table.Blank(), t, data)
	for _, f := range fields {
		switch wipe := d.Profile.p.Value(mbdevice.Clear); {
		case f.Name == "SMPL" && data[0] == d.samplingTime():
		case f.Name == mbdevice.Clear && wipe != nil && !wipe.Local:
			s = setting{wipe, wipe.Write[0].Min}
		default:
			return setting{}, fieldproto.CodeDeviceBadValue
		}
	}
	return s, refusal
}
