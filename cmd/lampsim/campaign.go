package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"

	"lampgate/internal/broker"
	"lampgate/internal/campaign"
	"lampgate/internal/cli"
)

type campaignCmd struct {
	Program string `default:"lampgate" placeholder:"FILE" help:"The lampgate to test; by default the one on the PATH."`
	Dir     string `type:"existingdir" placeholder:"FOLDER" help:"Keep the database under this folder, to test its disk."`
	Kills   uint16 `default:"200" help:"How often to kill it."`
	Seed    uint64 `default:"1" help:"Decides the faults and the commands."`
}

func (c *campaignCmd) Run(ctx context.Context, s cli.Streams) error {
	program, err := exec.LookPath(c.Program)
	if err != nil {
		return fmt.Errorf("%w; give the path of lampgate with --program", err)
	}
	dir, err := os.MkdirTemp(c.Dir, "lampsim-campaign-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	b, err := broker.Start(broker.Options{})
	if err != nil {
		return err
	}
	defer b.Close()

	report, err := campaign.RunProgram(ctx, campaign.Options{
		Program: program, Dir: dir, Seed: c.Seed, Kills: int(c.Kills), Broker: b.Addr(),
		Progress: func(fault string) { fmt.Fprintln(s.Err, fault) },
	})
	if err != nil {
		return err
	}
	fmt.Fprintln(s.Out, report)
	return report.Err()
}
