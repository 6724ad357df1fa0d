package metersim

import (
	"math"
	"time"
)

// InverterSettings are an inverter's holding registers, in their units.
type InverterSettings struct {
	Limit    float64 // percent of the rated power
	PF       float64 // percent, negative when leading
	Vpset    int
	Autonomy bool
}

const firstSetting = 0x100

// An Inverter has the registers of the profile "example-inverter". It gives what
// the sun allows, up to its power limit. It is safe for concurrent use.
type Inverter struct {
	base
	rated, sun float64
	settings   [4]uint16
	wh         float64
	since      time.Time
}

// NewInverter returns an inverter in full sun, with no limit.
func NewInverter(ratedWatts float64) *Inverter {
	return &Inverter{rated: ratedWatts, sun: 1, settings: [4]uint16{1000, 1000, 105, 0}, since: time.Now()}
}

// SetSun sets the share of the rated power that the panels could give.
func (v *Inverter) SetSun(share float64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.advance()
	v.sun = min(max(share, 0), 1)
}

// Settings returns what has been written.
func (v *Inverter) Settings() InverterSettings {
	v.mu.Lock()
	defer v.mu.Unlock()
	s := v.settings
	return InverterSettings{float64(s[0]) / 10, float64(int16(s[1])) / 10, int(s[2]), s[3] == 1}
}

// Output returns what the inverter gives now, as the load of a meter that counts delivery as positive.
func (v *Inverter) Output() Load {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.output()
}

func (v *Inverter) output() Load {
	watts := min(v.rated*v.sun, v.rated*float64(v.settings[0])/1000)
	return Load{Volts: 220, Watts: watts, PF: float64(int16(v.settings[1])) / 1000, Hz: 60}
}

// Plant returns the output of inverters together, for a meter to follow.
func Plant(inverters ...*Inverter) func() Load {
	return func() Load {
		var watts, reactive float64
		for _, v := range inverters {
			l := v.Output()
			watts, reactive = watts+l.Watts, reactive+vars(l.Watts, l.PF)
		}
		l := defaultLoad
		if l.Watts, l.PF = watts, 1; reactive != 0 {
			l.PF = math.Copysign(watts/math.Hypot(watts, reactive), reactive)
		}
		return l
	}
}

func (v *Inverter) advance() {
	v.wh += v.output().Watts * time.Since(v.since).Hours()
	v.since = time.Now()
}

// Read implements [Device].
func (v *Inverter) Read(function uint8, address, count int) ([]uint16, Exception) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.advance()
	r, l := registers{}, v.output()
	if function == readHolding {
		r.put(firstSetting, v.settings[:]...)
		return v.serve(r, address, count)
	}
	r.put(0, long(whole(l.Watts))...)
	r.put(2, long(whole(vars(l.Watts, l.PF)))...)
	r.put(4, uint16(l.Volts*10), uint16(l.Hz*100))
	r.put(6, long(uint32(v.wh/100))...)
	r.put(8, long(whole(v.rated))...)
	r.put(10, uint16(300+200*v.sun))
	return v.serve(r, address, count)
}

// Write implements [Device].
func (v *Inverter) Write(_ uint8, address int, values []uint16) Exception {
	v.mu.Lock()
	defer v.mu.Unlock()
	s := v.settings
	if address < firstSetting || address+len(values) > firstSetting+len(s) {
		return BadAddress
	}
	copy(s[address-firstSetting:], values)
	if pf := math.Abs(float64(int16(s[1]))); s[0] > 1000 || pf < 800 || pf > 1000 || s[2] < 105 || s[2] > 109 || s[3] > 1 {
		return BadValue
	}
	v.advance()
	v.settings = s
	return 0
}

// A Pyranometer has the registers of the profile "example-irradiance". It is safe for concurrent use.
type Pyranometer struct {
	base
	irradiance float64
}

// NewPyranometer returns a sensor that measures this many W/m².
func NewPyranometer(irradiance float64) *Pyranometer { return &Pyranometer{irradiance: irradiance} }

// Read implements [Device].
func (p *Pyranometer) Read(function uint8, address, count int) ([]uint16, Exception) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if function != readInput {
		return nil, BadFunction
	}
	return p.serve(registers{0: uint16(whole(p.irradiance * 10)), 1: uint16(whole(250 + p.irradiance/4))}, address, count)
}

// Write implements [Device].
func (*Pyranometer) Write(uint8, int, []uint16) Exception { return BadFunction }
