package metersim

import "math"

// An SDM630 is Eastron's meter of that name. It is safe for concurrent use.
type SDM630 struct {
	circuit
	demandPeriod []uint16
}

// NewSDM630 returns a meter with a load of 6.6 kW at 220 V. The real one cannot be wired 1P3W.
func NewSDM630(w Wiring) *SDM630 {
	m := &SDM630{demandPeriod: float(60)}
	m.start(w)
	return m
}

// Read implements [Device].
func (m *SDM630) Read(function uint8, address, count int) ([]uint16, Exception) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if address%2 != 0 || count%2 != 0 || count > 80 {
		return nil, BadAddress
	}
	r := registers{}
	r.put(address, make([]uint16, min(count, max(0x17E-address, 0)))...) // what is not in use reads 0
	if function == readHolding {
		r.put(0x02, m.demandPeriod...)
		r.put(0x0A, float([...]float64{ThreePhase4Wire: 3, ThreePhase3Wire: 2, OnePhase3Wire: 4, OnePhase2Wire: 1}[m.wiring])...)
		return m.serve(r, address, count)
	}
	m.advance()
	put := func(address int, values ...float64) {
		for i, x := range values {
			r.put(address+2*i, float(x)...)
		}
	}
	for i, f := range m.flows[:system] {
		for j, x := range []float64{f.volts, f.amps, f.watts, f.va, f.vars, math.Copysign(f.pf, f.watts)} {
			put(6*j+2*i, x)
		}
		put(0xC8+2*i, f.lineVolts)
		put(0x166+2*i, (m.energies[i].imported+m.energies[i].exported)/1000)
	}
	f, e := m.flows[system], m.energies[system]
	put(0x2A, f.volts, 0, f.amps, 0, 0, f.watts, 0, f.va, 0, f.vars, math.Copysign(f.pf, f.watts))
	put(0x46, f.hz, e.imported/1000, e.exported/1000, e.inductive/1000, e.capacitive/1000, e.vah/1000)
	put(0x54, f.watts, f.watts)
	put(0x64, f.va, f.va)
	put(0xCE, f.lineVolts)
	put(0xE0, m.neutral)
	put(0xEA, 2.1, 2.2, 2.3, 8.1, 8.2, 8.3)
	put(0x156, (e.imported+e.exported)/1000, (e.inductive+e.capacitive)/1000)
	return m.serve(r, address, count)
}

// Write implements [Device].
func (m *SDM630) Write(function uint8, address int, values []uint16) Exception {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case function != writeMultiple:
		return BadFunction
	case address != 0x02 || len(values) != 2:
		return BadAddress
	}
	m.demandPeriod = values
	return 0
}
