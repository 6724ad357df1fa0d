package main

import (
	"context"
	"log/slog"

	"lampgate/internal/cli"
	"lampgate/internal/demo"
)

type demoCmd struct {
	MQTT    string `name:"mqtt" placeholder:"ADDR" help:"The broker's address: 127.0.0.1:1883, or a free port if that is taken."`
	DNP3    string `name:"dnp3" placeholder:"ADDR" help:"The DREAMS outstation's: 127.0.0.1:20000, likewise."`
	HTTP    string `name:"http" placeholder:"ADDR" help:"The console's: 127.0.0.1:8080, likewise."`
	Verbose bool   `short:"v" help:"Show the gateway's whole log, not only its errors."`
}

func (c *demoCmd) Run(ctx context.Context, s cli.Streams) error {
	level := slog.LevelError
	if c.Verbose {
		level = slog.LevelInfo
	}
	log := slog.New(slog.NewTextHandler(s.Err, &slog.HandlerOptions{Level: level}))
	return demo.Run(ctx, demo.Options{MQTT: c.MQTT, DNP3: c.DNP3, HTTP: c.HTTP, Out: s.Out, Log: log})
}
