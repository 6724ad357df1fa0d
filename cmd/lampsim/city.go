package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"lampgate/internal/cli"
	"lampgate/internal/fleet"
)

type cityCmd struct {
	Gateways   int           `default:"200" help:"How many, from 3 to 2000."`
	Period     time.Duration `default:"10s" help:"The time between one cabinet's alarms, from 100ms to 1m."`
	RequestQoS int           `name:"request-qos" default:"1" enum:"0,1" help:"The gateways' request_qos."`
}

func (c *cityCmd) Validate() error {
	switch {
	case c.Gateways < 3 || c.Gateways > 2000:
		return errors.New("--gateways: expected 3 to 2000")
	case c.Period < 100*time.Millisecond || c.Period > time.Minute:
		return errors.New("--period: expected 100ms to 1m")
	}
	return nil
}

func (c *cityCmd) Run(ctx context.Context, s cli.Streams) error {
	report, err := fleet.Run(ctx, fleet.Options{
		Gateways: c.Gateways, Period: c.Period, PlainRequests: c.RequestQoS == 0,
		Progress: func(stage string) { fmt.Fprintln(s.Err, stage) },
	})
	if err != nil {
		return err
	}
	fmt.Fprintln(s.Out, report)
	return report.Err()
}
