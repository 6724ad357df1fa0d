package master

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"lampgate/internal/clock"
)

const (
	eventWithin  = 3 * time.Second
	resultWithin = 10 * time.Second
	// noticeWithin is how long an outstation has to notice that its meter is off.
	noticeWithin = 15 * time.Second
	// driftWithin is how long the power has to move by itself, if nobody can move it.
	driftWithin = 30 * time.Second
)

type item struct {
	name string
	try  func(context.Context) error
}

func (r *run) items() []item {
	items := []item{
		{"start-up sequence", func(ctx context.Context) error { _, err := r.master.Startup(ctx, r.Outstation); return err }},
		{"keep-alive, both ways", r.keepAlive},
		{"a poll has every point", r.wholePoll},
		{"default dead bands", r.defaultBands},
		{"dead band event within 3 s, with only the points that moved", r.deadBand},
	}
	if r.inverters {
		for _, c := range []control{{4, 0, 0}, {0, 90, 14}, {0, 100, 14}, {1, 80, 15}, {1, 100, 15}, {4, 1, 0}, {3, 105, 17}} {
			items = append(items, item{
				fmt.Sprintf("AO %d = %v, with its result in AI 18 within 10 s", c.ao, c.value),
				func(ctx context.Context) error { return r.control(ctx, c) },
			})
		}
	}
	return append(items,
		item{fmt.Sprintf("AO %d = 250, read back in AI %d", r.powerBand.ao, r.powerBand.ai), r.bandSetting},
		item{fmt.Sprintf("every snapshot after %v offline", r.Offline.Round(time.Second)), r.offline},
		item{"a snapshot after a restart", r.restart},
		item{"no newly stamped record from a site that is off", r.siteOff},
	)
}

func (r *run) keepAlive(ctx context.Context) error {
	if err := r.master.LinkStatus(ctx, r.Outstation); err != nil {
		return err
	}
	_, err := r.master.ReadIndications(ctx, r.Outstation)
	return err
}

// whole checks that a fragment has each point once.
func (r *run) whole(record Record) error {
	if missing := r.lacks(record); len(missing) > 0 {
		return fmt.Errorf("it lacks AI %v", missing)
	}
	if len(record.Points) != r.size() {
		return fmt.Errorf("its fragment has %d points, not %d", len(record.Points), r.size())
	}
	return nil
}

func (r *run) wholePoll(ctx context.Context) error {
	static, err := r.static(ctx)
	if err != nil {
		return err
	}
	return r.whole(static)
}

func (r *run) defaultBands(ctx context.Context) error {
	static, err := r.static(ctx)
	if err != nil {
		return err
	}
	for i, want := range r.bands {
		index := r.firstBand + uint16(i)
		if got, ok := static.Analog(index); !ok || got != want {
			return fmt.Errorf("AI %d is %s, not %v", index, valueText(got, ok), want)
		}
	}
	return nil
}

func (r *run) deadBand(ctx context.Context) (err error) {
	before, err := r.baseline(ctx)
	if err != nil {
		return err
	}
	if err = r.ask(ctx, ChangePower); errors.Is(err, ErrSkipped) {
		// With no dead band, the plant's own drift will do.
		if err := r.set(ctx, r.powerBand.ao, 0); err != nil {
			return err
		}
		defer func() { err = cmp.Or(r.restoreBand(ctx), err) }()
		if before, err = r.baseline(ctx); err == nil {
			err = r.awaitDrift(ctx, before)
		}
	}
	if err != nil {
		return err
	}
	_, ok := r.within(ctx, eventWithin, func(record Record) bool {
		_, has := record.Analog(r.power)
		return has && record.Unsolicited && record.Changes()
	})
	if !ok {
		return fmt.Errorf("no event of AI %d came, unsolicited and with bit 7 clear", r.power)
	}
	for _, record := range r.heard() {
		if !record.Changes() {
			continue
		}
		for _, p := range record.Points {
			if was, _ := before.Analog(p.Index); isEvent(p) && (p.Value == was || slices.Contains(r.quiet, p.Index)) {
				return fmt.Errorf("the event has AI %d, which did not move or has no dead band", p.Index)
			}
		}
		before.Points = append(before.Points, record.Points...)
	}
	return nil
}

// baseline returns the last known value of each point, and forgets the records so far.
func (r *run) baseline(ctx context.Context) (Record, error) {
	r.forget()
	known, err := r.static(ctx)
	clock.Sleep(ctx, time.Second) // for the events of the sample that the poll saw
	for _, record := range r.forget() {
		if record.Changes() {
			known.Points = append(known.Points, record.Points...)
		}
	}
	return known, err
}

func (r *run) awaitDrift(ctx context.Context, before Record) error {
	was, _ := before.Analog(r.power)
	for end := time.Now().Add(driftWithin); time.Now().Before(end) && clock.Sleep(ctx, eventWithin/10); {
		static, err := r.static(ctx)
		if now, _ := static.Analog(r.power); err != nil || now != was {
			return err
		}
	}
	return fmt.Errorf("%w: the power did not move in %v, and nobody is there to move it", ErrSkipped, driftWithin)
}

// A control is a command for the inverters, and the AI that reads it back, or 0.
type control struct {
	ao    uint16
	value float64
	ai    uint16
}

func (r *run) control(ctx context.Context, c control) error {
	const perPoint = 25
	r.forget()
	if err := r.set(ctx, c.ao, c.value); err != nil {
		return err
	}
	// Only events after the command count: the bits may be set by the last one.
	var bits [2]int
	want := [2]int{1<<min(r.Inverters, perPoint) - 1, 1<<max(r.Inverters-perPoint, 0) - 1}
	_, ok := r.within(ctx, resultWithin, func(record Record) bool {
		for i := range bits {
			if n, has := record.Analog(18 + uint16(i)); has && record.Changes() {
				bits[i] = int(n)
			}
		}
		return bits[0]&want[0] == want[0] && bits[1]&want[1] == want[1]
	})
	if !ok {
		return fmt.Errorf("AI 18 and 19 were reported as %b and %b, and should have %b and %b", bits[0], bits[1], want[0], want[1])
	}
	if c.ai == 0 {
		return nil
	}
	return r.shows(ctx, c.ai, c.value)
}

func (r *run) bandSetting(ctx context.Context) error {
	if err := r.set(ctx, r.powerBand.ao, 250); err != nil {
		return err
	}
	return cmp.Or(r.shows(ctx, r.powerBand.ai, 250), r.restoreBand(ctx))
}

// restoreBand puts the default back, even if the run is being interrupted.
func (r *run) restoreBand(ctx context.Context) error {
	return r.set(context.WithoutCancel(ctx), r.powerBand.ao, r.defaultPowerBand())
}

func (r *run) offline(ctx context.Context) error {
	r.forget()
	from, err := r.now(ctx)
	if err != nil {
		return err
	}
	r.hangUp()
	if err := r.wait(ctx, "staying offline", r.Offline); err != nil {
		return err
	}
	if _, err := r.reconnect(ctx); err != nil {
		return err
	}
	due := 0
	for t := from.Add(time.Second); !t.After(from.Add(r.Offline)); t = t.Add(time.Second) {
		if t.Sub(t.Truncate(15*time.Minute))%r.ReportEvery != 0 {
			continue
		}
		due++
		// Another outstation may stamp the moment of its sample, a little after the boundary.
		record, ok := r.within(ctx, resultWithin, func(record Record) bool {
			late := r.stamp(record).Sub(t)
			return record.Snapshot() && late >= 0 && late < min(r.ReportEvery, time.Minute)
		})
		if !ok {
			return fmt.Errorf("the snapshot of %s did not come in a fragment of its own", t.Format(time.RFC3339))
		}
		if err := r.whole(record); err != nil {
			return fmt.Errorf("the snapshot of %s: %w", t.Format(time.RFC3339), err)
		}
	}
	if due == 0 {
		return fmt.Errorf("%w: no snapshot was due in that time", ErrSkipped)
	}
	return nil
}

func (r *run) restart(ctx context.Context) error {
	before, err := r.now(ctx)
	if err != nil {
		return err
	}
	if err := r.ask(ctx, Restart); err != nil {
		return err
	}
	r.forget()
	restarted, err := r.reconnect(ctx)
	if err != nil {
		return err
	}
	if !restarted {
		return errors.New("the restart bit was not set")
	}
	record, ok := r.within(ctx, returnWithin, func(record Record) bool {
		return record.Snapshot() && !r.stamp(record).Before(before)
	})
	if !ok {
		return fmt.Errorf("none came in %v", returnWithin)
	}
	return r.whole(record)
}

func (r *run) siteOff(ctx context.Context) error {
	if err := r.ask(ctx, MeterOff); err != nil {
		return err
	}
	defer func() {
		if ctx.Err() == nil {
			_ = r.ask(ctx, MeterOn) // a reminder, which is no part of the item
		}
	}()
	if err := r.wait(ctx, "letting the outstation notice", noticeWithin); err != nil {
		return err
	}
	static, err := r.static(ctx)
	if err != nil {
		return err
	}
	last := r.stamp(static)
	r.forget()
	if err := r.wait(ctx, "listening past the next snapshot's time", r.ReportEvery+eventWithin); err != nil {
		return err
	}
	if _, err := r.master.Poll(ctx, r.Outstation, 1, 2, 3, 0); err != nil {
		return err
	}
	for _, record := range r.heard() {
		if stamp := r.stamp(record); stamp.After(last) {
			return fmt.Errorf("a record is stamped %s", stamp.Format(time.RFC3339))
		}
	}
	return nil
}
