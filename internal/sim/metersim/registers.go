package metersim

import (
	"maps"
	"math"
	"sync"
)

// registers are the ones that a device has now, by address.
type registers map[int]uint16

func (r registers) put(address int, words ...uint16) {
	for i, w := range words {
		r[address+i] = w
	}
}

func (r registers) read(address, count int) ([]uint16, Exception) {
	words := make([]uint16, count)
	for i := range words {
		var ok bool
		if words[i], ok = r[address+i]; !ok {
			return nil, BadAddress
		}
	}
	return words, 0
}

// long returns two registers, the high word first.
func long(n uint32) []uint16 { return []uint16{uint16(n >> 16), uint16(n)} }

func float(x float64) []uint16 { return long(math.Float32bits(float32(x))) }

// whole returns the nearest count, in two's complement if it is negative.
func whole(x float64) uint32 { return uint32(int64(math.Round(x))) }

// base is what every device has.
type base struct {
	mu     sync.Mutex
	pinned registers
}

// Pin has registers read as words, whatever the device measures. With no words it frees all.
func (b *base) Pin(address int, words ...uint16) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(words) == 0 || b.pinned == nil {
		b.pinned = registers{}
	}
	b.pinned.put(address, words...)
}

// serve reads from r, with what is pinned.
func (b *base) serve(r registers, address, count int) ([]uint16, Exception) {
	maps.Copy(r, b.pinned)
	return r.read(address, count)
}
