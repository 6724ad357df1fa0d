package metersim

import (
	"math"
	"slices"
)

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
