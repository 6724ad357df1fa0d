package devices

import (
	"context"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/clock"
	"lampgate/tables"
)

const (
	// Readings are recorded in batches, since each costs the flash a commit.
	readingsPerBatch = 256
	readingsHeld     = 10 * time.Second
	// readingsRetry is the pause before the readings that failed are tried again.
	readingsRetry = 5 * time.Second
)

// takeReadings records the meters and sensors at each boundary of the period.
func (m *Monitor) takeReadings(ctx context.Context) {
	for range clock.Boundaries(ctx, m.now, m.poll.Readings) {
		round, cancel := context.WithTimeout(ctx, m.poll.Readings*9/10) // leaves the next boundary free
		due := m.readAndRecord(round, m.measuring(), true)
		for len(due) > 0 && clock.Sleep(round, readingsRetry) {
			due = m.readAndRecord(round, due, false)
		}
		cancel()
	}
}

// measuring returns the endpoints that have a history.
func (m *Monitor) measuring() (refs []Ref) {
	for _, d := range m.Devices() {
		for _, e := range d.Endpoints {
			if e.Cluster.IsMeter() || e.Cluster == tables.Sensor || e.Cluster == tables.Named {
				refs = append(refs, Ref{d.Address, e.Number})
			}
		}
	}
	return refs
}

// readAndRecord returns the endpoints that are worth another try: those whose
// link failed and, the first time, those that missed the question. For any
// other, a gap in the history says that it did not answer.
func (m *Monitor) readAndRecord(ctx context.Context, refs []Ref, first bool) (again []Ref) {
	calls, together := make([]*Call, len(refs)), &batch{ctx: ctx}
	for i, ref := range refs {
		calls[i] = m.submit(ref, &Call{batch: together, priority: fresh, reading: true})
	}
	var held []State
	var due <-chan time.Time
	flush := func() {
		m.record(held)
		held, due = nil, nil
	}
	defer flush()
	for i := 0; i < len(calls); {
		select {
		case <-due:
			flush()
			continue
		case <-calls[i].done:
		}
		switch err := calls[i].err; {
		case err == nil:
			state := calls[i].state
			state.Attrs, _ = tables.ForCluster(state.Cluster).Decode(calls[i].image) // it has been decoded once
			held = append(held, state)
		case err.Code == CodeLinkDown, err.Code == fieldproto.CodeTryAgain, first && err.unreachable():
			again = append(again, refs[i])
		}
		if i++; len(held) == readingsPerBatch {
			flush()
		} else if due == nil && len(held) > 0 {
			due = time.After(readingsHeld)
		}
	}
	return again
}

func (m *Monitor) record(states []State) {
	if len(states) == 0 {
		return
	}
	m.recording.beat()
	defer m.recording.rest()
	if err := m.journal.RecordReadings(states); err != nil {
		m.log.Error("cannot record readings", "readings", len(states), "err", err)
	}
}
