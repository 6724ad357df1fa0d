package devices

import (
	"context"
	"time"

	"lampgate/internal/clock"
	"lampgate/tables"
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

// Readings are recorded in batches, since each costs the flash a commit.
const (
	readingsPerBatch = 500
	readingsHeld     = 10 * time.Second
)

// takeReadings records the meters and sensors at each boundary of the period.
func (m *Monitor) takeReadings(ctx context.Context) {
	for range clock.Boundaries(ctx, m.now, m.poll.Readings) {
		round, cancel := context.WithTimeout(ctx, m.poll.Readings*9/10) // leaves the next boundary free
		m.recordReadings(m.startReadings(round))
		cancel()
	}
}

func (m *Monitor) startReadings(ctx context.Context) []*Call {
	addresses := m.Addresses()
	m.mu.Lock()
	defer m.mu.Unlock()
	var calls []*Call
	for _, address := range addresses {
		d, listed := m.devices[address]
		if !listed {
			continue
		}
		for e := range d.enabled {
			if e.cluster.IsMeter() || e.cluster == tables.Sensor || e.cluster == tables.Named {
				calls = append(calls, m.enqueue(e, &Call{ctx: ctx, priority: fresh}))
			}
		}
	}
	return calls
}

func (m *Monitor) recordReadings(calls []*Call) {
	var batch []State
	var due <-chan time.Time
	flush := func() {
		if len(batch) > 0 {
			if err := m.journal.RecordReadings(batch); err != nil {
				m.log.Error("cannot record readings", "readings", len(batch), "err", err)
			}
		}
		batch, due = nil, nil
	}
	defer flush()
	for len(calls) > 0 {
		select {
		case <-due:
			flush()
		case <-calls[0].done:
			state, err := calls[0].Wait()
			calls[0], calls = nil, calls[1:]
			if err != nil {
				continue // a gap in the history says that it did not answer
			}
			if batch = append(batch, state); len(batch) == readingsPerBatch {
				flush()
			} else if due == nil {
				due = time.After(readingsHeld)
			}
		}
	}
}
