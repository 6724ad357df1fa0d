package main

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"lampgate/internal/cli"
	"lampgate/internal/console/api"
)

type devicesCmd struct {
	runningFlags
	Device  string `arg:"" optional:"" help:"A name or an address, to show that device as it was last read."`
	Group   string `placeholder:"NAME" help:"List only this group."`
	Trouble bool   `help:"List only devices that are offline or have a fault."`
}

func (c *devicesCmd) Run(ctx context.Context, s cli.Streams) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	if c.Device != "" {
		detail, err := client.Device(ctx, c.Device)
		return show(s, c.JSON, detail, err, detailTable)
	}
	filter := url.Values{"group": {c.Group}}
	if c.Trouble {
		filter.Set("show", "trouble")
	}
	list, err := client.Devices(ctx, filter)
	return show(s, c.JSON, list, err, deviceTable)
}

// show prints the answer to a query, unless that failed.
func show[T any](s cli.Streams, asJSON bool, answer T, err error, table func(T) cli.Table) error {
	switch {
	case err != nil:
		return err
	case asJSON:
		return cli.JSON(s.Out, answer)
	}
	_, err = fmt.Fprint(s.Out, table(answer))
	return err
}

func deviceTable(list []api.Device) (t cli.Table) {
	t.Add("ADDRESS", "NAME", "MODULE", "STATE", "LEVEL", "TARGET", "ENDPOINT:CLUSTER")
	for _, d := range list {
		state := cmp.Or(strings.Join(d.Faults, ","), "online")
		if !d.Online {
			state = "offline"
		}
		var level, target string
		if d.Lamp != nil && d.Lamp.Level != nil {
			level = strconv.Itoa(*d.Lamp.Level)
		}
		if d.Lamp != nil && d.Lamp.Target != nil {
			target = fmt.Sprintf("%d (%s)", *d.Lamp.Target, d.Lamp.Reason)
		}
		endpoints := make([]string, len(d.Clusters))
		for i, cluster := range d.Clusters {
			endpoints[i] = fmt.Sprintf("%d:%d", i+1, cluster)
		}
		t.Add(d.Address.String(), cmp.Or(d.Name, "-"), d.Module, state, cmp.Or(level, "-"), cmp.Or(target, "-"), strings.Join(endpoints, " "))
	}
	return t
}

func detailTable(d api.Detail) (t cli.Table) {
	t.Add(strings.TrimSpace(d.Address.String()+" "+d.Name) + ", on module " + d.Module)
	for _, e := range d.Endpoints {
		read := "never read"
		if !e.Time.IsZero() {
			read = "read " + e.Time.Format(time.DateTime)
		}
		t.Add()
		t.Add(heading(e) + ", " + read)
		addAttrs(&t, e.Attrs)
	}
	return t
}

func heading(e api.Endpoint) string {
	return fmt.Sprintf("endpoint %d: %s (%d)", e.Endpoint, e.Kind, e.Cluster)
}

func addAttrs(t *cli.Table, attrs []api.Attr) {
	for _, a := range attrs {
		value := a.Value.String()
		if !a.Value.IsNull() {
			value = strings.TrimSpace(value + " " + a.Unit)
		}
		if a.Writable {
			t.Add("", a.Name, value, "writable")
		} else {
			t.Add("", a.Name, value)
		}
	}
}
