package clock

import (
	"context"
	"iter"
	"time"
)

// recheck bounds how long a step of the clock goes unnoticed.
const recheck = 5 * time.Second

// Boundaries yields each multiple of period as now passes it, until ctx ends.
//
// It stays aligned when the clock steps. A boundary that a step jumped over is
// not yielded, since nothing was measured then, and neither is the latest one
// again when a step back repeats it.
func Boundaries(ctx context.Context, now func() time.Time, period time.Duration) iter.Seq[time.Time] {
	return func(yield func(time.Time) bool) {
		var last time.Time
		for {
			before := now()
			next := before.Truncate(period).Add(period)
			if !Sleep(ctx, min(next.Sub(before), recheck)) {
				return
			}
			late := now().Sub(next)
			if late < 0 || late > recheck || next.Equal(last) {
				continue
			}
			last = next
			if !yield(next) {
				return
			}
		}
	}
}

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
