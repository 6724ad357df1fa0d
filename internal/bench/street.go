package bench

import (
	"fmt"
	"math/rand/v2"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/sim"
)

// A profile is a line and the field behind it. Its module has eight buffers.
type profile struct {
	baud        int
	least, most time.Duration // each lamp's latency is drawn evenly from these
	deadEvery   int           // every so many lamps, one never answers
}

const buffers = 8

var (
	slowLine   = profile{baud: 9600, least: 20 * time.Millisecond, most: 20 * time.Millisecond}
	slowField  = profile{baud: 38400, least: 400 * time.Millisecond, most: 400 * time.Millisecond}
	mixed      = profile{baud: 38400, least: 50 * time.Millisecond, most: 800 * time.Millisecond}
	partlyDead = profile{baud: 38400, least: 50 * time.Millisecond, most: 800 * time.Millisecond, deadEvery: 10}
	// usual is for the figures that are not about the line. Its sweep fits the
	// period, so that the gateway does all the work that it is set.
	usual = profile{baud: 38400, least: 20 * time.Millisecond, most: 20 * time.Millisecond}
)

func (p profile) String() string {
	text := fmt.Sprintf("%d baud, %d", p.baud, p.least.Milliseconds())
	if p.most > p.least {
		text += fmt.Sprint("-", p.most.Milliseconds())
	}
	if text += " ms"; p.deadEvery > 0 {
		text += fmt.Sprintf(", %d%% dead", 100/p.deadEvery)
	}
	return text
}

// endpointsEach counts endpoint 0 and the three of a simulated lamp.
const endpointsEach = 4

// A street is a simulated cabinet with one module.
type street struct {
	*sim.Cabinet
	profile
	module *sim.Module
	lamps  []*sim.Device
	live   []*sim.Device
	// limit is the least time in which the live lamps can be set. With equal
	// latencies it is N × max(w, (L + w) / K), where w is the time of the 73 bytes
	// that one lamp costs the gateway's side of the line.
	limit time.Duration
}

func (p profile) street(lamps int, wrap func(fieldproto.Handler) fieldproto.Handler) *street {
	s := &street{Cabinet: sim.NewCabinet(1), profile: p}
	s.module = s.NewModule(sim.ModuleConfig{Link: fieldproto.Config{Baud: p.baud}, Latency: p.least, Wrap: wrap})
	s.lamps = s.NewLamps(sim.FirstLamp, lamps)
	s.module.Add(s.lamps...)

	dice, w := rand.New(rand.NewPCG(1, 0)), 730*time.Second/time.Duration(p.baud)
	var held time.Duration
	for i, lamp := range s.lamps {
		latency := p.least + time.Duration(dice.Int64N(int64(p.most-p.least)+1))
		if lamp.SetLatency(latency); p.deadEvery > 0 && i%p.deadEvery == 0 {
			lamp.SetDead(true)
			continue
		}
		s.live, held = append(s.live, lamp), held+latency+w
	}
	s.limit = max(time.Duration(len(s.live))*w, held/buffers)
	return s
}

// states returns how many endpoints have a state once each has been asked.
func (s *street) states() int { return len(s.live)*endpointsEach + len(s.lamps) - len(s.live) }
