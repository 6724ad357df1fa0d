package mbdevice

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"lampgate/internal/mbwire"
)

// ErrUnstable means that the registers which give others their meaning changed at every try.
var ErrUnstable = errors.New("its word order, wiring or scale keeps changing")

const stableTries = 3

// A Poller reads a device's values again and again. It is not safe for concurrent use.
type Poller struct {
	device Device
	slow   time.Duration
	values []*Value // in an order for decoding
	blocks []*block // in the order of reading
	guards []*Value

	raw     [][]uint16 // by Index; nil where there is no value
	numbers Numbers
	totals  []total // by Index
	doubted bool    // the last reading was
}

// A Reading is the outcome of one poll.
type Reading struct {
	Numbers Numbers
	Wiring  Wiring    // "" if it is no meter, or gives a code that the profile lacks
	Oldest  time.Time // when the oldest of the numbers was read
	// Refusals are those of this poll, but for optional values.
	Refusals []error
	// Misfit says which wiring or word order the profile has no code for.
	Misfit error
	// Blank means that the device refused every live value.
	Blank bool
	// Doubted means that a total has fallen or starts at 0, and is missing. The next poll decides.
	Doubted bool
}

// NewPoller returns a poller for some of a profile's values. Those that are not
// live are read once in each slow period.
func NewPoller(d Device, values []*Value, slow time.Duration) *Poller {
	p := &Poller{
		device: d, slow: slow, numbers: d.Profile.noNumbers(),
		values: withNeeds(append(slices.Clip(values), d.Profile.wiringFrom)...),
		totals: make([]total, len(d.Profile.Values)),
	}
	p.blocks = d.Profile.plan(p.values)
	p.guards = d.Profile.guards(p.blocks)
	return p
}

// Cleared has the poller believe the next totals, however low.
func (p *Poller) Cleared() {
	for i := range p.totals {
		p.totals[i] = total{believed: math.Inf(-1), known: true}
	}
}

// interrupted forgets what the next poll would have confirmed. A meter that has
// lost its supply may give one zero as it stops, and another as it starts.
func (p *Poller) interrupted() {
	p.raw, p.doubted = nil, false
	for i, t := range p.totals {
		p.totals[i] = total{believed: t.believed, known: t.known}
	}
}

// Poll reads the live values, and those of the others that are due, or all.
//
// The guards come last. If they are as they were before, they held for all
// that was read in between; if not, everything is read again.
func (p *Poller) Poll(ctx context.Context, all bool) (Reading, error) {
	if p.raw == nil {
		raw := make([][]uint16, len(p.numbers))
		if err := p.fetch(ctx, raw, slices.DeleteFunc(slices.Clone(p.blocks), func(b *block) bool { return b.guarded == 0 })); err != nil {
			return Reading{}, err
		}
		p.raw, all = raw, true
	}
	for range stableTries {
		before, due := slices.Clone(p.raw), p.due(all)
		if err := p.fetch(ctx, p.raw, due); err != nil {
			p.interrupted()
			return Reading{}, err
		}
		if all = slices.ContainsFunc(p.guards, func(g *Value) bool { return !slices.Equal(before[g.Index], p.raw[g.Index]) }); !all {
			return p.reading(due), nil
		}
	}
	p.interrupted()
	return Reading{}, ErrUnstable
}

// due returns the blocks to read. The slow ones go one to a poll, which keeps
// the load on the line even, unless they have waited too long for that.
func (p *Poller) due(all bool) []*block {
	var due []*block
	spare := true
	for _, b := range p.blocks {
		switch age := time.Since(b.read); {
		case all, b.live(), b.again, age >= p.slow*3/2:
			due = append(due, b)
		case spare && age >= p.slow:
			due, spare = append(due, b), false
		}
	}
	return due
}

func (p *Poller) fetch(ctx context.Context, raw [][]uint16, blocks []*block) error {
	for _, b := range blocks {
		err := p.device.fetch(ctx, b, raw)
		// Some devices ignore a request for registers that they lack.
		ignored := b.optional() && (errors.Is(err, mbwire.ErrTimeout) || errors.Is(err, mbwire.ErrNoTarget))
		if err != nil && !mbwire.Refused(err) && !ignored {
			return err
		}
		b.read, b.again, b.refusal = time.Now(), false, err
	}
	return nil
}

// reading decodes the blocks that have just been read.
func (p *Poller) reading(read []*block) Reading {
	home := make([]*block, len(p.numbers))
	for _, b := range read {
		for _, v := range b.values {
			home[v.Index] = b
		}
	}
	doubted := false
	for _, v := range p.values {
		if b := home[v.Index]; b != nil {
			x := p.device.Profile.decode(v, p.raw[v.Index], p.numbers)
			if v.total && !p.totals[v.Index].believe(x) {
				x, doubted, b.again = math.NaN(), true, true
			}
			p.numbers[v.Index] = x
		}
	}
	r := Reading{
		Numbers: slices.Clone(p.numbers), Wiring: p.device.Profile.wiring(p.numbers), Oldest: time.Now(), Blank: true,
		Doubted: doubted && !p.doubted, // never twice running, so that totals cannot hold up all else
	}
	p.doubted, r.Misfit = doubted, p.misfit()
	for _, b := range p.blocks {
		if b.read.Before(r.Oldest) {
			r.Oldest = b.read
		}
		r.Blank = r.Blank && (b.refusal != nil || !b.live())
	}
	for _, b := range read {
		if b.refusal != nil && !b.optional() {
			r.Refusals = append(r.Refusals, b.refusal)
		}
	}
	return r
}

func (p *Poller) misfit() error {
	for _, v := range p.values {
		for _, coded := range [...]*Value{p.device.Profile.wiringFrom, v.orderFrom} {
			if coded == nil {
				continue
			}
			if x := p.numbers[coded.Index]; !math.IsNaN(x) && coded.Label(x) == "" {
				return fmt.Errorf("%s is %v, which is none of its codes", coded.Name, x)
			}
		}
	}
	return nil
}

// A total is the history of a value that should only rise. One false zero would
// make its whole count look like the energy of the next second.
type total struct {
	believed float64
	known    bool
	fell     bool // the last reading was below what was then believed
	zero     bool // the last reading was 0
}

// believe takes a reading, and reports whether it may be used.
func (t *total) believe(x float64) bool {
	if math.IsNaN(x) {
		return true
	}
	lower, repeats := t.known && x < t.believed, t.fell
	if x == 0 { // a net total can fall for hours, but not at once to nothing
		lower, repeats = lower || !t.known, t.zero
	}
	doubted := lower && !repeats
	if t.fell, t.zero = lower, x == 0; !doubted {
		t.believed, t.known = x, true
	}
	return !doubted
}
