package mbdevice

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"lampgate/internal/mbwire"
)

// A block is the registers of one request.
type block struct {
	values     []*Value // by address, and all of one class
	start, end int

	// guarded is the least depth among its values that guard those of other blocks, or 0.
	guarded int
	read    time.Time
	again   bool // a total in it waits to be confirmed
	refusal error
}

func (b *block) live() bool     { return b.values[0].Live }
func (b *block) optional() bool { return b.values[0].optional }

func (b *block) String() string {
	if len(b.values) == 1 {
		return fmt.Sprintf("%s at 0x%04X", b.values[0].Name, b.start)
	}
	return fmt.Sprintf("%s to %s (%d registers at 0x%04X)", b.values[0].Name, b.values[len(b.values)-1].Name, b.end-b.start, b.start)
}

func blockOf(v *Value) *block {
	return &block{values: []*Value{v}, start: int(v.address), end: v.end()}
}

// A class is what values must share to be read together. Optional ones stay
// apart, since a device refuses a whole request for one register.
type class struct {
	function       mbwire.Function
	live, optional bool
}

func (v *Value) class() class { return class{v.function, v.Live, v.optional} }

// withNeeds returns the readable ones among values and all that they need, in an order for decoding.
func withNeeds(values ...*Value) []*Value {
	var all []*Value
	for queue := slices.Clone(values); len(queue) > 0; queue = queue[1:] {
		if v := queue[0]; v != nil && !v.Action && !slices.Contains(all, v) {
			all, queue = append(all, v), append(queue, v.needs()...)
		}
	}
	return byDepth(all)
}

// plan joins neighbours into as few blocks as the profile's limits allow.
func (p *Profile) plan(values []*Value) []*block {
	var blocks []*block
	open := make(map[class]*block)
	for _, v := range slices.SortedStableFunc(slices.Values(values), func(a, b *Value) int { return cmp.Compare(a.address, b.address) }) {
		if b := open[v.class()]; b != nil && p.joins(b, v) {
			b.values, b.end = append(b.values, v), max(b.end, v.end())
			continue
		}
		open[v.class()] = blockOf(v)
		blocks = append(blocks, open[v.class()])
	}
	return blocks
}

// joins reports whether b may grow to hold v. It may run over registers that
// the profile has as readable, and over a few that it does not mention.
func (p *Profile) joins(b *block, v *Value) bool {
	if v.end()-b.start > p.maxRead || int(v.address)-b.end > max(p.maxGap, requestCost) {
		return false
	}
	unknown := 0
	for address := b.end; address < int(v.address); address++ {
		i := slices.IndexFunc(p.Values, func(w *Value) bool {
			return w.function == v.function && int(w.address) <= address && address < w.end()
		})
		switch {
		case i < 0:
			unknown++
		case p.Values[i].Action, p.Values[i].Hidden, p.Values[i].optional && !v.optional:
			return false
		}
	}
	return unknown <= p.maxGap
}

// requestCost is about how many registers take as long on the line as one more request.
const requestCost = 16

// guards returns the values whose change spoils what other requests have read,
// and sorts blocks so that each comes before those that guard it.
func (p *Profile) guards(blocks []*block) []*Value {
	home := make(map[*Value]*block)
	for _, b := range blocks {
		for _, v := range b.values {
			home[v] = b
		}
	}
	var guards []*Value
	add := func(g *Value) {
		if b := home[g]; b != nil && !slices.Contains(guards, g) {
			guards, b.guarded = append(guards, g), min(cmp.Or(b.guarded, g.depth), g.depth)
		}
	}
	add(p.wiringFrom)
	for v, b := range home {
		for _, g := range v.guards {
			if home[g] != b {
				add(g)
			}
		}
	}
	rank := func(b *block) int {
		switch {
		case b.guarded > 0:
			return -b.guarded
		case b.live(): // late, so that they are at their freshest
			return -len(p.Values) - 1
		}
		return -len(p.Values) - 2
	}
	slices.SortStableFunc(blocks, func(a, b *block) int { return rank(a) - rank(b) })
	return guards
}

// Requests describes those that read the whole profile, for its author.
func (p *Profile) Requests() []string {
	var all []string
	for _, b := range p.plan(withNeeds(slices.DeleteFunc(slices.Clone(p.Values), func(v *Value) bool { return v.Hidden })...)) {
		speed := "slow"
		if b.live() {
			speed = "live"
		}
		all = append(all, fmt.Sprintf("%s, function %02d: %v", speed, uint8(b.values[0].function), b))
	}
	return all
}
