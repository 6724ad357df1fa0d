package tables

import (
	"fmt"
	"math"
)

// The standard's data types, by their size.
const (
	octet = 1 // BYTE
	word  = 2
	dword = 4
)

func getUint(b []byte) (n uint64) {
	for _, c := range b {
		n = n<<8 | uint64(c)
	}
	return n
}

func putUint(b []byte, n uint64) {
	for i := len(b) - 1; i >= 0; i, n = i-1, n>>8 {
		b[i] = byte(n)
	}
}

// number is the form of a big-endian integer that counts 10^-decimals of a unit.
type number struct {
	unit     string
	decimals int
	signed   bool
	lo, hi   int64 // the counts that may be written; both 0 for all that fit
	gaps     bool  // a count outside them is no value
	off      int64 // the count that null is written as; 0 if it may not be
}

// plain is an unsigned number with no unit.
var plain = number{}

// in is an unsigned whole number of unit.
func in(unit string) number { return number{unit: unit} }

// within limits what may be written.
func (n number) within(lo, hi int64) number {
	n.lo, n.hi = lo, hi
	return n
}

// measured is a meter's unsigned reading, where all ones is no value.
func measured(decimals int, unit string) number {
	return number{unit: unit, decimals: decimals, gaps: true}
}

// signed is a meter's signed reading, where the most negative count is no value.
func signed(decimals int, unit string) number {
	return number{unit: unit, decimals: decimals, gaps: true, signed: true}
}

var percent = measured(0, "%").within(0, 100)

// limits returns the range of counts, and the count that stands for no value.
func (n number) limits(size int) (lo, hi, none int64) {
	hi = 1<<(8*size) - 1
	switch none = hi; {
	case n.signed:
		hi >>= 1
		lo, none = -hi, -hi-1
	case n.gaps:
		hi--
	}
	if n.lo != n.hi {
		lo, hi = n.lo, n.hi
	}
	return lo, hi, none
}

// scaled divides, because 2205/10 is the float nearest to 220.5 and 2205*0.1 is not.
func (n number) scaled(count int64) float64 { return float64(count) / math.Pow10(n.decimals) }

func (n number) decode(b []byte) Value {
	count := int64(getUint(b))
	if n.signed {
		spare := 64 - 8*len(b)
		count = count << spare >> spare
	}
	if lo, hi, _ := n.limits(len(b)); n.gaps && (count < lo || count > hi) {
		return Value{}
	}
	return Number(n.scaled(count))
}

func (n number) encode(b []byte, v Value) error {
	if v.IsNull() && n.off != 0 {
		putUint(b, uint64(n.off))
		return nil
	}
	count, fits := n.count(len(b), v)
	if !fits || n.scaled(count) != v.number {
		lo, hi, _ := n.limits(len(b))
		if n.decimals == 0 {
			return fmt.Errorf("expected a whole number from %d to %d", lo, hi)
		}
		return fmt.Errorf("expected a number from %v to %v in steps of %v", n.scaled(lo), n.scaled(hi), n.scaled(1))
	}
	putUint(b, uint64(count))
	return nil
}

// store is encode for a device's own readings: it rounds, and what does not
// fit becomes no value instead of a wrapped one.
func (n number) store(b []byte, v Value) error {
	count, fits := n.count(len(b), v)
	if !fits {
		if !n.gaps {
			return n.encode(b, v)
		}
		_, _, count = n.limits(len(b))
	}
	putUint(b, uint64(count))
	return nil
}

// count returns the count nearest to v, and whether it is in range.
func (n number) count(size int, v Value) (int64, bool) {
	lo, hi, _ := n.limits(size)
	count := math.Round(v.number * math.Pow10(n.decimals))
	if v.kind != kindNumber || count < float64(lo) || count > float64(hi) {
		return 0, false
	}
	return int64(count), true
}
