package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"lampgate/internal/cli"
	"lampgate/internal/console/api"
	"lampgate/internal/control"
	"lampgate/internal/lighting"
	"lampgate/tables"
	"lampgate/wan"
)

type setCmd struct {
	runningFlags
	Target string   `arg:"" help:"A device (pole-1), one of its endpoints (pole-1/1) or a group (group/street)."`
	Attrs  []string `arg:"" optional:"" help:"What to write, such as LEVEL=60 or SWITCH=off."`
	For    string   `placeholder:"2h" help:"How long to override the lamp's program; until its next step unless given."`
	Resume bool     `help:"End an override."`
}

func (c *setCmd) Run(ctx context.Context, s cli.Streams) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	target, part, pairs := splitTarget(c.Target, c.Attrs)
	attrs, err := parseAssignments(pairs)
	if err != nil {
		return err
	}
	switch {
	case target == "group" && part == "":
		return errors.New("name the group, such as group/street or group/all")
	case len(attrs) == 0 && !c.Resume:
		return errors.New("nothing to set; expected something like LEVEL=60, or --resume")
	case part == "":
		if part, err = onlyEndpoint(ctx, client, target, attrs); err != nil {
			return err
		}
	}
	payload, err := json.Marshal(struct {
		Attrs  tables.Attrs `json:"attrs,omitempty"`
		For    string       `json:"for,omitempty"`
		Resume bool         `json:"resume,omitempty"`
	}{attrs, c.For, c.Resume})
	if err != nil {
		return err
	}
	reply, err := client.Request(ctx, wan.Set, target, part, payload)
	if err = show(s, c.JSON, reply, err, outcomeTable); err != nil {
		return err
	}
	return refusal(reply)
}

// parseAssignments reads NAME=VALUE, where a value is JSON, or else text that needs no quotes.
func parseAssignments(pairs []string) (tables.Attrs, error) {
	attrs := tables.Attrs{}
	for _, pair := range pairs {
		name, text, ok := strings.Cut(pair, "=")
		if name = strings.ToUpper(name); !ok || name == "" || text == "" {
			return nil, fmt.Errorf("%q: expected a name and a value, such as LEVEL=60", pair)
		}
		if _, twice := attrs[name]; twice {
			return nil, fmt.Errorf("%q is given twice", name)
		}
		value := tables.Text(text)
		if json.Valid([]byte(text)) {
			if err := value.UnmarshalJSON([]byte(text)); err != nil {
				return nil, fmt.Errorf("%q: %w", pair, err)
			}
		}
		attrs[name] = value
	}
	return attrs, nil
}

// onlyEndpoint finds the endpoint that attrs are meant for. It does not guess among several.
func onlyEndpoint(ctx context.Context, client *control.Client, device string, attrs tables.Attrs) (string, error) {
	if _, target := attrs[lighting.AttrTarget]; target || len(attrs) == 0 {
		return "0", nil // a target and an override are the whole lamp's
	}
	detail, err := client.Device(ctx, device)
	if err != nil {
		return "", err
	}
	names := slices.Sorted(maps.Keys(attrs))
	endpoints := slices.DeleteFunc(detail.Endpoints, func(e api.Endpoint) bool { return len(common(e, names)) < len(names) })
	switch {
	case len(endpoints) == 0:
		return "", noEndpointHas(detail, names)
	case len(endpoints) > 1:
		return "", fmt.Errorf("%d endpoints of %v have that; name one, such as %[2]v/%d", len(endpoints), detail.Named, endpoints[0].Endpoint)
	}
	return strconv.Itoa(int(endpoints[0].Endpoint)), nil
}

func outcomeTable(reply wan.Reply) (t cli.Table) {
	switch {
	case reply.Group != "" && (reply.Code == 0 || len(reply.Failed) > 0):
		t.Add(fmt.Sprintf("group %s: %s done", reply.Group, count(reply.OK, "endpoint")))
	case reply.Code == 0:
		t.Add(fmt.Sprintf("%s/%d: done", reply.Device, reply.Endpoint))
	}
	for _, f := range reply.Failed {
		t.Add(fmt.Sprintf("%v/%d", f.Device, f.Endpoint), fmt.Sprintf("code %d", f.Code), f.Error)
	}
	var note lighting.OverrideNote
	_ = json.Unmarshal(reply.Document, &note) // most replies have none
	switch {
	case note.Until != "":
		t.Add(count(note.Overridden, "lamp") + " overridden until " + note.Until)
	case note.Overridden > 0:
		t.Add(count(note.Overridden, "lamp") + " overridden")
	}
	if note.Stored != nil && !*note.Stored {
		t.Add("the disk has failed, so a restart will undo this")
	}
	return t
}
