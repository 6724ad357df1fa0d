package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"lampgate/internal/cli"
	"lampgate/internal/config"
	"lampgate/internal/control"
	"lampgate/internal/lighting/program"
	"lampgate/internal/roster"
	"lampgate/wan"
)

type planCmd struct {
	wiringFlag
	Date       string `placeholder:"YYYY-MM-DD" help:"The date on which the night begins; the present night if not given."`
	Group      string `placeholder:"NAME" help:"Print only this group."`
	JSON       bool   `help:"Print JSON."`
	WiringOnly bool   `help:"Do not ask a running gateway what the central server has set."`
}

func (c *planCmd) Run(ctx context.Context, s cli.Streams) error {
	cfg, err := c.load()
	if err != nil {
		return err
	}
	site, set := cfg.Site(), new(cfg.LightingWiring().Set)
	date := site.NightOf(time.Now())
	if c.Date != "" {
		if date, err = program.ParseDate(c.Date); err != nil || date.Year == 0 {
			return fmt.Errorf("--date %q: expected a date that exists, such as 2026-06-21", c.Date)
		}
	}
	if !c.WiringOnly {
		switch pushed, err := pushedSections(ctx, cfg); {
		case err != nil && !errors.Is(err, control.ErrNotRunning):
			fmt.Fprintf(s.Err, "This is the wiring file alone; the gateway could not be asked what the central server has set: %v.\n", err)
		case len(pushed) > 0:
			if set, err = set.With(pushed, site, new(roster.Roster).Resolve); err != nil {
				return errors.New("what the central server has set does not fit this wiring; see the file alone with --wiring-only")
			}
			fmt.Fprintf(s.Err, "From the central server, in place of the file's: %s.\n", strings.Join(slices.Sorted(maps.Keys(pushed)), ", "))
		}
	}
	plan := set.Plan(site, date)
	if c.Group != "" {
		if _, ok := set.Members()[c.Group]; !ok && c.Group != roster.All {
			return fmt.Errorf("there is no group %q", c.Group)
		}
		plan.Groups = slices.DeleteFunc(plan.Groups, func(g program.GroupPlan) bool { return g.Group != c.Group })
	}
	if c.JSON {
		return cli.JSON(s.Out, plan)
	}
	_, err = fmt.Fprint(s.Out, planText(plan))
	return err
}

// pushedSections asks the running gateway what the central server has set.
func pushedSections(ctx context.Context, cfg *config.Config) (d program.Document, err error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	reply, err := control.NewClient(cfg.Gateway.DataDir).Request(ctx, wan.Get, "gateway", "programs", nil)
	var pushed []string
	if err = cmp.Or(err, refusal(reply), json.Unmarshal(reply.Document, &d)); err != nil {
		return nil, err
	}
	if err := json.Unmarshal(d["from_server"], &pushed); err != nil {
		return nil, err
	}
	maps.DeleteFunc(d, func(section string, _ json.RawMessage) bool { return !slices.Contains(pushed, section) })
	return d, nil
}

func planText(plan program.Plan) string {
	var text strings.Builder
	fmt.Fprintf(&text, "The night of %v %v, noon to noon in %v\n", plan.Date.Weekday(), plan.Date, plan.Start.Location())
	var sky cli.Table
	addSun := func(of program.Sky, anchors ...program.Anchor) {
		for _, a := range anchors {
			sky.Add("", a.String(), sunText(of, a))
		}
	}
	addSun(plan.Before, program.Sunrise)
	addSun(plan.Sky, program.Sunset, program.Dusk, program.Dawn, program.Sunrise)
	text.WriteString(sky.String())
	if len(plan.Groups) == 0 {
		text.WriteString("\nNo program applies.\n")
	}
	for _, g := range plan.Groups {
		if g.Program == nil {
			fmt.Fprintf(&text, "\nGroup %s: no program for this night\n", g.Group)
		} else {
			fmt.Fprintf(&text, "\nGroup %s: %s\n", g.Group, g.Program.Title())
		}
		text.WriteString(stepTable(g).String())
	}
	return text.String()
}

const planTime = "Mon 15:04:05"

func sunText(sky program.Sky, a program.Anchor) string {
	switch c := sky.Crossing(a); {
	case c.Above:
		return "none: it stays light"
	case c.Below:
		return "none: it stays dark"
	case c.Time.IsZero():
		return "unknown without latitude and longitude"
	default:
		return c.Time.Format(planTime)
	}
}

func stepTable(g program.GroupPlan) (table cli.Table) {
	add := func(when string, level int, what string) { table.Add("", when, fmt.Sprintf("%3d%%", level), what) }
	if len(g.Steps) == 0 || g.Steps[0].Time.After(g.Start) {
		add(g.Start.Format(planTime), g.Level, "as the night begins")
	}
	for _, step := range g.Steps {
		what := step.At.String()
		if step.At.Anchor == program.Clock && step.Sun != program.Clock {
			what += ", held until " + step.Sun.String()
		}
		if g.LightSensor != nil && slices.Contains(g.Movable(), step) {
			what += fmt.Sprintf(", give or take %v by the light sensor", g.LightSensor.Window)
		}
		add(step.Time.Format(planTime), step.Level, what)
	}
	for _, step := range g.Skipped {
		add("skipped", step.Level, step.At.String())
	}
	for _, m := range g.Motion {
		add("on motion", m.Level, "for "+m.Hold.String())
	}
	return table
}
