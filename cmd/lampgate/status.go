package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"lampgate/internal/cli"
	"lampgate/internal/console/api"
)

type statusCmd struct{ runningFlags }

func (c *statusCmd) Run(ctx context.Context, s cli.Streams) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	status, err := client.Status(ctx)
	if err != nil {
		return err
	}
	if c.JSON {
		return cli.JSON(s.Out, status)
	}
	_, err = fmt.Fprintf(s.Out, "%v\n%v\n%v", overview(status), linkTable(status.Links), faultTable(status.Faults))
	return err
}

func overview(s api.Status) (t cli.Table) {
	t.Add("gateway", fmt.Sprintf("%s, version %s, up %v", s.ID, s.Version, time.Duration(s.Uptime)*time.Second))
	clock := s.Time.Format("2006-01-02 15:04:05 -07:00")
	if !s.ClockGood {
		clock += " (not believed)"
	}
	t.Add("clock", clock)
	t.Add("disk", cmp.Or(s.Store.Error, s.Store.Damage, "ok"))
	t.Add("devices", fmt.Sprintf("%d, %d offline; %s, %d lit", s.Devices.Total, s.Devices.Offline, count(s.Devices.Lamps, "lamp"), s.Devices.Lit))

	if b := s.Broker; b != nil {
		state := "connected to " + b.Broker
		if !b.Connected {
			state = "not connected"
		}
		t.Add("broker", fmt.Sprintf("%s; %s and %s waiting", state, count(b.Events, "event"), count(b.Readings, "reading")))
		if !b.Listening && b.LastError != "" {
			t.Add("", b.LastError)
		}
		if b.DroppedEvents+b.DroppedReadings > 0 {
			t.Add("", fmt.Sprintf("%s and %s dropped", count(b.DroppedEvents, "event"), count(b.DroppedReadings, "reading")))
		}
	}
	if d := s.Dreams; d != nil {
		state := "master connected from " + d.Remote
		if !d.Connected {
			state = "master not connected"
		}
		t.Add("DREAMS", state)
		for _, site := range d.Sites {
			t.Add("", fmt.Sprintf("site %d, %s: %s waiting, %d dropped", site.Address, site.Profile, count(site.Backlog, "record"), site.Dropped))
		}
	}
	return t
}

func linkTable(links []api.Link) (t cli.Table) {
	t.Add("LINK", "STATE", "DEVICES", "SENT", "RECEIVED", "ERRORS")
	for _, l := range links {
		var errs []string
		for _, kind := range slices.Sorted(maps.Keys(l.Errors)) {
			if n := l.Errors[kind]; n > 0 {
				errs = append(errs, fmt.Sprintf("%s %d", kind, n))
			}
		}
		t.Add(l.Name, l.State, strconv.Itoa(l.Devices), strconv.FormatUint(l.Sent, 10), strconv.FormatUint(l.Received, 10),
			cmp.Or(strings.Join(errs, ", "), "none"))
		if l.Error != "" {
			t.Add("", l.Error)
		}
	}
	return t
}

func faultTable(faults []api.Fault) (t cli.Table) {
	if len(faults) == 0 {
		return cli.Table{{"No fault is open."}}
	}
	t.Add("FAULT", "SINCE", "WHERE")
	for _, f := range faults {
		var where []string
		if f.Module != "" {
			where = append(where, "module "+f.Module)
		}
		shown := f.Devices[:min(len(f.Devices), 5)]
		for _, d := range shown {
			where = append(where, d.String())
		}
		if more := f.Count - len(shown); more > 0 {
			where = append(where, fmt.Sprintf("%d more", more))
		}
		t.Add(f.Name, f.Since.Format(time.DateTime), strings.Join(where, ", "))
	}
	return t
}
