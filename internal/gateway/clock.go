package gateway

import (
	"context"
	"time"

	"lampgate/internal/clock"
	"lampgate/tables"
)

const (
	clockCheck = 10 * time.Second
	// leastStep is more than a time source corrects in a clock that was right.
	leastStep = time.Minute
)

// addClockWatch reports a clock that cannot be believed, its return, and its steps.
func (g *Gateway) addClockWatch() error {
	g.run(func(ctx context.Context) {
		good, was, since := true, g.clock.Now(), time.Now()
		for {
			is, now, at := g.clock.Good(), g.clock.Now(), time.Now()
			switch step := now.Sub(was.Add(at.Sub(since))); {
			case good && !is:
				g.log.Warn("the clock cannot be believed; check the box's time source", "reads", now)
				g.report(tables.Attrs{"TIME": tables.Text("unset")})
			case !good && is:
				g.log.Info("the clock is set")
				g.report(tables.Attrs{"TIME": tables.Text("ok")})
			case is && step.Abs() >= leastStep:
				g.log.Warn("the clock has stepped", "by", step.Round(time.Second))
				g.report(tables.Attrs{"TIME": tables.Text("stepped"), "STEP": tables.Number(step.Round(time.Second).Seconds())})
			}
			good, was, since = is, now, at
			if !clock.Sleep(ctx, clockCheck) {
				return
			}
		}
	})
	return nil
}
