package campaign

import (
	"context"
	"math"
	"net"
	"slices"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/sim/master"
	"lampgate/tables"
)

// The site's address, and its points for the line voltage AB and the timestamp.
const (
	outstation   = 4
	voltagePoint = 4
	timePoint    = 32
)

// playMaster is DREAMS, which dials again and again until ctx ends.
func (r *run) playMaster(ctx context.Context, dial func(context.Context) (net.Conn, error)) {
	for r.dreams > 0 && clock.Sleep(ctx, r.patience/2) {
		conn, err := dial(ctx)
		if err != nil {
			continue
		}
		m := master.New(conn, master.Config{Record: func(record master.Record) {
			if seconds, _ := record.Analog(timePoint); record.Snapshot() {
				centivolts, _ := record.Analog(voltagePoint)
				r.receiveSnapshot(endpoint{r.meter.Address(), 1}, time.Unix(int64(seconds), 0), centivolts/100)
			}
		}})
		if _, err := m.Startup(ctx, outstation); err == nil {
			_ = m.Listen(ctx, outstation) // whatever ended it, dial again
		}
		m.Close()
	}
}

// expectSnapshots makes them due from now on.
func (l *Ledger) expectSnapshots(period time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	// Only a quarter hour's snapshot is stored at once. The others wait for a batch.
	l.snapshots.period, l.snapshots.grace, l.snapshots.from = period, 2*lag, l.now()
}

// receiveSnapshot takes a record of a meter whose three phases are alike.
func (l *Ledger) receiveSnapshot(meter endpoint, stamp time.Time, lineVolts float64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := &l.snapshots
	if n := len(s.times); n > 0 && !stamp.After(s.times[n-1]) {
		if slices.ContainsFunc(s.times, stamp.Equal) {
			l.report.Repeats++
			return
		}
		if !l.everExcused(timeless | damaged) {
			l.report.violate("out of order: the snapshot of %v came after that of %v", stamp.UTC(), s.times[n-1].UTC())
		}
	}
	s.times = append(s.times, stamp)
	l.report.Values++
	fits := func(phase tables.Value) bool {
		volts, _ := phase.Number()
		return math.Abs(volts*math.Sqrt(3)-lineVolts) < 0.01
	}
	if !slices.ContainsFunc(l.trueTimes(stamp), func(t time.Time) bool { return l.wasHeld(meter, "V.R", t.Add(-lag), t.Add(lag), fits) }) {
		l.report.violate("the meter did not hold the %v V of the snapshot of %v", lineVolts, stamp.UTC())
	}
}
