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
	"lampgate/tables"
	"lampgate/wan"
)

type getCmd struct {
	runningFlags
	Target string   `arg:"" help:"A device's name or address, with an endpoint (pole-1/1) or without."`
	Attrs  []string `arg:"" optional:"" help:"The attributes to read; all if none."`
}

// Run prints one reply if an endpoint is named, and otherwise a list of them.
func (c *getCmd) Run(ctx context.Context, s cli.Streams) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	device, part, names := splitTarget(c.Target, c.Attrs)
	if device == "group" {
		return errors.New("a group cannot be read; see its lamps with: lampgate devices --group NAME")
	}
	detail, err := client.Device(ctx, device)
	if err != nil {
		return err
	}
	reads, err := planReads(detail, part, names)
	if err != nil {
		return err
	}

	var replies []wan.Reply
	var table cli.Table
	var failure error
	for _, r := range reads {
		e := r.endpoint
		payload, _ := json.Marshal(map[string][]string{"attrs": r.names}) // strings cannot fail
		reply, err := client.Request(ctx, wan.Get, device, strconv.Itoa(int(e.Endpoint)), payload)
		if err != nil {
			return err
		}
		replies = append(replies, reply)
		if failure = refusal(reply); failure != nil {
			break // a dead device would take its time-out over each endpoint
		}
		table.Add(heading(e))
		addAttrs(&table, described(reply.Attrs, e.Attrs))
	}
	switch {
	case !c.JSON:
		_, err = fmt.Fprint(s.Out, table)
	case part != "":
		err = cli.JSON(s.Out, replies[0])
	default:
		err = cli.JSON(s.Out, replies)
	}
	return errors.Join(failure, err)
}

// A read is what to ask of one endpoint: everything, if it has no names.
type read struct {
	endpoint api.Endpoint
	names    []string
}

// planReads asks the endpoint that part names, or else each endpoint for those of names that it has.
func planReads(d api.Detail, part string, names []string) (reads []read, err error) {
	if part != "" {
		for _, e := range d.Endpoints {
			if strconv.Itoa(int(e.Endpoint)) == part {
				return []read{{e, names}}, nil
			}
		}
		return nil, fmt.Errorf("%v has no endpoint %q; see: lampgate devices %[1]v", d.Named, part)
	}
	missing := names
	for _, e := range d.Endpoints {
		if own := common(e, names); len(own) > 0 || len(names) == 0 {
			reads = append(reads, read{e, own})
			missing = slices.DeleteFunc(slices.Clone(missing), func(name string) bool { return slices.Contains(own, name) })
		}
	}
	if len(missing) > 0 {
		return nil, noEndpointHas(d, missing)
	}
	return reads, nil
}

// common returns those of names that e has.
func common(e api.Endpoint, names []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		return !slices.ContainsFunc(e.Attrs, func(a api.Attr) bool { return strings.EqualFold(a.Name, name) })
	})
}

func noEndpointHas(d api.Detail, names []string) error {
	return fmt.Errorf("no endpoint of %v has %s; see: lampgate devices %[1]v", d.Named, strings.Join(names, " and "))
}

// described gives fresh values the order and the units of the known attributes.
func described(values tables.Attrs, known []api.Attr) (attrs []api.Attr) {
	values = maps.Clone(values)
	for _, a := range known {
		if value, ok := values[a.Name]; ok {
			a.Value = value
			attrs = append(attrs, a)
			delete(values, a.Name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		attrs = append(attrs, api.Attr{Name: name, Value: values[name]})
	}
	return attrs
}

func refusal(reply wan.Reply) error {
	if reply.Code == 0 {
		return nil
	}
	return fmt.Errorf("%s (code %d)", cli.Printable(reply.Error), reply.Code)
}
