package devices

import "time"

// presence is the monitor's finding of whether a device answers.
type presence uint8

const (
	unasked presence = iota
	online
	doubted // was online, and missed once: power lines lose a frame now and then
	unheard // missed its first question
	offline
)

const (
	firstBackoff = time.Second
	// sampledBackoff caps the back-off of a device that someone wants each second.
	sampledBackoff = 5 * time.Second
)

func (d *device) online() bool { return d.presence == online || d.presence == doubted }

// silent reports whether the device missed its last question.
func (d *device) silent() bool { return d.presence > online }

// answered notes a sign of life.
func (d *device) answered() {
	if d.presence == online {
		return
	}
	returned := !d.online()
	d.stopProbe()
	d.setPresence(online)
	if returned {
		d.wantAll(fresh) // it may have lost power, and its settings with it
	}
}

// missed notes a question that got no answer. After the second, only endpoint
// 0 is asked, ever more rarely.
func (d *device) missed() {
	switch d.presence {
	case unasked:
		d.setPresence(unheard)
		d.endpoints[0].want(fresh)
	case online:
		d.setPresence(doubted)
		d.endpoints[0].want(fresh)
	default:
		d.setPresence(offline)
		d.probeAfter(min(max(2*d.backoff, firstBackoff), 2*d.route.module.monitor.poll.State))
	}
}

func (d *device) setPresence(p presence) {
	mod, e, was := d.route.module, d.endpoints[0], d.presence
	d.presence = p
	d.schedule()
	switch {
	case p == online && was != doubted && was != online:
		e.told = false // ONLINE goes out with the read of endpoint 0
		e.read = mod.monitor.now()
		if was == offline {
			e.image = nil // its STATUS is from before
			mod.log.Debug("device answers again", "device", d.address)
		}
	case p == offline && was != offline:
		e.read, e.told = mod.monitor.now(), false
		mod.monitor.updated(e, e.state())
		mod.log.Debug("device does not answer", "device", d.address)
	}
}

func (d *device) probeAfter(backoff time.Duration) {
	m := d.route.module.monitor
	d.stopProbe()
	d.backoff = backoff
	d.probe = time.AfterFunc(backoff, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		d.endpoints[0].want(fresh)
	})
}

func (d *device) stopProbe() {
	if d.probe != nil {
		d.probe.Stop()
	}
	d.probe, d.backoff = nil, 0
}

// updated tells the observer of an endpoint's state.
func (m *Monitor) updated(e *endpoint, state State) {
	changed := !e.told
	e.told = true
	m.tell(func() { m.observer.Updated(state, changed) })
}
