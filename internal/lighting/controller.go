// Package lighting runs the street: it works out each lamp's target from
// programs, sensors and overrides, and keeps the lamp there. It needs no
// broker, no disk and no clock to do so.
//
// Lamps that share their rules form a zone, so that the cost of deciding does
// not grow with their number. A lamp is looked at only when its target changes
// or the monitor has read it.
package lighting

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"lampgate/devices"
	"lampgate/internal/clock"
	"lampgate/internal/lighting/program"
	"lampgate/internal/roster"
	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan"
)

// Config describes a [Controller]. The fields from Wiring on are optional.
type Config struct {
	Site *program.Site
	// Field carries out gets and sets on the devices.
	Field  wan.Handler
	Roster *roster.Roster // the controller keeps its groups
	Store  *store.Store
	Clock  *clock.Clock

	Wiring Wiring
	// Changed hears of each endpoint for which [Controller.Annotate] has news.
	// It must not block, or call the controller.
	Changed func(devices.Ref)
	// Displaced hears which of the central server's sections the wiring has replaced.
	Displaced func(sections []string)
	// Recheck bounds how long a step of the clock goes unnoticed: 5 s if zero.
	Recheck time.Duration
	Log     *slog.Logger
}

// Wiring is what the wiring file says of lighting.
type Wiring struct {
	Set    program.Set
	Timers TimerMode
}

// A Controller is the [wan.Handler] in front of the field, and a
// [devices.Observer] of it. It is safe for concurrent use.
type Controller struct {
	cfg        Config
	log        *slog.Logger
	rethink    signal // something has happened that may change a target
	work       signal // a chore may be ready to start
	background sync.WaitGroup

	// storing is held while the set in force is replaced.
	storing sync.Mutex
	wiring  Wiring
	pushed  pushed

	// starting keeps writes in the order in which they were decided on. It is
	// taken before mu, which is never held across a call of the field.
	starting     sync.Mutex
	lastDocument chan struct{} // closed once the latest request for programs is answered

	mu        sync.Mutex
	set       *program.Set
	timers    TimerMode
	zones     zones
	sensors   sensors
	lists     map[string][]devices.Device // by module
	listed    map[tables.Address]*devices.Device
	lamps     map[tables.Address]*lamp
	lines     map[string]*line // by module
	overrides map[tables.Address]*override
	aged      instant   // when the overrides were last looked at, and how long that holds
	good      bool      // the clock, at the last turn
	turned    time.Time // this and the next two are monotonic
	swept     time.Time
	saved     time.Time
}

// New returns a controller that knows its targets, and writes nothing until [Controller.Run].
func New(cfg Config) *Controller {
	cfg.Recheck = cmp.Or(cfg.Recheck, 5*time.Second)
	c := &Controller{
		cfg: cfg, log: cmp.Or(cfg.Log, slog.New(slog.DiscardHandler)),
		rethink: make(signal, 1), work: make(signal, 1),
		lists: map[string][]devices.Device{}, lamps: map[tables.Address]*lamp{}, lines: map[string]*line{},
		good: true, turned: time.Now(), swept: time.Now(), saved: time.Now(),
	}
	c.loadOverrides()
	c.loadPushed()
	c.Reload(cfg.Wiring)
	return c
}

// Run keeps the lamps at their targets until ctx ends. It leaves them as they are then.
func (c *Controller) Run(ctx context.Context) {
	defer c.background.Wait()
	defer c.stopChores()
	due := time.NewTimer(0)
	defer due.Stop()
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-c.work:
			c.startChores(ctx)
		case <-c.rethink:
			due.Reset(c.turn(ctx))
		case <-due.C:
			due.Reset(c.turn(ctx))
		}
	}
}

// turn decides the targets, and returns how long they will hold.
func (c *Controller) turn(ctx context.Context) time.Duration {
	c.mu.Lock()
	c.turned = time.Now()
	wait := c.decide()
	reads := c.sensors.due(c.listed)
	c.mu.Unlock()
	for _, read := range reads {
		done := c.cfg.Field.Start(ctx, request(read.ref, nil))
		c.background.Go(func() {
			done() // the reading comes to Updated
			c.mu.Lock()
			defer c.mu.Unlock()
			read.eye.asking--
		})
	}
	return wait
}

// An instant is the present by both clocks, and gathers when to look again.
type instant struct {
	wall time.Time
	good bool // wall is to be believed
	mono time.Time
	wait time.Duration
}

func (c *Controller) now() instant {
	return instant{c.cfg.Clock.Now(), c.cfg.Clock.Good(), time.Now(), c.cfg.Recheck}
}

func (n *instant) wakeAt(wall time.Time) { n.wakeIn(wall.Sub(n.wall)) }

func (n *instant) wakeIn(d time.Duration) {
	if d > 0 {
		n.wait = min(n.wait, d)
	}
}

func (c *Controller) decide() time.Duration {
	now := c.now()
	clockNews := now.good != c.good
	if c.good = now.good; clockNews && len(c.set.Programs) > 0 {
		if now.good {
			c.log.Info("the clock is set; the programs take over")
		} else {
			c.log.Warn("the clock is not set; the lamps follow the light sensor, or else burn")
		}
	}
	for _, e := range c.sensors.eyes {
		e.needed = false
		e.doubt(c.cfg.Site, &now)
	}
	news := clockNews
	for _, z := range c.zones.all {
		before := z.base
		z.decide(c.cfg.Site, &now, c.log)
		news = news || z.base != before
	}
	c.ageOverrides(&now, news)
	for _, z := range c.zones.all {
		if !z.changed && !z.newNight && !clockNews {
			continue
		}
		for _, l := range z.lamps {
			if c.retarget(l); z.newNight || clockNews {
				c.urge(&l.timing)
			}
		}
	}
	c.sweepUnread(now.mono)
	return now.wait
}

// Alive returns an error if Run has long ceased to turn. It is for a watchdog.
func (c *Controller) Alive() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if idle := time.Since(c.turned); idle > c.cfg.Recheck+time.Minute {
		return fmt.Errorf("the targets have not been decided for %v", idle.Round(time.Second))
	}
	return nil
}

// Rules returns the groups and programs in force, which the caller must not change.
func (c *Controller) Rules() *program.Set {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.set
}

// Site returns where the cabinet stands, for the sun's times.
func (c *Controller) Site() *program.Site { return c.cfg.Site }

// Tonight returns the date of the present night, and false if the clock is not to be believed.
func (c *Controller) Tonight() (program.Date, bool) {
	return c.cfg.Site.NightOf(c.cfg.Clock.Now()), c.cfg.Clock.Good()
}

// Plan returns the night that begins on date, for every group.
func (c *Controller) Plan(date program.Date) program.Plan { return c.Rules().Plan(c.cfg.Site, date) }

// request returns a set of attrs, or a get if there are none.
func request(ref devices.Ref, attrs tables.Attrs) wan.Request {
	verb := wan.Set
	if attrs == nil {
		verb = wan.Get
	}
	return wan.Request{Verb: verb, Source: "program", Device: ref.Device.String(), Endpoint: ref.Endpoint, Attrs: attrs}
}

// A signal wakes a loop; several raised at once count as one.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
