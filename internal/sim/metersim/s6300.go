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
	Baud         int // what its register says: 9600 unless this is another speed that it has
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
	if code := slices.Index(bauds, cfg.Baud); code >= 0 {
		s[regBaud] = uint16(code)
	}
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

// Unit returns the meter's unit id.
func (m *S6300) Unit() uint8 { return uint8(m.Setting(regUnit)) }

var bauds = []int{1200, 2400, 4800, 9600, 19200, 38400}

// Baud returns the speed that the meter is set to.
func (m *S6300) Baud() int { return bauds[m.Setting(regBaud)] }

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
	share := 1 - math.Exp(-time.Since(m.demanded).Minutes()/float64(m.settings[regDemandPeriod])) // the same however often it is read
	m.demanded = time.Now()
	f := m.flows[system]
	for i, x := range []float64{f.va, f.watts, f.vars, f.amps} {
		m.demand[2*i] += (x - m.demand[2*i]) * share
		m.demand[2*i+1] = max(m.demand[2*i+1], m.demand[2*i])
	}
	seconds := int(time.Since(m.midnight).Seconds())
	copy(m.settings[regSecond:], []uint16{uint16(seconds % 60), uint16(seconds / 60 % 60), uint16(seconds / 3600 % 24)})
}
