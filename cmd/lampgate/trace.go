package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"

	"lampgate/internal/cli"
	"lampgate/internal/console/api"
)

type traceCmd struct {
	runningFlags
	Link    string `arg:"" optional:"" help:"The name of one module or Modbus bus, or dreams."`
	Verbose bool   `short:"v" help:"Show each frame's bytes and fields."`
	Count   uint   `short:"n" placeholder:"N" help:"Stop after this many frames."`
}

func (c *traceCmd) Run(ctx context.Context, s cli.Streams) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	var seen uint
	for frame, err := range client.Frames(ctx, c.Link) {
		if err == nil {
			err = c.print(s.Out, frame)
		}
		if seen++; err != nil || seen == c.Count {
			return err
		}
	}
	return nil
}

var arrows = map[string]string{"sent": "->", "received": "<-", "discarded": "<x"}

func (c *traceCmd) print(out io.Writer, f api.Frame) error {
	if c.JSON {
		return json.NewEncoder(out).Encode(f)
	}
	var t cli.Table
	if f.Missed > 0 {
		t.Add(fmt.Sprintf("(%s missed)", count(f.Missed, "frame")))
	}
	t.Add(fmt.Sprintf("%s %s %s %s", f.Time.Format("15:04:05.000"), f.Link, arrows[f.Direction], f.Summary))
	if f.Error != "" {
		t.Add("", f.Error)
	}
	if c.Verbose || f.Error != "" || len(f.Fields) == 0 {
		t.Add("", f.Hex)
	}
	if c.Verbose {
		for _, field := range f.Fields {
			t.Add("", field.Name, field.Hex, field.Meaning)
		}
	}
	_, err := fmt.Fprint(out, t)
	return err
}
