// Package faults says which lamp is broken, and what each night has cost.
//
// It hears every reading that the monitor takes, and turns it into a finding
// on each fault that the reading bears on. Findings are debounced as they
// come. A periodic pass then starts and ends faults, merging those of a
// circuit, and stores them together with their events.
//
// Durations come from the monotonic clock, so a step of the time of day
// neither starts nor ends a fault.
package faults

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"lampgate/devices"
	"lampgate/internal/clock"
	"lampgate/internal/lighting"
	"lampgate/internal/lighting/program"
	"lampgate/internal/roster"
	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan"
)

// Config describes a [Detector]. Only Log is optional.
type Config struct {
	Settings Settings
	Poll     time.Duration // in which the monitor reads every endpoint

	Monitor Monitor
	Lights  Lights
	Site    *program.Site
	Roster  *roster.Roster
	Clock   *clock.Clock
	Store   *store.Store
	// Raise stores events and Record readings, each in one transaction with
	// keys of Store. An error means that nothing was taken.
	Raise, Record func([]wan.Update, ...store.Entry) error
	Log           *slog.Logger
}

// Monitor is the part of [devices.Monitor] that a Detector uses.
type Monitor interface {
	Modules() []devices.ModuleStatus
	Device(tables.Address) (devices.Device, bool)
	State(devices.Ref) (devices.State, bool)
	Get(ctx context.Context, ref devices.Ref, names ...string) (devices.State, error)
}

// Lights is the part of [lighting.Controller] that a Detector uses.
type Lights interface {
	Target(tables.Address) (lighting.Target, bool)
	Blinking(tables.Address) bool
}

// A Detector is a [devices.Observer]. It is safe for concurrent use.
type Detector struct {
	cfg   Config
	timer *time.Timer // of the next pass
	looks looks

	// mu guards the rest. It is never held across I/O.
	mu       sync.Mutex
	settings Settings
	passed   time.Time
	nextPass time.Time

	devices    map[tables.Address]*device
	links      map[string]bool      // whether each module is up
	listed     map[string]bool      // whether it has given its list in this run
	returns    map[string]time.Time // when one of its devices was last heard again
	daylight   daylight
	allResting bool

	conditions map[subject]*condition
	open       map[uint64]*openFault
	lastID     uint64

	meter        devices.Ref // the cabinet's, if there is one
	model        model
	modelChanged bool // in a way that must be stored with the events
	watch        watch

	counting      bool // the tallies belong to a known night
	morning       bool // and that night is past its midnight
	tonight       program.Date
	nights        nights
	checkpointDue time.Time

	events, readings batch // not yet stored
}

// New returns a detector with the faults that an earlier run left open. It
// raises nothing until [Detector.Run].
func New(cfg Config) *Detector {
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	now := time.Now()
	d := &Detector{
		cfg: cfg, timer: time.NewTimer(0), passed: now, nextPass: now,
		devices: map[tables.Address]*device{},
		links:   map[string]bool{}, listed: map[string]bool{}, returns: map[string]time.Time{},
		conditions: map[subject]*condition{}, open: map[uint64]*openFault{},
	}
	d.restore()
	d.Reload(cfg.Settings)
	d.judgeLinks(now)
	d.dismiss(removed, func(c *condition) bool {
		_, wired := d.links[c.module]
		return c.module != "" && !wired
	})
	d.checkpointDue = now.Add(d.checkpointPeriod())
	return d
}

// Reload takes new settings. Open faults stay open until the readings end them.
func (d *Detector) Reload(s Settings) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.settings = s
	d.dismiss(disabled, func(c *condition) bool { return slices.Contains(s.Ignore, c.name) })
	if d.model.Relearn != s.Relearn {
		d.forgetLoads()
		for _, dev := range d.devices {
			dev.Supplies, dev.Peak = nil, point{}
		}
		d.checkpointDue = time.Time{}
	}
	d.chooseMeter()
	d.hurry(0)
}

// Open returns the faults that have started and not ended, oldest first.
func (d *Detector) Open() []Fault {
	d.mu.Lock()
	defer d.mu.Unlock()
	all := make([]Fault, len(d.open))
	for i, f := range d.openFaults() {
		all[i] = *f.Fault
		all[i].Lamps, all[i].Detail = slices.Clone(f.Lamps), maps.Clone(f.Detail)
	}
	return all
}

// CabinetMeter returns the endpoint that measures the whole cabinet, if one is known.
func (d *Detector) CabinetMeter() (devices.Ref, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.meter, d.meter.Device != 0
}

// Alive returns an error if Run has long ceased to turn. It is for a watchdog.
func (d *Detector) Alive() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if idle := time.Since(d.passed); idle > 5*time.Minute {
		return fmt.Errorf("faults have not been looked for in %v", idle.Round(time.Second))
	}
	return nil
}

// Run works until ctx ends, and then stores what it has learnt. It may be called once.
func (d *Detector) Run(ctx context.Context) {
	defer d.looks.Wait()
	for {
		select {
		case <-d.timer.C:
			d.lookCloser(ctx, d.pass())
			d.commit()
		case <-ctx.Done():
			d.stop()
			return
		}
	}
}

// hurry has the next pass come within wait.
func (d *Detector) hurry(wait time.Duration) {
	if due := time.Now().Add(wait); due.Before(d.nextPass) {
		d.nextPass = due
		d.timer.Reset(wait)
	}
}

// pass does all that goes by the clock, and returns the endpoints worth reading again.
func (d *Detector) pass() []devices.Ref {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	elapsed := now.Sub(d.passed)
	d.passed, d.nextPass = now, now.Add(d.settings.idleTick())
	d.timer.Reset(d.settings.idleTick())

	d.daylight = d.daylightNow()
	d.judgeLinks(now)
	for _, dev := range d.devices {
		if dev.silent() || !d.links[dev.Module] {
			d.locate(dev, now)
		}
		d.accrue(dev, now)
	}
	d.forgetDeparted(elapsed)
	d.markSwitched()
	d.judgeContacts(now)
	d.turnNight()

	// While the store refuses events, no more are made, and so none are lost.
	if len(d.events.updates) <= maxUnsent {
		d.endFaults(now)
		d.startFaults(now)
	}
	for _, f := range d.open {
		if d.date(f) {
			d.events.set(faultKey(f.ID), f.Fault)
		}
	}
	if !now.Before(d.checkpointDue) {
		d.takeCheckpoint(now)
	}
	return d.suspects(now)
}

const maxUnsent = 1000

func (d *Detector) stop() {
	d.mu.Lock()
	now := time.Now()
	for _, dev := range d.devices {
		d.accrue(dev, now)
	}
	d.takeCheckpoint(now)
	d.mu.Unlock()
	d.commit()
}

// commit stores the batches. One that is refused is offered again after the next pass.
func (d *Detector) commit() {
	d.mu.Lock()
	if len(d.events.updates) > 0 {
		d.events.set(lastIDKey, d.lastID)
	}
	if d.modelChanged {
		d.events.set(modelKey, d.model)
	}
	events, readings := d.events, d.readings
	d.events, d.readings, d.modelChanged = batch{}, batch{}, false
	d.mu.Unlock()

	d.send(d.cfg.Record, readings, &d.readings)
	d.send(d.cfg.Raise, events, &d.events)
}

func (d *Detector) send(to func([]wan.Update, ...store.Entry) error, b batch, unsent *batch) {
	if len(b.updates)+len(b.entries) == 0 {
		return
	}
	if err := to(b.updates, b.entries...); err != nil {
		d.cfg.Log.Error("cannot store faults or a night's report; trying again", "records", len(b.updates), "err", err)
		d.mu.Lock()
		defer d.mu.Unlock()
		unsent.prepend(b)
	}
}
