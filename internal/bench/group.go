package bench

import (
	"context"
	"fmt"
	"slices"
	"time"

	"lampgate/internal/sim"
)

const (
	groupSets   = 3
	groupTarget = 1.15
)

// group times a set of every lamp, while the gateway polls as usual.
func (b *Bench) group(ctx context.Context, p profile) ([]Row, error) {
	oneAtATime := b.beside(ctx, p, func(s *street, g *plain) time.Duration {
		began := time.Now()
		for _, lamp := range s.lamps {
			g.setLevel(ctx, lamp, 50)
		}
		return time.Since(began)
	})
	s, server := p.street(b.lamps, nil), newServer()
	defer s.Close()
	_, stop, err := b.start(ctx, rig{street: s, server: server})
	if err != nil {
		return nil, err
	}
	defer stop()
	if err := server.awaitStates(ctx, s.states()); err != nil {
		return nil, err
	}

	var replied, lit time.Duration
	for i := range groupSets {
		r, l, err := s.setAll(ctx, server, 100-10*i)
		if err != nil {
			return nil, err
		}
		replied, lit = max(replied, r), max(lit, l)
	}
	plain, err := oneAtATime()
	if err != nil {
		return nil, err
	}

	ratio := func(d time.Duration) float64 { return d.Seconds() / s.limit.Seconds() }
	beside := func(d time.Duration) string { return fmt.Sprintf("%s (%.2f×)", seconds(d), ratio(d)) }
	row := Row{
		Name:     fmt.Sprintf("group set of %d lamps: %v", len(s.lamps), p),
		Measured: beside(replied), Limit: seconds(s.limit), OneAtATime: beside(plain),
	}
	switch {
	case p.deadEvery > 0:
		row.Measured = beside(lit)
		row.Note = fmt.Sprintf("until the last live lamp is set; the reply comes after %s, when the dead ones have been tried too", seconds(replied))
	case p.least == p.most:
		row.Target, row.Missed = fmt.Sprintf("%.2f×", groupTarget), ratio(replied) > groupTarget
	}
	return []Row{row}, nil
}

// setAll returns the times from the request to its reply, and to the last write.
func (s *street) setAll(ctx context.Context, server *server, level int) (replied, lit time.Duration, err error) {
	began := time.Now()
	s.Observe(func(a sim.Access) {
		if a.Kind == sim.Written {
			lit = a.Time.Sub(began)
		}
	})
	reply, err := server.setLevel(ctx, "group/all", level)
	replied = time.Since(began)
	s.Observe(nil)
	wrong := slices.ContainsFunc(s.live, func(lamp *sim.Device) bool { return lamp.Level() != float64(level) })
	if err == nil && (wrong || len(reply.Failed) != len(s.lamps)-len(s.live)) {
		err = fmt.Errorf("not every live lamp was set, or not every dead one reported: %s", reply.Error)
	}
	return replied, lit, err
}
