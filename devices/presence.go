package devices

import "time"

// presence is the monitor's finding of whether a device answers.
type presence uint8

const (
	unasked presence = iota
	cutOff           // its link has failed, which says nothing against the device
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

// absent reports whether the observer has been told that ONLINE is false.
func (p presence) absent() bool { return p == cutOff || p == offline }

// ask has a device that is not known to be online asked now, whatever its back-off.
func (d *device) ask(p priority) {
	if !d.online() {
		d.endpoints[0].want(p)
	}
}

// missed notes a question that got no answer. The first has endpoint 0 asked,
// and only such a probe can find the device offline: questions that were under
// way together may all have met one burst of noise, and one endpoint may hang
// in a device that runs. From then on it is probed ever more rarely.
func (d *device) missed(probed bool) {
	switch {
	case d.presence == unasked:
		d.setPresence(unheard)
		d.endpoints[0].want(fresh)
	case d.presence == online:
		d.setPresence(doubted)
		d.endpoints[0].want(fresh)
	case d.presence == cutOff, probed:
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
		if was.absent() {
			e.image = nil // its STATUS is from before
			mod.log.Debug("device answers again", "device", d.address)
		}
	case p.absent() && !was.absent():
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
