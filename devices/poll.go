package devices

import (
	"context"
	"time"

	"lampgate/internal/clock"
)

// sweep asks for a read of every endpoint once each period, device by device,
// so that the load on the line is even. On a line too slow for that, the
// wishes merge and the sweep just takes longer.
func (mod *module) sweep(ctx context.Context) {
	m := mod.monitor
	for {
		began := time.Now()
		m.mu.Lock()
		listed := mod.listed // replaced, never changed
		m.mu.Unlock()
		for i, d := range listed {
			due := began.Add(m.poll.State / time.Duration(len(listed)) * time.Duration(i+1))
			if !clock.Sleep(ctx, time.Until(due)) {
				return
			}
			m.mu.Lock()
			switch {
			case d.route.module != mod:
			case d.online():
				d.wantAll(routine)
			case d.probe == nil: // the module refused to ask it
				d.endpoints[0].want(routine)
			}
			m.mu.Unlock()
		}
		if len(listed) == 0 && !clock.Sleep(ctx, min(m.poll.State, time.Second)) {
			return
		}
	}
}
