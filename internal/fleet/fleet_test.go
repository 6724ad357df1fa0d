package fleet

import (
	"context"
	"flag"
	"fmt"
	"sync"
	"testing"
	"time"

	"lampgate/internal/outbox"
	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan"
	"lampgate/wan/mqtt"
)

var gateways = flag.Int("gateways", 6, "the size of the city")

// An uplink is a gateway with no field side: a link, and an outbox on disk.
type uplink struct {
	*mqtt.Link
	outbox *outbox.Outbox
	stop   func()
}

func startUplink(c Cabinet) (Gateway, error) {
	s, err := store.Open(c.Dir, store.Options{NoSync: true})
	if err != nil {
		return nil, err
	}
	u := &uplink{outbox: outbox.New(s, outbox.Options{})}
	u.Link, err = mqtt.New(mqtt.Config{
		Gateway: c.ID, Brokers: c.Brokers, Outbox: u.outbox, Store: s,
		State:   func(tables.Address, uint8) (wan.Update, bool) { return wan.Update{}, false },
		Handler: wan.HandlerFunc(func(_ context.Context, r wan.Request) func() wan.Reply { return r.Confirm }),
	})
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { u.Run(ctx) })
	u.stop = func() { cancel(); running.Wait(); u.outbox.Close(); _ = s.Close() }
	return u, nil
}

func (u *uplink) Close() { u.stop() }

func (u *uplink) Alarm() error {
	return u.outbox.Events([]wan.Update{{Device: 1, Endpoint: 1, Cluster: tables.TriggerAlarm, Attrs: tables.Attrs{"TYPE": tables.Number(2)}}})
}

func TestACityLosesABrokerAndNoEvent(t *testing.T) {
	period := min(time.Duration(*gateways)*20*time.Millisecond, time.Second)
	report, err := Run(t.Context(), Options{Gateways: *gateways, Start: startUplink, Period: period})
	if err != nil {
		t.Fatal(err)
	}
	t.Log(report)
	if err := report.Err(); err != nil {
		t.Error(err)
	}
}

func TestTheCentralServerSeesGapsAndRepeats(t *testing.T) {
	c := &central{seen: map[numbering]map[uint64]bool{}, highest: map[numbering]uint64{}, answered: map[string]bool{}}
	for _, seq := range []int{1, 2, 2, 5} {
		c.receive("lighting/a/event", fmt.Appendf(nil, `{"epoch":"E","seq":%d,"device":"gateway"}`, seq))
	}
	c.receive("lighting/a/reply", nil)
	r := Report{Gateways: 1, Moved: 1, Back: 1, Raised: 5}
	if c.tally(&r); r.Received != 3 || r.Repeats != 1 || r.Gaps != 2 || r.Answered != 1 || r.Err() == nil {
		t.Errorf("%v: %v", r, r.Err())
	}
}
