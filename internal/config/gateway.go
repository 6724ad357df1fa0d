package config

import (
	"errors"
	"log/slog"
	"os"
	"strings"
	"time"
	_ "time/tzdata" // a small box may have no zone files

	"lampgate/internal/tomlfile"
)

// Gateway is the section [gateway].
type Gateway struct {
	ID              string
	DataDir         string
	Location        *time.Location
	Position        *Position // nil without latitude and longitude
	RequireTimeSync bool
	LogLevel        slog.Level
	PoleList        string // the path of the pole list, or ""
}

// A Position is a place on Earth, in degrees north and east.
type Position struct{ Latitude, Longitude float64 }

const defaultZone = "Asia/Taipei"

var logLevels = map[string]slog.Level{
	"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError,
}

func (r *reader) readGateway() {
	r.root.Require("gateway")
	t := r.root.Table("gateway")
	t.Require("id", "data_dir")
	g := Gateway{
		ID:              r.name(t.Value("id")),
		DataDir:         t.Path("data_dir"),
		RequireTimeSync: t.Bool("require_time_sync", false),
		LogLevel:        tomlfile.Choice(t, "log_level", slog.LevelInfo, logLevels),
		PoleList:        t.Path("pole_list"),
	}
	if info, err := os.Stat(g.DataDir); err == nil && !info.IsDir() {
		t.Faultf("data_dir", "expected a folder, but %s is a file", g.DataDir)
	}
	var ok bool
	if g.Location, ok = tomlfile.As(t.Value("timezone"), parseZone); !ok {
		g.Location, _ = time.LoadLocation(defaultZone) // built in
	}
	together(t, "latitude", "longitude")
	if t.Has("latitude") || t.Has("longitude") {
		g.Position = &Position{t.Float("latitude", 0, -90, 90), t.Float("longitude", 0, -180, 180)}
	}
	r.cfg.Gateway = g
}

func parseZone(name string) (*time.Location, error) {
	zone, err := time.LoadLocation(name)
	if err != nil || name == "" {
		return nil, errors.New(`expected the name of a time zone, such as "Asia/Taipei" or "UTC"`)
	}
	return zone, nil
}

func (g Gateway) describe(p *printer) {
	p.section("Gateway %s", g.ID)
	p.row("data folder", g.DataDir)
	p.row("time zone", g.Location.String())
	if g.Position != nil {
		p.field("position", "latitude %g, longitude %g", g.Position.Latitude, g.Position.Longitude)
	}
	if g.RequireTimeSync {
		p.row("clock", "believed only once the system has synchronised it")
	}
	p.row("log level", strings.ToLower(g.LogLevel.String()))
	if g.PoleList != "" {
		p.row("pole list", g.PoleList)
	}
}

// Poll is the section [poll].
type Poll struct {
	Events   time.Duration // the modules' event lists and device list versions
	State    time.Duration // every endpoint
	Readings time.Duration // meter and sensor history
}

func (r *reader) readPoll() {
	t := r.root.Table("poll")
	r.cfg.Poll = Poll{
		Events:   t.Duration("events", time.Second, 10*time.Millisecond, time.Hour),
		State:    t.Duration("state", time.Minute, 100*time.Millisecond, 24*time.Hour),
		Readings: t.Duration("readings", 15*time.Minute, time.Second, 24*time.Hour),
	}
}

func (poll Poll) describe(p *printer) {
	p.section("Polling")
	p.field("events", "every %s", poll.Events)
	p.field("state", "every %s", poll.State)
	p.field("readings", "every %s", poll.Readings)
}
