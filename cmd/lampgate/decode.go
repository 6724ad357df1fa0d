package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"lampgate/internal/cli"
	"lampgate/internal/trace"
)

// maxDecodeInput is far more than any frame takes in hex.
const maxDecodeInput = 1 << 20

type decodeCmd struct {
	Hex []string `arg:"" help:"The frame in hex, with or without spaces; - reads standard input."`
	As  string   `enum:"auto,field,dnp3,modbus" default:"auto" help:"The protocol: ${enum}."`
}

func (c *decodeCmd) Run(s cli.Streams) error {
	text := strings.Join(c.Hex, " ")
	if text == "-" {
		input, err := io.ReadAll(io.LimitReader(s.In, maxDecodeInput))
		if err != nil {
			return err
		}
		text = string(input)
	}
	frame, err := trace.ParseHex(text)
	if err != nil {
		return err
	}
	protocol := trace.Protocol(c.As)
	if c.As == "auto" {
		protocol = trace.Guess(frame)
	}
	e, err := trace.Explain(protocol, frame)
	if len(e.Fields) > 0 {
		fmt.Fprintln(s.Out, e.Summary)
		fmt.Fprint(s.Out, fieldTable(e.Fields))
	}
	return err
}

func fieldTable(fields []trace.Field) (t cli.Table) {
	for _, f := range fields {
		rows := slices.Collect(slices.Chunk(f.Bytes, 8))
		if len(rows) == 0 {
			rows = append(rows, nil)
		}
		t.Add("", f.Name, fmt.Sprintf("% X", rows[0]), f.Meaning)
		for _, row := range rows[1:] {
			t.Add("", "", fmt.Sprintf("% X", row), "")
		}
	}
	return t
}
