package faults

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"lampgate/devices"
	"lampgate/internal/lighting"
	"lampgate/tables"
)

// Reading suspects more often than the monitor would tells a lamp that cycles
// from a dead one. These bounds keep that from taking the line.
const (
	maxLooks   = 8  // devices; more than that are a circuit, which needs no closer look
	maxBacklog = 16 // endpoints that wait at a module
)

// looks is the one goroutine that reads suspects.
type looks struct {
	sync.WaitGroup
	busy atomic.Bool
}

// suspects returns the endpoints of the lamps that are in doubt, and keeps the
// passes coming quickly while anything is.
func (d *Detector) suspects(now time.Time) (refs []devices.Ref) {
	var lamps []*device
	for _, c := range d.conditions {
		if !c.inDoubt() {
			continue
		}
		if now.Sub(c.noted) > time.Hour+3*d.cfg.Poll { // its endpoint can no longer be read
			d.acquit(c)
			continue
		}
		d.hurry(d.settings.tick())
		if d.isLamp(c) && !c.isRipe() && c.name != CommunicationFailure && len(lamps) <= maxLooks {
			if dev := d.devices[c.ref.Device]; !slices.Contains(lamps, dev) {
				lamps = append(lamps, dev)
			}
		}
	}
	for _, dev := range d.devices {
		n := len(dev.dropouts)
		flickered := n > 0 && now.Sub(dev.dropouts[n-1]) < 2*d.settings.Debounce
		if flickered && len(lamps) <= maxLooks && !d.troubled(dev.subject(CyclingFailure)) && !slices.Contains(lamps, dev) {
			d.hurry(d.settings.tick())
			lamps = append(lamps, dev)
		}
	}
	if len(lamps) > maxLooks {
		return nil
	}
	for _, dev := range d.devices {
		if len(lamps) < maxLooks && d.overdue(dev, now) && !slices.Contains(lamps, dev) {
			lamps = append(lamps, dev)
		}
	}
	if len(lamps) == 0 {
		return nil
	}
	modules := d.cfg.Monitor.Modules()
	for _, dev := range lamps {
		busy := slices.ContainsFunc(modules, func(m devices.ModuleStatus) bool { return m.Name == dev.Module && m.Backlog > maxBacklog })
		if !busy && dev.contact == heard {
			refs = append(refs, dev.telling()...)
		}
	}
	return refs
}

// telling returns a lamp's endpoints that bear on its faults. Its outputs come
// last, to confirm the level at which the others were read.
func (dev *device) telling() []devices.Ref {
	var meters, outputs []devices.Ref
	for _, e := range dev.endpoints {
		switch ref := (devices.Ref{Device: dev.Address, Endpoint: e.Number}); {
		case lighting.IsOutput(e.Cluster):
			outputs = append(outputs, ref)
		case e.Cluster.IsMeter(), e.Cluster == tables.LEDStatus:
			meters = append(meters, ref)
		}
	}
	return append(meters, outputs...)
}

// lookCloser reads endpoints one at a time, unless it is still at the last ones.
func (d *Detector) lookCloser(ctx context.Context, refs []devices.Ref) {
	if len(refs) == 0 || !d.looks.busy.CompareAndSwap(false, true) {
		return
	}
	d.looks.Go(func() {
		defer d.looks.busy.Store(false)
		for _, ref := range refs {
			var failure *devices.Error
			_, err := d.cfg.Monitor.Get(ctx, ref) // a reading comes through Updated
			if errors.As(err, &failure) && failure.Code != devices.CodeLinkDown && failure.Code != devices.CodeExpired {
				d.refused(ref)
			}
		}
	})
}

// overdue reports whether a lamp that answers has long given no level or no
// power. Only asking tells whether it is to blame, or a slow line.
func (d *Detector) overdue(dev *device, now time.Time) bool {
	limit := now.Add(-3 * d.cfg.Poll)
	return dev.IsLamp && dev.contact == heard && !dev.unreadable &&
		dev.changed.Before(limit) && dev.lastRead(now).Before(limit) && !d.resting(dev)
}

// refused takes a closer look that has failed.
func (d *Detector) refused(ref devices.Ref) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if dev, now := d.devices[ref.Device], time.Now(); dev != nil && d.overdue(dev, now) {
		d.accrue(dev, now)
		dev.forgetReadings()
		dev.unreadable = true
		d.hurry(d.settings.tick())
	}
}
