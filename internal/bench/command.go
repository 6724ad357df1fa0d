package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"lampgate/fieldproto"
)

const (
	// fullSweep asks for more than any line can carry, so no buffer is ever idle.
	fullSweep = "[poll]\nstate = \"1s\"\n"
	warmUp    = 10 * time.Second
)

// A stopwatch sits in the module, and times its buffers.
type stopwatch struct {
	mu      sync.Mutex
	reading map[uint16]time.Time // since when, by buffer
	holds   []time.Duration      // from a map read to the buffer's next use
	filled  time.Time            // when a buffer was last filled for a command
}

type watched struct {
	fieldproto.Handler
	*stopwatch
}

func (w watched) MapRead(m fieldproto.Mapping) fieldproto.Code {
	w.use(m.Buffer, true)
	return w.Handler.MapRead(m)
}

func (w watched) WriteTable(id, offset uint16, data []byte) fieldproto.Code {
	w.use(id, false)
	return w.Handler.WriteTable(id, offset, data)
}

func (w *stopwatch) use(buffer uint16, read bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if since, ok := w.reading[buffer]; ok {
		w.holds = append(w.holds, time.Since(since))
	}
	if w.reading[buffer] = time.Now(); !read {
		w.filled = time.Now()
		delete(w.reading, buffer)
	}
}

// lap returns when the last command reached the module, and the holds since the last lap.
func (w *stopwatch) lap() (filled time.Time, holds []time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	holds, w.holds = w.holds, nil
	return w.filled, holds
}

// command times how long single sets wait while a sweep keeps every buffer busy.
func (b *Bench) command(ctx context.Context, p profile) ([]Row, error) {
	// A command that comes just as a lamp's turn begins waits for all of it.
	oneAtATime := b.beside(ctx, p, func(s *street, g *plain) time.Duration { return g.readLamp(ctx, s.lamps[0]) })
	watch := &stopwatch{reading: map[uint16]time.Time{}}
	s := p.street(b.lamps, func(h fieldproto.Handler) fieldproto.Handler { return watched{h, watch} })
	defer s.Close()
	server := newServer()
	_, stop, err := b.start(ctx, rig{street: s, server: server, wiring: fullSweep})
	if err != nil {
		return nil, err
	}
	defer stop()
	if err := pause(ctx, warmUp); err != nil {
		return nil, err
	}

	watch.lap()
	var waits, replies, holds []time.Duration
	dice := rand.New(rand.NewPCG(1, 0))
	for range b.commands {
		if err := pause(ctx, time.Duration(dice.Int64N(int64(time.Second)))); err != nil {
			return nil, err
		}
		lamp, level, began := s.lamps[dice.IntN(len(s.lamps))], 1+dice.IntN(100), time.Now()
		reply, err := server.setLevel(ctx, lamp.Address().String()+"/1", level)
		if err != nil {
			return nil, err
		}
		if lamp.Level() != float64(level) {
			return nil, fmt.Errorf("lamp %v was not set: %s", lamp.Address(), reply.Error)
		}
		filled, held := watch.lap()
		waits, replies, holds = append(waits, filled.Sub(began)), append(replies, time.Since(began)), append(holds, held...)
	}
	plain, err := oneAtATime()
	if err != nil {
		return nil, err
	}
	wait, hold := percentile(waits, 100), percentile(holds, 100)
	return []Row{{
		Name:     fmt.Sprintf("longest wait of a command in a full sweep: %v", p),
		Measured: milliseconds(wait), Limit: milliseconds(hold), OneAtATime: milliseconds(plain),
		Target: "the limit", Missed: wait > hold,
		Note: fmt.Sprintf("the limit is the longest that a read held its buffer; medians: hold %s, wait %s, request to reply %s",
			milliseconds(percentile(holds, 50)), milliseconds(percentile(waits, 50)), milliseconds(percentile(replies, 50))),
	}}, nil
}
