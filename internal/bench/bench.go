// Package bench measures the real gateway against simulated peers on paced
// lines. docs/performance.md gives the method of each figure.
package bench

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/gateway"
)

// A Bench takes figures.
type Bench struct {
	// NewGateway builds a gateway from the text of a wiring file in dir.
	NewGateway func(wiring, dir string, opts gateway.Options) (*gateway.Gateway, error)
	// Lampgate is the program to measure. If empty, it is built from the source.
	Lampgate string
	// Dir is where the data folders are made; the system's temporary folder if empty.
	Dir string
	Log *slog.Logger

	scratch string
	sizes
}

// sizes are how much there is of everything. Tests use less.
type sizes struct {
	lamps, commands, alarms int
	backlog                 int // readings, enough to outlast the alarms
}

var fullSize = sizes{lamps: 250, commands: 100, alarms: 200, backlog: 25000}

// A Row is one measured figure. All but Name and Measured may be empty.
type Row struct {
	Name       string `json:"name"`
	Measured   string `json:"measured"`
	Limit      string `json:"limit,omitempty"`
	OneAtATime string `json:"one_at_a_time,omitempty"`
	Target     string `json:"target,omitempty"`
	Missed     bool   `json:"missed"`
	Note       string `json:"note,omitempty"`
}

type figure struct {
	name    string
	measure func(*Bench, context.Context) ([]Row, error)
	// alone is for a figure that needs the processor to itself. The others
	// spend their time waiting for a line, and run together.
	alone bool
}

var figures = []figure{
	{name: "group-9600", measure: func(b *Bench, ctx context.Context) ([]Row, error) { return b.group(ctx, slowLine) }},
	{name: "group-38400", measure: func(b *Bench, ctx context.Context) ([]Row, error) { return b.group(ctx, slowField) }},
	{name: "group-mixed", measure: func(b *Bench, ctx context.Context) ([]Row, error) { return b.group(ctx, mixed) }},
	{name: "group-dead", measure: func(b *Bench, ctx context.Context) ([]Row, error) { return b.group(ctx, partlyDead) }},
	{name: "command-9600", measure: func(b *Bench, ctx context.Context) ([]Row, error) { return b.command(ctx, slowLine) }},
	{name: "command-38400", measure: func(b *Bench, ctx context.Context) ([]Row, error) { return b.command(ctx, slowField) }},
	{name: "alarm-9600", measure: func(b *Bench, ctx context.Context) ([]Row, error) { return b.alarmInSweep(ctx, slowLine) }},
	{name: "alarm-38400", measure: func(b *Bench, ctx context.Context) ([]Row, error) { return b.alarmInSweep(ctx, slowField) }},
	{name: "alarm-backlog", measure: (*Bench).alarmInBacklog},
	{name: "traffic", measure: (*Bench).traffic},
	{name: "size", measure: (*Bench).size, alone: true},
	{name: "cabinet", measure: (*Bench).footprint, alone: true},
	{name: "scale", measure: (*Bench).scale, alone: true},
}

// Names returns those of the figures, in the order in which they are taken.
func Names() (names []string) {
	for _, f := range figures {
		names = append(names, f.name)
	}
	return names
}

// choose returns the figures with these names or first words, or all.
func choose(names []string) ([]figure, error) {
	called := func(f figure, name string) bool { return f.name == name || strings.HasPrefix(f.name, name+"-") }
	for _, name := range names {
		if !slices.ContainsFunc(figures, func(f figure) bool { return called(f, name) }) {
			return nil, fmt.Errorf("there is no figure %q: expected one of %s, or its first word", name, strings.Join(Names(), ", "))
		}
	}
	return slices.DeleteFunc(slices.Clone(figures), func(f figure) bool {
		return len(names) > 0 && !slices.ContainsFunc(names, func(name string) bool { return called(f, name) })
	}), nil
}

// Run takes the named figures, or all. One that fails does not stop the others.
func (b *Bench) Run(ctx context.Context, names ...string) ([]Row, error) {
	chosen, err := choose(names)
	if err != nil {
		return nil, err
	}
	cleanUp, err := b.prepare()
	if err != nil {
		return nil, err
	}
	defer cleanUp()

	rows, errs := make([][]Row, len(chosen)), make([]error, len(chosen))
	var running sync.WaitGroup
	for i, f := range chosen {
		if f.alone {
			running.Wait()
		}
		running.Go(func() { rows[i], errs[i] = b.take(ctx, f) })
		if f.alone {
			running.Wait()
		}
	}
	running.Wait()
	if ctx.Err() != nil {
		errs = []error{errors.New("interrupted")}
	}
	return slices.Concat(rows...), errors.Join(errs...)
}

// patience ends a figure whose gateway has stopped making progress.
const patience = 10 * time.Minute

func (b *Bench) take(ctx context.Context, f figure) ([]Row, error) {
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	b.Log.Info("measuring", "figure", f.name)
	began := time.Now()
	rows, err := f.measure(b, ctx)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.name, err)
	}
	b.Log.Info("done", "figure", f.name, "took", time.Since(began).Round(time.Second))
	return rows, nil
}

// await looks every few milliseconds until done holds.
func await(ctx context.Context, what string, done func() bool) error {
	for !done() {
		if !clock.Sleep(ctx, 10*time.Millisecond) {
			return fmt.Errorf("waiting for %s: %w", what, context.Cause(ctx))
		}
	}
	return nil
}

// pause sleeps, and returns why it was cut short if it was.
func pause(ctx context.Context, d time.Duration) error {
	clock.Sleep(ctx, d)
	return context.Cause(ctx)
}

// percentile returns the least sample that p per cent of them do not exceed.
func percentile(samples []time.Duration, p int) time.Duration {
	return slices.Sorted(slices.Values(samples))[(len(samples)*p+99)/100-1]
}

func seconds(d time.Duration) string { return fmt.Sprintf("%.1f s", d.Seconds()) }
func milliseconds(d time.Duration) string {
	return fmt.Sprintf("%d ms", d.Round(time.Millisecond).Milliseconds())
}
func megabytes(bytes float64) string { return fmt.Sprintf("%.1f MB", bytes/1e6) }
