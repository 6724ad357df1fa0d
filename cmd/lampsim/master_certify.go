package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"time"

	"lampgate/internal/cli"
	"lampgate/internal/sim/master"
	"lampgate/wan/dreams"
)

type masterCertifyCmd struct {
	Profile     string        `enum:"renewable,storage,microgrid" default:"renewable" help:"The site's profile: ${enum}."`
	Inverters   int           `default:"1" help:"How many inverters must obey."`
	ReportEvery time.Duration `default:"15m" help:"The outstation's period of snapshots."`
	Offline     time.Duration `help:"How long to stay away. The default is a little over two periods: 31m."`
	Unattended  bool          `help:"Ask for nothing, and skip the items that need somebody at the site."`
}

// Validate is called by the parser.
func (c *masterCertifyCmd) Validate() error {
	switch {
	case c.Inverters < 1 || c.Inverters > dreams.MaxInverters:
		return fmt.Errorf("--inverters is %d: expected 1 to %d", c.Inverters, dreams.MaxInverters)
	case c.ReportEvery < time.Second || c.ReportEvery%time.Second != 0 || c.Offline < 0:
		return errors.New("--report-every must be whole seconds, and --offline cannot be negative")
	}
	return nil
}

func (c *masterCertifyCmd) Run(ctx context.Context, s cli.Streams, to *masterCmd) error {
	list := master.Certification{
		Dial: to.dial, Master: master.Config{Address: to.Master, Timeout: to.Timeout}, Outstation: to.Outstation,
		Profile: c.Profile, Inverters: c.Inverters, ReportEvery: c.ReportEvery, Offline: c.Offline,
		Progress: func(what string, d time.Duration) {
			fmt.Fprintf(s.Err, "      %s until %s\n", what, time.Now().Add(d).Format(time.TimeOnly))
		},
	}
	if !c.Unattended {
		list.Ask = askOperator(s)
	}
	var passed, failed, skipped int
	err := list.Run(ctx, func(r master.Result) {
		switch {
		case r.Err == nil:
			passed++
			fmt.Fprintf(s.Out, "pass  %s\n", r.Item)
		case errors.Is(r.Err, master.ErrSkipped):
			skipped++
			fmt.Fprintf(s.Out, "skip  %s: %v\n", r.Item, r.Err)
		default:
			failed++
			fmt.Fprintf(s.Out, "FAIL  %s: %v\n", r.Item, r.Err)
		}
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(s.Out, "%d passed, %d failed, %d skipped\n", passed, failed, skipped)
	if failed > 0 {
		return cli.ErrReported
	}
	return nil
}

// askOperator prompts for each action. The end of the input means that nobody is there.
func askOperator(s cli.Streams) func(context.Context, master.Action) error {
	lines := bufio.NewScanner(s.In)
	return func(ctx context.Context, a master.Action) error {
		fmt.Fprintf(s.Err, "      %s, then press Enter (or type skip): ", a)
		answered := make(chan bool, 1)
		go func() { answered <- lines.Scan() }()
		select {
		case <-ctx.Done():
			return ctx.Err()
		case ok := <-answered:
			if !ok {
				fmt.Fprintln(s.Err)
			}
			if !ok || lines.Text() == "skip" {
				return fmt.Errorf("%w: it needs somebody at the site", master.ErrSkipped)
			}
			return nil
		}
	}
}
