package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/outbox"
	"lampgate/internal/sim"
	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan"
)

const (
	alarmGap    = 1500 * time.Millisecond // at most
	eventPeriod = time.Second
	alarmTarget = eventPeriod + 250*time.Millisecond

	// The backlog goes over a poor mobile link.
	uplinkRate  = 256_000 / 8
	uplinkDelay = 100 * time.Millisecond
)

// raiseAlarms sets the door off at random, and returns when each COUNT from 1 was raised.
func raiseAlarms(ctx context.Context, door *sim.Device, alarms int) (raised []time.Time) {
	dice := rand.New(rand.NewPCG(1, 0))
	for clock.Sleep(ctx, time.Duration(dice.Int64N(int64(alarmGap)))) && len(raised) < alarms {
		raised = append(raised, time.Now())
		door.Trigger()
	}
	return raised
}

func (s *street) addDoor() *sim.Device {
	door := s.NewDevice(0xD1, sim.Alarm(sim.DoorOpen))
	s.module.Add(door)
	return door
}

// timeAlarms returns the row for alarms that are raised while r's gateway is at work.
func (b *Bench) timeAlarms(ctx context.Context, r rig, during string) (Row, error) {
	door := r.street.addDoor()
	_, stop, err := b.start(ctx, r)
	if err != nil {
		return Row{}, err
	}
	defer stop()
	clock.Sleep(ctx, warmUp)
	raised := raiseAlarms(ctx, door, b.alarms)
	var delays []time.Duration
	err = r.server.until(ctx, "every alarm", func() bool {
		if len(r.server.alarms) < b.alarms {
			return false
		}
		for i, at := range raised {
			delays = append(delays, r.server.alarms[i+1].Sub(at))
		}
		return true
	})
	if err != nil {
		return Row{}, err
	}
	slow := percentile(delays, 99)
	return Row{
		Name:     "alarm to broker, 99th percentile, in " + during,
		Measured: milliseconds(slow), Limit: milliseconds(eventPeriod),
		Target: milliseconds(alarmTarget), Missed: slow > alarmTarget,
		Note: fmt.Sprintf("of %d alarms; median %s, longest %s", b.alarms, milliseconds(percentile(delays, 50)), milliseconds(percentile(delays, 100))),
	}, nil
}

func (b *Bench) alarmInSweep(ctx context.Context, p profile) ([]Row, error) {
	oneAtATime := b.beside(ctx, p, func(s *street, g *plain) time.Duration { return g.timeAlarms(ctx, s, b.alarms) })
	s := p.street(b.lamps, nil)
	defer s.Close()
	row, err := b.timeAlarms(ctx, rig{street: s, server: newServer(), wiring: fullSweep}, "a full sweep: "+p.String())
	plain, plainErr := oneAtATime()
	row.OneAtATime = milliseconds(plain)
	return []Row{row}, errors.Join(err, plainErr)
}

// timeAlarms sweeps, and looks at the event list between two lamps when that is due.
func (p *plain) timeAlarms(ctx context.Context, s *street, alarms int) time.Duration {
	door, raising := s.addDoor(), make(chan []time.Time, 1)
	go func() { raising <- raiseAlarms(ctx, door, alarms) }()
	var seen []time.Time
	for i, due := 0, time.Now(); len(seen) < alarms && p.err == nil; i++ {
		if p.readLamp(ctx, s.lamps[i%len(s.lamps)]); time.Now().After(due) {
			due = due.Add(eventPeriod)
			fresh := max(p.latest(ctx)-len(seen), 0)
			seen = append(seen, slices.Repeat([]time.Time{time.Now()}, fresh)...)
		}
	}
	raised := <-raising
	if p.err != nil {
		return 0
	}
	delays := make([]time.Duration, alarms)
	for i := range delays {
		delays[i] = seen[i].Sub(raised[i])
	}
	return percentile(delays, 99)
}

func (b *Bench) alarmInBacklog(ctx context.Context) ([]Row, error) {
	s, server := usual.street(b.lamps, nil), newServer()
	defer s.Close()
	server.Rate, server.Latency = uplinkRate, uplinkDelay
	dir, err := b.folder()
	if err == nil {
		err = storeReadings(filepath.Join(dir, "data"), s.lamps[0], b.backlog)
	}
	if err != nil {
		return nil, err
	}
	row, err := b.timeAlarms(ctx, rig{street: s, server: server, dir: dir}, fmt.Sprintf("a backlog: %d kbit/s", uplinkRate*8/1000))
	sent := server.readingsHeard()
	if err == nil && (sent == 0 || sent >= b.backlog) {
		err = fmt.Errorf("the backlog was not being sent throughout: %d of %d readings arrived", sent, b.backlog)
	}
	row.Note += fmt.Sprintf("; %d stored readings went meanwhile", sent)
	return []Row{row}, err
}

// storeReadings leaves the backlog that a day without a broker would.
func storeReadings(dir string, lamp *sim.Device, backlog int) error {
	db, err := store.Open(dir, store.Options{NoSync: true})
	if err != nil {
		return err
	}
	box := outbox.New(db, outbox.Options{MaxBytes: 64 << 20, Clock: clock.At(evening)})
	reading := wan.Update{Time: evening, Device: lamp.Address(), Endpoint: 2, Cluster: tables.SinglePhaseMeter, Attrs: lamp.Attrs(2)}
	for stored := 0; stored < backlog && err == nil; stored += 1000 {
		err = box.Readings(slices.Repeat([]wan.Update{reading}, 1000))
	}
	box.Close()
	return errors.Join(err, db.Close())
}
