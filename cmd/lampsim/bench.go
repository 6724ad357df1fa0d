package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"runtime"
	"slices"

	"lampgate/internal/bench"
	"lampgate/internal/cli"
	"lampgate/internal/config"
	"lampgate/internal/gateway"
)

type benchCmd struct {
	Figures  []string `arg:"" optional:"" help:"Names from --list, or their first words. All of them take about eight minutes."`
	List     bool     `help:"Print the names of the figures."`
	Lampgate string   `type:"existingfile" placeholder:"PROGRAM" help:"Measure this program, instead of building one."`
	Dir      string   `type:"existingdir" help:"Keep the data folders under this one, and so on its disk."`
	JSON     bool     `help:"Print JSON."`
}

func (c *benchCmd) Run(ctx context.Context, s cli.Streams) error {
	if c.List {
		for _, name := range bench.Names() {
			fmt.Fprintln(s.Out, name)
		}
		return nil
	}
	b := bench.Bench{Lampgate: c.Lampgate, Dir: c.Dir, Log: slog.New(slog.NewTextHandler(s.Err, nil))}
	b.NewGateway = func(wiring, dir string, opts gateway.Options) (*gateway.Gateway, error) {
		cfg, err := config.Parse([]byte(wiring), dir)
		if err != nil {
			return nil, err
		}
		return gateway.New(cfg, opts)
	}
	rows, err := b.Run(ctx, c.Figures...)
	switch {
	case len(rows) == 0:
	case c.JSON:
		err = errors.Join(err, cli.JSON(s.Out, rows))
	default:
		printFigures(s.Out, rows)
	}
	if err == nil && slices.ContainsFunc(rows, func(r bench.Row) bool { return r.Missed }) {
		return errors.New("a figure misses its target")
	}
	return err
}

func printFigures(out io.Writer, rows []bench.Row) {
	table, notes := cli.Table{{"figure", "measured", "limit", "one at a time", "target"}}, []string{}
	for _, r := range rows {
		verdict := "ok"
		if r.Missed {
			verdict = "MISSED"
		} else if r.Target == "" {
			r.Target, verdict = "reported", ""
		}
		if r.Note != "" {
			notes = append(notes, r.Note)
			r.Name += fmt.Sprintf(" [%d]", len(notes))
		}
		table.Add(r.Name, r.Measured, r.Limit, r.OneAtATime, r.Target, verdict)
	}
	fmt.Fprintln(out, table)
	for i, note := range notes {
		fmt.Fprintf(out, "[%d] %s\n", i+1, note)
	}
	fmt.Fprintf(out, "%s/%s, %d cores, %s; 1 MB is 1,000,000 bytes\n", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version())
}
