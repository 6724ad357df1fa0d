package devices

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/clock"
	"lampgate/tables"
)

// A LinkState is the state of the link to a module.
type LinkState uint8

// Requests are served in LinkUp, wait in LinkConnecting and LinkRecovering,
// and are refused in the others.
const (
	LinkConnecting LinkState = iota // at the start, or the module has dialled anew
	LinkUp
	LinkRecovering // the pause and the reset of 5.2.3
	LinkDown       // EVT 404 has been raised; the monitor keeps trying
	LinkDisabled   // the module's version is wrong (5.3.4); it is asked again each minute
)

func (s LinkState) String() string {
	return [...]string{"connecting", "up", "recovering", "down", "disabled"}[min(s, LinkDisabled)]
}

// rank orders links by their use for routing, best first.
func (s LinkState) rank() int {
	return [...]int{LinkUp: 0, LinkConnecting: 1, LinkRecovering: 1, LinkDown: 2, LinkDisabled: 2}[s]
}

// ModuleStatus is what the monitor knows of a module.
type ModuleStatus struct {
	Name  string
	State LinkState
	Since time.Time
	Err   error // why the link is not up

	// These are from the latest bring-up.
	Info     tables.Info
	Protocol tables.Protocol
	CRC      fieldproto.CRC

	Devices   int
	Backlog   int    // endpoints that wait for a buffer
	Failures  uint64 // failed communications (5.2.3)
	BadTables uint64 // readings discarded because they broke the standard
}

const (
	firstRedial = time.Second
	lastRedial  = 10 * time.Second
)

// A module is the monitor's record of a field control module.
type module struct {
	Module
	monitor *Monitor
	log     *slog.Logger

	linkPulse, bufferPulse pulse

	// The goroutine of run, and those it waits for, own this.
	position position

	// The monitor's mu guards these.
	status     ModuleStatus
	changed    time.Time // status.Since on the monotonic clock
	listed     []*device
	hasList    bool
	lanes      [idle]lane
	work       *sync.Cond // a lane has work
	silentBusy int        // buffers that silent devices hold
	latency    latencies
}

func newModule(m *Monitor, cfg Module) *module {
	cfg.Link.Counters = cmp.Or(cfg.Link.Counters, new(fieldproto.Counters))
	return &module{
		Module:  cfg,
		monitor: m,
		log:     m.log.With("module", cfg.Name),
		status:  ModuleStatus{Name: cfg.Name, Since: m.now()},
		changed: time.Now(),
		work:    sync.NewCond(&m.mu),
	}
}

// run keeps the link up until ctx ends.
func (mod *module) run(ctx context.Context) {
	mod.linkPulse.beat()
	defer mod.linkPulse.rest()
	mod.loadPosition()
	dial, redialled := mod.Dial, func() bool { return false }
	if mod.Listener != nil {
		calls := answer(mod.Listener, 3*mod.configuredTimeout(), mod.log)
		defer calls.close()
		dial, redialled = calls.next, calls.waiting
	}
	for pause := firstRedial; ; {
		began := time.Now()
		mod.linkPulse.beat()
		conn, err := dial(ctx)
		if err == nil {
			err = mod.converse(ctx, fieldproto.NewClient(conn, mod.Link))
		}
		if ctx.Err() != nil {
			return
		}
		if redialled() && mod.forgivesRedial() {
			mod.setState(LinkConnecting, errors.New("the module has dialled anew"))
			continue
		}
		if !errors.Is(err, errVersion) {
			mod.fail(LinkDown, err)
		}
		if mod.Listener != nil || time.Since(began) > time.Minute {
			pause = firstRedial
		}
		if !clock.Sleep(ctx, pause) {
			return
		}
		pause = min(2*pause, lastRedial)
	}
}

// forgivesRedial reports whether a new call may replace a connection with no
// EVT 404. A module that does nothing but redial has failed all the same.
func (mod *module) forgivesRedial() bool {
	mod.monitor.mu.Lock()
	defer mod.monitor.mu.Unlock()
	stalled := mod.status.State == LinkConnecting && time.Since(mod.changed) > 3*mod.configuredTimeout()
	return !mod.position.Failed && !stalled
}

// fail gives the link up, and says so once (5.2.3).
func (mod *module) fail(state LinkState, why error) {
	mod.setState(state, why)
	mod.recordLink(true)
}

func (mod *module) setState(state LinkState, why error) {
	m := mod.monitor
	m.mu.Lock()
	defer m.unlock()
	was := mod.status
	mod.status.State, mod.status.Err = state, why
	if state == was.State && fmt.Sprint(why) == fmt.Sprint(was.Err) {
		return
	}
	if state == LinkUp {
		mod.log.Info("link is up", "model", was.Info.Model, "crc", was.CRC, "buffers", was.Protocol.MapCap)
	} else {
		level := slog.LevelWarn
		if state == was.State && mod.Listener != nil {
			level = slog.LevelDebug // each call comes from another port
		}
		mod.log.Log(context.Background(), level, "link is "+state.String(), "err", why)
	}
	if state == was.State {
		return
	}
	mod.status.Since, mod.changed = m.now(), time.Now()
	mod.linkPulse.beat()
	mod.bufferPulse.beat()
	if state == LinkRecovering {
		mod.status.Failures++
	}
	for _, d := range mod.listed {
		if d.reroute(); state == LinkUp {
			d.ask(fresh)
		}
	}
}

// refusal returns why the module takes no requests, or nil.
func (mod *module) refusal() *Error {
	if s := mod.status; s.State == LinkDown || s.State == LinkDisabled {
		return errorf(CodeLinkDown, "the link to module %q is %v: %v", mod.Name, s.State, s.Err)
	}
	return nil
}

func (mod *module) configuredTimeout() time.Duration {
	return cmp.Or(mod.Link.Timing.SessionTimeout, fieldproto.DefaultTiming().SessionTimeout)
}

// sessionTimeout is the module's own once it has been read (7.2.2).
func (mod *module) sessionTimeout() time.Duration {
	return cmp.Or(time.Duration(mod.status.Protocol.Timeout)*time.Second, mod.configuredTimeout())
}
