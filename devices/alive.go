package devices

import (
	"fmt"
	"sync/atomic"
	"time"
)

// A pulse is a loop's sign of life. The zero pulse is at rest.
type pulse struct{ last atomic.Pointer[time.Time] }

func (p *pulse) beat() { p.last.Store(new(time.Now())) }

// rest says that no beat is due.
func (p *pulse) rest() { p.last.Store(nil) }

// silence returns the time since the last beat.
func (p *pulse) silence() time.Duration {
	if last := p.last.Load(); last != nil {
		return time.Since(*last).Truncate(time.Second)
	}
	return 0
}

// callPatience is how long one call of the Observer or the Journal may take.
const callPatience = time.Minute

// Alive returns an error if some part of the monitor has long been stuck, as in
// a Dial, an Observer or a Journal that never returns. No fault of a module or
// a device causes one, since a restart would not mend that. It is for a watchdog.
func (m *Monitor) Alive() error {
	if d := m.observing.silence(); d > callPatience {
		return fmt.Errorf("an observer of the monitor has not returned for %v", d)
	}
	if d := m.recording.silence(); d > callPatience {
		return fmt.Errorf("storing readings has taken %v", d)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, mod := range m.modules {
		patience := m.poll.Events + 10*max(mod.sessionTimeout(), mod.configuredTimeout()) + callPatience
		if d := mod.linkPulse.silence(); d > patience {
			return fmt.Errorf("module %q has been neither polled nor dialled for %v", mod.Name, d)
		}
		if d := min(mod.bufferPulse.silence(), mod.longestWait()); mod.status.State == LinkUp && d > patience {
			return fmt.Errorf("the buffers of module %q have left work waiting for %v", mod.Name, d)
		}
	}
	return nil
}

// longestWait returns how long some lane with work has gone unserved.
func (mod *module) longestWait() (longest time.Duration) {
	for p := range mod.lanes {
		if l := &mod.lanes[p]; l.length > 0 {
			longest = max(longest, time.Since(l.since))
		}
	}
	return longest
}
