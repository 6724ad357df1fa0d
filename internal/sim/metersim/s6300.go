package metersim

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// S6300Config describes an S6-300. The zero value is wired 3P4W, gives the high
// word first, counts single Wh, and lacks the harmonics option.
type S6300Config struct {
	Wiring       Wiring
	LowWordFirst bool
	Harmonics    bool
	// CT and PT are the transformers' ratios, 20 and 1 if zero. They choose the
	// scales of the integers; a Load is on the primary side.
	CT, PT uint16
}

// The settings that do something (8.10).
const (
	regSecond       = 0x07
	regHour         = 0x09
	regWiring       = 0x0A
	regDemandPeriod = 0x0B
	regUnit         = 0x0C
	regBaud         = 0x0D
	regFrame        = 0x0E
	regWordOrder    = 0x0F
	regCT           = 0x10
	regPT           = 0x11
	regResetHigh    = 0x13
	regResetEnergy  = 0x14
	regResetDemand  = 0x15
	regRelayStatus  = 0x28
)

// settingLimits are the greatest values of the registers from 0 that can be written.
var settingLimits = [regRelayStatus]uint16{
	8, 5, 8, 5, 6, 4, 4, 59, 59, 23, 3, 60, 255, 5, 3, 1,
	9999, 9999, 9999, 1, 1, 1, 6, 9999, 6, 9999, 1, 1, 2, 2, 2, 2,
	6, 6, 1, 1, 9999, 9999, 99, 99,
}

// An S6300 is the power meter of that name. Section numbers are those of its
// manual. It is safe for concurrent use.
type S6300 struct {
	circuit
	harmonics bool
	settings  [regRelayStatus + 1]uint16
	midnight  time.Time // by its clock

	// Amps, volts and watts of each phase and of the system.
	maxima, minima []float64
	// VA, W, var and A, each followed by its maximum.
	demand   [8]float64
	demanded time.Time
}

// NewS6300 returns a meter with a load of 6.6 kW at 220 V.
func NewS6300(cfg S6300Config) *S6300 {
	m := &S6300{harmonics: cfg.Harmonics, midnight: time.Now().Truncate(24 * time.Hour), demanded: time.Now()}
	s := &m.settings
	s[regWiring], s[regDemandPeriod], s[regUnit], s[regBaud], s[regFrame] = uint16(cfg.Wiring), 15, 1, 3, 3
	s[regCT], s[regPT] = cmp.Or(cfg.CT, 20), cmp.Or(cfg.PT, 1)
	if !cfg.LowWordFirst {
		s[regWordOrder] = 1
	}
	m.start(cfg.Wiring)
	return m
}

func (m *S6300) setUnit(id uint8) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.settings[regUnit] = uint16(id)
}

func (m *S6300) unit() uint8 { return uint8(m.Setting(regUnit)) }

// Setting returns one of the registers of 8.10.
func (m *S6300) Setting(address int) uint16 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.settings[address]
}

// Set writes one of the registers of 8.10, as from the front panel.
func (m *S6300) Set(address int, value uint16) Exception {
	return m.Write(writeSingle, address, []uint16{value})
}

// Write implements [Device].
func (m *S6300) Write(function uint8, address int, values []uint16) Exception {
	m.mu.Lock()
	defer m.mu.Unlock()
	value := values[0]
	switch {
	case function != writeSingle:
		return BadFunction
	case address >= len(settingLimits):
		return BadAddress
	case value > settingLimits[address], value == 0 && slices.Contains([]int{regDemandPeriod, regUnit, regCT, regPT}, address):
		return BadValue
	}
	m.update()
	switch {
	case address < regResetHigh || address > regResetDemand:
		if address >= regSecond && address <= regHour {
			step := []time.Duration{time.Second, time.Minute, time.Hour}[address-regSecond]
			m.midnight = m.midnight.Add(time.Duration(int(m.settings[address])-int(value)) * step)
		}
		m.settings[address] = value
		m.wiring = Wiring(m.settings[regWiring])
	case value == 0:
	case address == regResetHigh:
		m.maxima, m.minima = nil, nil
	case address == regResetEnergy:
		clear(m.energies[:])
	default:
		clear(m.demand[:])
	}
	return 0
}

// update brings all that depends on time up to now.
func (m *S6300) update() {
	m.advance()
	if m.wiring == OnePhase3Wire {
		m.flows[system].volts *= 2 // L1 + L2 (8.11)
	}
	var now []float64
	for _, f := range m.flows {
		if m.wiring == ThreePhase3Wire {
			f.volts = f.lineVolts
		}
		now = append(now, f.amps, f.volts, f.watts)
	}
	if m.maxima == nil {
		m.maxima, m.minima = slices.Clone(now), slices.Clone(now)
	}
	for i, x := range now {
		m.maxima[i], m.minima[i] = max(m.maxima[i], x), min(m.minima[i], x)
	}
	share := min(time.Since(m.demanded).Minutes()/float64(m.settings[regDemandPeriod]), 1)
	m.demanded = time.Now()
	f := m.flows[system]
	for i, x := range []float64{f.va, f.watts, f.vars, f.amps} {
		m.demand[2*i] += (x - m.demand[2*i]) * share
		m.demand[2*i+1] = max(m.demand[2*i+1], m.demand[2*i])
	}
	seconds := int(time.Since(m.midnight).Seconds())
	copy(m.settings[regSecond:], []uint16{uint16(seconds % 60), uint16(seconds / 60 % 60), uint16(seconds / 3600 % 24)})
}

// Read implements [Device].
func (m *S6300) Read(function uint8, address, count int) ([]uint16, Exception) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case function != readHolding:
		return nil, BadFunction
	case count > 80:
		return nil, BadValue
	}
	m.update()
	r := registers{}
	switch {
	case address >= 0x1000: // 8.11
		for i, q := range m.quantities() {
			r.put(0x1000+2*i, m.ordered(float(q.value))...)
		}
	case address >= 0x1F8:
		m.integers(r)
	case address >= 0x100: // 8.12
		r.put(0x100, m.ordered(long(uint32(m.hourScale())))...)
		at := 0x102
		for _, q := range m.quantities() {
			if q.kind == hours {
				r.put(at, m.ordered(m.count(q.value))...)
				at += 2
			}
		}
	default:
		r.put(0, m.settings[:regResetHigh]...)
		r.put(regResetDemand+1, m.settings[regResetDemand+1:]...)
	}
	return m.serve(r, address, count)
}

func (m *S6300) ordered(words []uint16) []uint16 {
	if m.settings[regWordOrder] == 0 {
		slices.Reverse(words)
	}
	return words
}

// A quantity is one row of 8.11 and of 8.13, which have the same order.
type quantity struct {
	kind  kind
	value float64
}

type kind uint8

const (
	volts kind = iota
	amps
	power
	hours
	factor
	hertz
	distortion
)

func (m *S6300) quantities() (all []quantity) {
	add := func(k kind, values ...float64) {
		for _, v := range values {
			all = append(all, quantity{k, v})
		}
	}
	for i, f := range m.flows {
		e := m.energies[i]
		add(amps, f.amps)
		add(volts, f.volts, f.lineVolts)
		add(power, f.va, f.watts, f.vars)
		add(factor, f.pf)
		add(hertz, f.hz)
		add(hours, e.vah, e.imported, e.exported, e.imported+e.exported, e.inductive, e.capacitive, e.inductive+e.capacitive)
	}
	add(amps, m.neutral)
	for i, x := range slices.Concat(m.maxima, m.minima) {
		add([]kind{amps, volts, power}[i%3], x)
	}
	add(power, m.demand[:6]...)
	add(amps, m.demand[6:]...)
	if m.harmonics {
		add(distortion, 8.1, 2.1, 1.6, 8.2, 2.2, 1.7, 8.3, 2.3, 1.8, 8.2, 2.2)
	}
	return all
}

// fullScale returns the greatest volts, amps or watts that the ratios allow for.
func (m *S6300) fullScale(k kind) float64 {
	v, a := 600*float64(m.settings[regPT]), 4.99*float64(m.settings[regCT])
	return [...]float64{volts: v, amps: a, power: v * a}[k]
}

// exponent returns the power of ten that one count stands for. The manual gives
// no rule; this one shows four digits, and fits the example in 8.13.1.
func (m *S6300) exponent(k kind) int {
	switch k {
	case hours:
		return max(m.exponent(power)-1, 0) * 3 / 2
	case factor:
		return -3
	case hertz:
		return -2
	case distortion:
		return -1
	}
	return int(math.Floor(math.Log10(m.fullScale(k)))) - 3
}

func (m *S6300) hourScale() int { return m.exponent(hours) + 3 }

// count returns an energy as a long, which has nine digits (8.12).
func (m *S6300) count(wh float64) []uint16 {
	return long(uint32(math.Mod(wh/math.Pow10(m.exponent(hours)), 1e9)))
}

// integers adds the registers of 8.13.
func (m *S6300) integers(r registers) {
	at := 0x1F8
	put := func(words ...uint16) {
		r.put(at, words...)
		at += len(words)
	}
	for _, k := range []kind{volts, amps, power} {
		unit := max(m.exponent(k)+3, 0) / 3 * 3
		put(uint16(unit), uint16(unit-m.exponent(k)))
	}
	unit := (m.exponent(hours) + 2) / 3 * 3
	put(uint16(unit), uint16(unit-m.exponent(hours)))
	for _, q := range m.quantities() {
		if q.kind == hours {
			put(m.count(q.value)...)
			continue
		}
		counts := q.value / math.Pow10(m.exponent(q.kind))
		put(uint16(whole(math.Trunc(counts * (1 + 1e-9))))) // it cuts off, as the example does
	}
}
