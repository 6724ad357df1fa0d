package mbdevice

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// A kind is how a number lies in registers.
type kind struct {
	words         int
	signed, float bool
}

var kinds = map[string]kind{
	"u16": {words: 1}, "i16": {words: 1, signed: true},
	"u32": {words: 2}, "i32": {words: 2, signed: true}, "f32": {words: 2, float: true},
	"u64": {words: 4}, "i64": {words: 4, signed: true}, "f64": {words: 4, float: true},
}

func (k kind) bits() int    { return 16 * k.words }
func (k kind) mask() uint64 { return math.MaxUint64 >> (64 - k.bits()) }

func (k kind) number(bits uint64) decimal {
	switch spare := 64 - k.bits(); {
	case k.float && spare == 0:
		return decimal{digits: math.Float64frombits(bits)}
	case k.float:
		return toDecimal(float64(math.Float32frombits(uint32(bits))), 32)
	case k.signed:
		return decimal{digits: float64(int64(bits) << spare >> spare)}
	}
	return decimal{digits: float64(bits)}
}

// exactly returns the bits that read as x at this scale, if there are any.
func (k kind) exactly(x float64, scale decimal) (bits uint64, ok bool) {
	switch count := x / scale.float(); {
	case k.float && k.bits() == 64:
		bits = math.Float64bits(count)
	case k.float:
		bits = uint64(math.Float32bits(float32(count)))
	default:
		bits = uint64(int64(math.Round(count))) & k.mask()
	}
	return bits, k.number(bits).times(scale).float() == x
}

// A decimal is digits × 10^exponent. Scaling in this form gives 220.1, where
// floats would give 220.10000000000002 or 220.10000610351562.
type decimal struct {
	digits   float64
	exponent int
}

// toDecimal returns the shortest decimal that is x as a float of that many bits.
func toDecimal(x float64, bits int) decimal {
	mantissa, exponent, finite := strings.Cut(strconv.FormatFloat(x, 'e', -1, bits), "e")
	if !finite {
		return decimal{digits: math.NaN()}
	}
	whole, fraction, _ := strings.Cut(mantissa, ".")
	digits, _ := strconv.ParseFloat(whole+fraction, 64) // of our own making
	e, _ := strconv.Atoi(exponent)
	return decimal{digits, e - len(fraction)}
}

func (d decimal) times(e decimal) decimal {
	return decimal{d.digits * e.digits, d.exponent + e.exponent}
}

func (d decimal) float() float64 {
	if d.exponent < 0 {
		return d.digits / math.Pow10(-d.exponent)
	}
	return d.digits * math.Pow10(d.exponent)
}

// maxPower bounds a power of ten that a device gives. Beyond it lie markers such as 0x8000.
const maxPower = 12

// Numbers holds a number for each value of a profile, by its Index. NaN is no value.
type Numbers []float64

func (p *Profile) noNumbers() Numbers { return slices.Repeat(Numbers{math.NaN()}, len(p.Values)) }

// wiring returns the wiring that known shows, or "".
func (p *Profile) wiring(known Numbers) Wiring {
	if p.wiringFrom == nil {
		return p.Wiring
	}
	return Wiring(p.wiringFrom.Label(known[p.wiringFrom.Index]))
}

// A form is what a value's guards say of its registers.
type form struct {
	lowFirst bool
	scale    decimal
}

func (v *Value) form(known Numbers) (f form, ok bool) {
	f = form{v.lowFirst, v.scale}
	if v.orderFrom != nil {
		order := v.orderFrom.Label(known[v.orderFrom.Index])
		if f.lowFirst = order == "low"; order == "" {
			return f, false
		}
	}
	for _, p := range v.powers {
		n := known[p.Index]
		if n != math.Trunc(n) || math.Abs(n) > maxPower {
			return f, false
		}
		if p.divides {
			n = -n
		}
		f.scale.exponent += int(n)
	}
	return f, true
}

// decode returns the number in words, given those of the values that v needs.
func (p *Profile) decode(v *Value, words []uint16, known Numbers) float64 {
	f, ok := v.form(known)
	if !ok || words == nil || v.wirings != nil && !slices.Contains(v.wirings, p.wiring(known)) {
		return math.NaN()
	}
	var bits uint64
	for i := range words {
		if f.lowFirst {
			i = len(words) - 1 - i
		}
		bits = bits<<16 | uint64(words[i])
	}
	x := v.kind.number(bits).times(f.scale).float()
	if v.signFrom != nil && known[v.signFrom.Index] != 0 {
		sign := known[v.signFrom.Index]
		x = math.Abs(x) * (sign / math.Abs(sign))
	}
	switch {
	case math.IsInf(x, 0), slices.Contains(v.noValue, bits):
		return math.NaN()
	case x == 0:
		return 0 // never -0
	}
	return x
}

// ErrValue means that a number cannot be written, and nothing was.
var ErrValue = errors.New("bad value")

// Check returns [ErrValue] unless the profile allows x to be written.
func (v *Value) Check(x float64) error {
	if len(v.Write) == 0 {
		return fmt.Errorf("%w: %s is read-only", ErrValue, v.Name)
	}
	if !slices.ContainsFunc(v.Write, func(r Range) bool { return r.Min <= x && x <= r.Max }) {
		return fmt.Errorf("%w: %s takes %s, not %v", ErrValue, v.Name, v.Takes(), x)
	}
	return nil
}

// Takes says what may be written.
func (v *Value) Takes() string {
	var parts []string
	for _, r := range v.Write {
		if r.Min == r.Max {
			parts = append(parts, fmt.Sprint(r.Min))
		} else {
			parts = append(parts, fmt.Sprintf("%v to %v", r.Min, r.Max))
		}
	}
	return strings.Join(parts, " or ")
}

// encode returns the registers that hold exactly x.
func (v *Value) encode(x float64, known Numbers) ([]uint16, error) {
	f, ok := v.form(known)
	if !ok {
		return nil, fmt.Errorf("%w: the device does not give the scale or the word order of %s", ErrValue, v.Name)
	}
	bits, ok := v.kind.exactly(x, f.scale)
	if !ok {
		return nil, fmt.Errorf("%w: the register of %s cannot hold %v; it counts in %v", ErrValue, v.Name, x, f.scale.float())
	}
	words := make([]uint16, v.kind.words)
	for i := range words {
		words[i] = uint16(bits >> (16 * i))
	}
	if !f.lowFirst {
		slices.Reverse(words)
	}
	return words, nil
}
