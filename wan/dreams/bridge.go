// Package dreams shows a gateway's meters to Taipower's DREAMS, as DNP3 outstations.
//
// It follows the fifth edition (August 2024) of Taipower's transmission
// requirements for renewable energy monitoring equipment, called "the document"
// here. Each [Site] has one of its three profiles, whose points are bound to
// attributes of devices. A [Bridge] samples them each second, queues snapshots
// and dead band events until the master confirms them, and writes the master's
// commands to the devices.
package dreams

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"lampgate/devices"
	"lampgate/tables"
	"lampgate/wan/dnp3"
)

// The defaults of a [Config].
const (
	DefaultReportEvery   = quarter
	DefaultKeepSnapshots = 366 * 96 // a year
	DefaultKeepEvents    = 4096
)

// A noisy meter makes an event each second, and a commit for each would wear
// the flash out. So records are flushed at once only this often, and otherwise
// wait for the store's next batch.
const (
	flushEvery = time.Minute
	flushBurst = 30
)

// stuckAfter is how long a site's loop may miss its ticks. A slow disk can hold it up.
const stuckAfter = 2 * time.Minute

// Config describes a [Bridge]. Only Sites is required.
type Config struct {
	Sites          []Site
	ReportEvery    time.Duration // the period of snapshots, from 1 s to 15 min
	ConfirmTimeout time.Duration // 5 s if zero
	KeepSnapshots  int           // for each site
	KeepEvents     int           // class 2 records, for each site
}

// A Field reaches the devices. [devices.Monitor] is one.
type Field interface {
	Device(tables.Address) (devices.Device, bool)
	Sample(context.Context, devices.Ref) (devices.State, error)
	Set(context.Context, devices.Ref, tables.Attrs) error
}

// A Clock tells the time of day, and whether to believe it.
type Clock interface {
	Now() time.Time
	Good() bool
}

// Options connect a [Bridge] to the rest of a gateway. The first three are required.
type Options struct {
	Field Field
	Store Store
	Clock Clock

	// Report hears of each command once its result is known. It may block.
	Report func(Report)
	// Name returns what people call a device, for logs and tables.
	Name func(tables.Address) string
	Log  *slog.Logger
	// Trace is as in [dnp3.Options].
	Trace func(sent bool, frames []byte)
}

// A Bridge is any number of sites behind one port. It is safe for concurrent use.
type Bridge struct {
	cfg      Config
	opts     Options
	server   *dnp3.Server
	stations []*station
	flushes  *rate.Limiter
}

// New returns a bridge with whatever an earlier run left in the store.
// It does nothing until [Bridge.Run].
func New(cfg Config, opts Options) (*Bridge, error) {
	cfg.ReportEvery = cmp.Or(cfg.ReportEvery, DefaultReportEvery)
	cfg.KeepSnapshots = cmp.Or(cfg.KeepSnapshots, DefaultKeepSnapshots)
	cfg.KeepEvents = cmp.Or(cfg.KeepEvents, DefaultKeepEvents)
	switch {
	case opts.Field == nil || opts.Store == nil || opts.Clock == nil:
		return nil, errors.New("dreams: a field, a store and a clock are required")
	case cfg.ReportEvery < time.Second || cfg.ReportEvery > quarter:
		return nil, fmt.Errorf("dreams: cannot report every %v; expected 1s to 15m", cfg.ReportEvery)
	case cfg.KeepSnapshots < 0 || cfg.KeepEvents < 0:
		return nil, errors.New("dreams: the number of records to keep is negative")
	}
	opts.Log = cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	if opts.Name == nil {
		opts.Name = tables.Address.String
	}
	if opts.Report == nil {
		opts.Report = func(Report) {}
	}

	b := &Bridge{cfg: cfg, opts: opts, flushes: rate.NewLimiter(rate.Every(flushEvery), flushBurst)}
	var outstations []dnp3.Outstation
	for _, site := range cfg.Sites {
		if faults := site.Faults(); len(faults) > 0 {
			return nil, fmt.Errorf("dreams: site %d: %s: %s", site.Address, faults[0].Key, faults[0].Reason)
		}
		s := newStation(b, site)
		b.stations, outstations = append(b.stations, s), append(outstations, s.outstation())
	}
	var err error
	b.server, err = dnp3.NewServer(dnp3.Options{ConfirmTimeout: cfg.ConfirmTimeout, Logger: opts.Log, Trace: opts.Trace}, outstations...)
	if err != nil {
		return nil, err
	}
	return b, nil
}

// Run samples, and serves the masters that l admits, until ctx ends or l is
// closed; see [dnp3.Server.Serve]. It may be called once. A command that is
// still waiting at the end is reported as failed.
func (b *Bridge) Run(ctx context.Context, l net.Listener) error {
	running, stop := context.WithCancel(ctx)
	var wg sync.WaitGroup
	for _, s := range b.stations {
		wg.Go(func() { s.run(running) })
	}
	err := b.server.Serve(running, l)
	stop()
	wg.Wait()
	for _, s := range b.stations {
		s.drain(running)
		s.windUp()
		s.commit()
	}
	return err
}

// Alive returns an error if a site has long ceased to sample, which only a bug
// can cause. It is for a watchdog.
func (b *Bridge) Alive() error {
	for _, s := range b.stations {
		s.mu.Lock()
		idle := time.Since(s.ticked)
		s.mu.Unlock()
		if idle > stuckAfter {
			return fmt.Errorf("site %d has not sampled for %v", s.Address, idle.Round(time.Second))
		}
	}
	return nil
}
