package gateway

import (
	"context"
	"errors"
	"fmt"

	"lampgate/devices"
	"lampgate/internal/outbox"
	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan"
)

// besideOutbox is the room that the store keeps for its other queues.
const besideOutbox = 64 << 20

// addStore opens the database, and the outbox if there is a broker to empty it.
//
// A disk that fails does not stop the gateway. Another gateway in the folder
// does: that one has the lamps in hand, and two would fight over them.
func (g *Gateway) addStore() (err error) {
	opts := g.opts.Store
	opts.Log = g.log
	if opts.MaxBytes == 0 && g.cfg.MQTT != nil && g.cfg.MQTT.OutboxSize > outbox.DefaultMaxBytes {
		opts.MaxBytes = g.cfg.MQTT.OutboxSize + besideOutbox
	}
	if g.store, err = store.Open(g.cfg.Gateway.DataDir, opts); err != nil {
		return err
	}
	g.onRelease(func() {
		if err := g.store.Close(); err != nil {
			g.log.Error("the last records could not be stored", "err", err)
		}
	})
	if err := g.store.Health().Err; errors.Is(err, store.ErrLocked) {
		return fmt.Errorf("%w; stop that one first, or give this one a data_dir of its own", err)
	}
	g.watch("store", func(context.Context) error {
		g.store.Epoch() // waits for the lock that every write holds
		return nil
	})
	if g.cfg.MQTT != nil {
		g.outbox = outbox.New(g.store, outbox.Options{
			MaxBytes: g.cfg.MQTT.OutboxSize, Clock: g.clock, Location: g.cfg.Gateway.Location, Log: g.log,
		})
		g.onRelease(g.outbox.Close)
		g.store.Watch(g.reportStore)
	}
	return nil
}

// reportStore tells the central server that the disk has failed, was damaged or has recovered.
func (g *Gateway) reportStore(h store.Health) {
	state := "ok"
	switch {
	case h.Err != nil:
		state = "failed"
	case h.Damage != nil:
		state = "damaged"
	}
	g.report(tables.Attrs{"STORE": tables.Text(state), "DETAIL": tables.Text(h.String())})
}

// report raises an event about the gateway itself.
func (g *Gateway) report(attrs tables.Attrs) {
	if err := g.raise([]wan.Update{{Attrs: attrs}}); err != nil && !errors.Is(err, store.ErrClosed) {
		g.log.Error("cannot store an event", "attrs", brief(attrs), "err", err)
	}
}

// raise stores events for the central server, and sets keys, in one transaction.
// An error means that nothing was taken; a failed disk is none.
func (g *Gateway) raise(events []wan.Update, with ...store.Entry) error {
	if g.outbox == nil {
		return g.keep(with)
	}
	return g.outbox.Events(events, with...)
}

// record is raise for readings.
func (g *Gateway) record(readings []wan.Update, with ...store.Entry) error {
	if g.outbox == nil {
		return g.keep(with)
	}
	return g.outbox.Readings(readings, with...)
}

func (g *Gateway) keep(entries []store.Entry) error {
	if len(entries) == 0 {
		return nil
	}
	if err := g.store.Write(entries...); !errors.Is(err, store.ErrNotDurable) {
		return err
	}
	return nil
}

// positionKey is followed by a module's name.
const positionKey = "position/"

// journal is the monitor's way to the store.
type journal struct{ *Gateway }

func (j journal) Position(module string) []byte {
	position, _ := j.store.Get(positionKey + module)
	return position
}

func (j journal) Record(module string, events []devices.Event, position []byte) error {
	updates := make([]wan.Update, len(events))
	for i, e := range events {
		if updates[i] = update(e.State); e.Gateway {
			updates[i].Module = e.Module
		}
	}
	return j.raise(updates, store.Entry{Key: positionKey + module, Value: position})
}

func (j journal) RecordReadings(states []devices.State) error {
	updates := make([]wan.Update, len(states))
	for i, state := range states {
		updates[i] = update(state)
	}
	return j.record(updates)
}

func update(s devices.State) wan.Update {
	return wan.Update{Time: s.Time, Device: s.Device, Endpoint: s.Endpoint, Cluster: s.Cluster, Attrs: s.Attrs}
}
