package mqtt

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"lampgate/internal/sim/mqttsim"
	"lampgate/wan"
)

func TestOnlineThenACleanOffline(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.start()
		pass(time.Hour)
		equal(t, "status", r.held("status"), "online")
		if s := r.Status(); !s.Connected || !s.Listening || s.Connects != 1 || s.BytesSent == 0 || s.BytesReceived == 0 {
			t.Errorf("status %+v", s)
		}
		r.stop()
		pass(time.Second)
		equal(t, "status", r.held("status"), "offline")
		if m := r.broker.Take(root + "status"); len(m) != 2 || m[1].Will {
			t.Errorf("want online and offline, and no will: %+v", m)
		}
	})
}

func TestALostConnectionLeavesTheWill(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.start()
		pass(time.Second)
		r.broker.SetMode(mqttsim.Down)
		pass(time.Second)
		equal(t, "status", r.held("status"), "offline")
		equal(t, "connected", r.Status().Connected, false)
	})
}

func TestALateWillIsCorrected(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.start()
		pass(time.Second)
		r.broker.PublishRetained(root+"status", "offline")
		pass(time.Second)
		equal(t, "status", r.held("status"), "online")
	})
}

func TestNoFailureOfTheUplinkLosesOrReordersAnything(t *testing.T) {
	for name, c := range map[string]struct {
		mode mqttsim.Mode
		says string
	}{
		"down":    {mqttsim.Down, "connection refused"},
		"swallow": {mqttsim.Swallow, "no answer within"},
		"no ack":  {mqttsim.NoAck, "does not acknowledge"},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, r *rig) {
				r.start()
				pass(time.Second)
				r.broker.SetMode(c.mode)
				r.record(r.outbox.Events, 40)
				r.record(r.outbox.Readings, 300)
				pass(10 * time.Minute)
				contains(t, r.logged(), c.says)
				equal(t, "events waiting", r.Status().Events, 40)

				r.broker.SetMode(mqttsim.Up)
				pass(2 * time.Minute)
				for topic, n := range map[string]int{"event": 40, "reading": 300} {
					got := take[wan.Update](r, topic)
					equal(t, topic, len(got), n)
					for i, u := range got {
						equal(t, "seq", u.Seq, uint64(i+1))
					}
				}
				s := r.Status()
				equal(t, "backlog", s.Events+s.Readings, 0)
			})
		})
	}
}

func TestAnIdleLinkNoticesThatBytesAreSwallowed(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.start()
		pass(time.Second)
		r.broker.SetMode(mqttsim.Swallow)
		pass(65 * time.Second)
		equal(t, "connected", r.Status().Connected, false)
		contains(t, r.Status().LastError, "silent")
	})
}

func TestAFlappingModemRepeatsLittleAndSkipsNothing(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.broker.Rate, r.broker.Latency = 4000, 300*time.Millisecond
		r.record(r.outbox.Readings, 1000)
		r.start()
		for range 20 {
			pass(9 * time.Second)
			r.broker.Cut()
		}
		pass(10 * time.Minute)
		got, highest := take[wan.Update](r, "reading"), uint64(0)
		for _, u := range got {
			if u.Seq > highest+1 {
				t.Fatalf("%d came after %d", u.Seq, highest)
			}
			highest = max(highest, u.Seq)
		}
		if highest != 1000 || len(got) > 1200 {
			t.Errorf("%d messages, up to seq %d", len(got), highest)
		}
	})
}

func TestAnAlarmAndAReplyOvertakeABacklogOnASlowModem(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.broker.Rate, r.broker.Latency = 4000, 200*time.Millisecond
		r.record(r.outbox.Readings, 2000)
		r.start()
		r.list("plc", 1, 250)
		pass(15 * time.Second)
		for range 10 {
			pass(3 * time.Second)
			raised := time.Now()
			r.record(r.outbox.Events, 1)
			pass(250 * time.Millisecond)
			if m := r.broker.Take(root + "event"); len(m) != 1 {
				t.Fatalf("the alarm is not there after %v", time.Since(raised))
			}
			r.ask("get/p/1", "")
			pass(450 * time.Millisecond)
			equal(t, "replies", len(r.broker.Take(root+"reply")), 1)
		}
		all := r.broker.Messages("#")
		reading := slices.IndexFunc(all, func(m mqttsim.Message) bool { return m.Topic == root+"reading" })
		if reading < 250 || r.Status().Readings == 0 {
			t.Errorf("the first reading was message %d, and %d are left", reading, r.Status().Readings)
		}
	})
}

func TestABacklogFillsAFastLinkWithALongRoundTrip(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.broker.Latency = 500 * time.Millisecond
		r.record(r.outbox.Readings, 2000)
		r.start()
		pass(25 * time.Second)
		equal(t, "readings left", r.Status().Readings, 0)
	})
}

func TestReadingsWaitBrieflyForTheClock(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.clock.Step(time.Unix(0, 0))
		r.record(r.outbox.Readings, 1)
		r.record(r.outbox.Events, 1)
		r.start()
		pass(10 * time.Second)
		r.clock.Step(evening)
		pass(2 * time.Minute)
		event, reading := take[wan.Update](r, "event")[0], take[wan.Update](r, "reading")[0]
		if !event.Unsure || reading.Unsure || !reading.Time.Equal(evening.Add(-10*time.Second)) {
			t.Errorf("event %+v\nreading %+v", event, reading)
		}
	})
}

func TestBrokersAreTriedInTurnWithGrowingRandomPauses(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		var addresses []string
		var times []time.Time
		r.cfg.Brokers = []string{"tcp://a", "ssl://b", "ws://c:81/mqtt"}
		r.cfg.Dial = func(_ context.Context, _, address string) (net.Conn, error) {
			addresses, times = append(addresses, address), append(times, time.Now())
			return nil, fmt.Errorf("port %d: %w", len(times), errors.ErrUnsupported)
		}
		r.start()
		pass(time.Hour)
		r.stop()
		equal(t, "order", strings.Join(addresses[:4], " "), "a:1883 b:8883 c:81 a:1883")
		pauses := map[time.Duration]bool{}
		for i := 1; i < len(times); i++ {
			d := times[i].Sub(times[i-1])
			pauses[d] = true
			if d < 500*time.Millisecond || d > time.Minute || i <= 3 && d > 2*time.Second || i > 20 && d < 15*time.Second {
				t.Errorf("pause %d is %v", i, d)
			}
		}
		if len(pauses) < len(times)/2 {
			t.Errorf("only %d different pauses in %d", len(pauses), len(times))
		}
		equal(t, "log lines", strings.Count(r.logged(), "\n"), 3)
	})
}

func TestARefusedSubscriptionIsReportedAndAlarmsStillGo(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.broker.SetMode(mqttsim.Deaf)
		r.record(r.outbox.Events, 1)
		r.start()
		pass(time.Second)
		equal(t, "listening", r.Status().Listening, false)
		contains(t, r.Status().LastError, "refused the subscription")
		equal(t, "events", len(take[wan.Update](r, "event")), 1)
		r.broker.SetMode(mqttsim.Up)
		pass(time.Minute)
		equal(t, "listening", r.Status().Listening, true)
	})
}

func TestSecretsStayOutOfStatusLogAndErrors(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.cfg.Brokers = []string{"tcp://user:SECRET@a", "ws://b/SECRET?token=SECRET"}
		r.cfg.Password = "SECRET"
		r.broker.SetMode(mqttsim.Refuse)
		r.start()
		pass(time.Minute)
		status, _ := json.Marshal(r.Status())
		shown := string(status) + r.logged()
		contains(t, shown, "not Authorized")
		for _, bad := range []string{"tcp://user:SECRET%@a", "tcp://user:1/SECRET@a", "user:SECRET@a", "http://SECRET"} {
			r.cfg.Brokers = []string{bad}
			_, err := New(r.cfg)
			if err == nil {
				t.Fatalf("%s was accepted", bad)
			}
			shown += err.Error()
		}
		if strings.Contains(shown, "SECRET") {
			t.Error(shown)
		}
	})
}

func TestShutdownIsPromptWhateverTheBrokerDoes(t *testing.T) {
	for _, after := range []time.Duration{time.Second, 80 * time.Second} { // connected, and connecting
		simulate(t, func(t *testing.T, r *rig) {
			r.start()
			pass(time.Second)
			r.broker.SetMode(mqttsim.Swallow)
			pass(after)
			asked := time.Now()
			if r.stop(); time.Since(asked) > 4*time.Second {
				t.Errorf("it took %v", time.Since(asked))
			}
		})
	}
}

func TestClientIDsSuitEveryBroker(t *testing.T) {
	equal(t, "id", clientID("cab 1.7*路"), "lampgate-cab%201%2E7%2A路")
}

func TestAServerThatKeepsPollingDoesNotHideALostAcknowledgement(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.start()
		pass(time.Second)
		r.broker.SetMode(mqttsim.NoAck)
		r.record(r.outbox.Events, 1)
		pass(time.Second)
		r.broker.SetMode(mqttsim.Up)
		for range 12 {
			r.broker.Publish(root+"get/p/1", "")
			pass(10 * time.Second)
		}
		equal(t, "events", len(take[wan.Update](r, "event")), 1)
	})
}

func TestRequestsAreSubscribedToAtQoS1UnlessTheyArePlain(t *testing.T) {
	for plain, want := range map[bool]byte{false: 1, true: 0} {
		simulate(t, func(t *testing.T, r *rig) {
			r.cfg.PlainRequests = plain
			r.start()
			pass(time.Second)
			equal(t, "QoS", r.broker.Subscriptions()[root+"set/+/+"], want)
			r.ask("set/p/1", toggle(1))
			r.ask("set/p/1/LEVEL", toggle(2))
			pass(time.Second)
			equal(t, "replies", len(take[wan.Reply](r, "reply")), 2)
		})
	}
}
