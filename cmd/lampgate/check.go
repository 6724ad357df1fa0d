package main

import (
	"lampgate/internal/cli"
	"lampgate/internal/config"
)

// wiringFlag is the flag of every command that reads the wiring file.
type wiringFlag struct {
	Config string `short:"c" default:"/etc/lampgate/lampgate.toml" env:"LAMPGATE_CONFIG" placeholder:"FILE" help:"The wiring file; ${default} unless given."`
}

func (f wiringFlag) load() (*config.Config, error) { return config.Load(f.Config) }

type checkCmd struct {
	wiringFlag
	Quiet bool `short:"q" help:"Print only faults."`
}

func (c *checkCmd) Run(s cli.Streams) error {
	cfg, err := c.load()
	if err != nil || c.Quiet {
		return err
	}
	return cfg.Describe(s.Out)
}
