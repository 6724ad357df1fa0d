package mqtt

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"lampgate/internal/sim/mqttsim"
	"lampgate/wan"
)

func toggle(id int) string { return fmt.Sprintf(`{"id":%d,"attrs":{"SWITCH":"toggle"}}`, id) }

func taking(d time.Duration) func(wan.Request) time.Duration {
	return func(wan.Request) time.Duration { return d }
}

func TestRequestsStartAndAreAnsweredInOrder(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.takes = func(req wan.Request) time.Duration { return time.Second / time.Duration(len(req.ID)) }
		r.start()
		pass(time.Second)
		for i := range 200 {
			r.ask("set/p/1", toggle(i))
		}
		pass(time.Minute)
		replies := take[wan.Reply](r, "reply")
		equal(t, "replies", len(replies), 200)
		for i, reply := range replies {
			equal(t, "id and number", fmt.Sprintf("%s %v", reply.ID, reply.Attrs["N"]), fmt.Sprint(i, i+1))
		}
		equal(t, "source", r.started[0].Source, "mqtt")
	})
}

func TestASlowDeviceDoesNotHoldUpAnother(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.takes = func(req wan.Request) time.Duration { return map[string]time.Duration{"dead": time.Hour}[req.Device] }
		r.start()
		pass(time.Second)
		r.ask("get/dead/1", "")
		r.ask("get/live/1", "")
		pass(time.Second)
		equal(t, "replies", len(take[wan.Reply](r, "reply")), 1)
	})
}

func TestRefusalsStartNothingAndKeepTheConnection(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.broker.PublishRetained(root+"set/p/1", toggle(0))
		r.start()
		pass(time.Second)
		r.ask("set/p/1", `{"id":1,"attrs":{"LEVEL":1},"expires":"2026-06-21T18:30:00+08:00"}`)
		r.ask("set/p/1", `{"id":2,"attrs":`)
		r.ask("set/p", toggle(3))
		r.ask("set/p/1", toggle(4)+strings.Repeat(" ", wan.MaxRequest+1-len(toggle(4))))
		r.ask("set/p/1", toggle(5)+strings.Repeat(" ", 3<<20))
		pass(time.Second)
		var got []string
		for _, reply := range take[wan.Reply](r, "reply") {
			got = append(got, fmt.Sprintf("%s:%d", reply.ID, reply.Code))
		}
		equal(t, "ids and codes", strings.Join(got, " "), "0:256 1:257 2:1 3:1 4:3 5:3")
		equal(t, "started", r.starts(), 0)

		r.ask("set/p/1", toggle(6)+strings.Repeat(" ", wan.MaxRequest-len(toggle(6))))
		r.ask("set/p/1", `{"attrs":{"LEVEL":1},"expires":"2026-06-21T10:31:00Z"}`)
		pass(time.Second)
		equal(t, "started", r.starts(), 2)
		equal(t, "connects", r.Status().Connects, 1)
	})
}

func TestAHugeRequestIsNotBuffered(t *testing.T) {
	const size = 32 << 20
	packet := "\x32\x80\x80\x80\x10" + "\x00\x01t" + "\x00\x07" + strings.Repeat("x", size-5) + "\xD0\x00"
	w := newWire(readOnly{strings.NewReader(packet)}, nil)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	var got []byte
	for buf := make([]byte, 4096); !strings.HasSuffix(string(got[max(0, len(got)-2):]), "\xD0\x00"); {
		n, err := w.read(buf)
		if err != nil {
			t.Fatal(err)
		}
		got = append(got, buf[:n]...)
	}
	runtime.ReadMemStats(&after)
	equal(t, "packets", string(got), "\x32\x86\x80\x04\x00\x01t\x00\x07"+strings.Repeat("x", 65537)+"\xD0\x00")
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > size/8 {
		t.Errorf("%d bytes were allocated", allocated)
	}
}

type readOnly struct{ *strings.Reader }

func (readOnly) Write(p []byte) (int, error) { return len(p), nil }

func TestARepeatGetsTheFirstAnswerForTenMinutes(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		const request = `{"id":"a","attrs":{"SWITCH":"toggle"},"expires":"2026-06-21T18:31:00+08:00"}`
		r.takes = taking(5 * time.Second)
		r.start()
		pass(time.Second)
		r.ask("set/p/1", request)
		r.ask("set/p/1", request) // while it runs
		pass(time.Minute)
		r.broker.Cut()
		pass(8 * time.Minute)
		r.ask("set/p/1", request) // expired by now, and on another connection
		pass(time.Second)
		replies := r.broker.Take(root + "reply")
		equal(t, "replies", len(replies), 3)
		for _, m := range replies {
			equal(t, "reply", string(m.Payload), `{"msg":"GSET.CNF","id":"a","device":"p","endpoint":1,"attrs":{"N":1}}`)
		}

		for range 2 {
			r.ask("set/p/1", toggle(1))
			r.ask("set/p/2", toggle(1))
			r.ask("set/p/1", `{"attrs":{"SWITCH":"toggle"}}`)
			r.ask("set/p/1", `{"attrs":{"SWITCH":"toggle"}}`)
			pass(11 * time.Minute)
		}
		equal(t, "started", r.starts(), 9)
	})
}

func TestAFloodNeverMakesTheHistoryForgetAToggle(t *testing.T) {
	h := newHistory(noStore{}, systemClock{})
	reply := make([]byte, 1000)
	for i := range 10000 {
		if a := h.add(digestOf("", fmt.Append(nil, i)), i%2 == 1); a != nil {
			h.settle(a, reply)
		}
	}
	has := func(i int) bool { return h.find(digestOf("", fmt.Append(nil, i))) != nil }
	if !has(0) || has(9998) || has(1) || !has(9999) || len(h.answers)*len(reply) > 2*maxShelfBytes {
		t.Errorf("first and last toggle %v %v, first and last other %v %v, %d in all", has(0), has(9998), has(1), has(9999), len(h.answers))
	}
}

func TestAFloodIsRefusedOrCountedAndPasses(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		const flood = 6000
		r.takes, r.broker.Latency = taking(time.Second), 10*time.Millisecond
		r.start()
		pass(time.Second)
		for i := range flood {
			r.ask("set/p/1", toggle(i))
		}
		pass(time.Minute)
		codes := map[wan.Code]int{}
		for _, reply := range take[wan.Reply](r, "reply") {
			codes[reply.Code]++
		}
		s := r.Status()
		equal(t, "confirmed", codes[0], maxRunning)
		equal(t, "started", r.starts(), maxRunning)
		equal(t, "busy", codes[wan.CodeBusy], maxOwed-maxRunning)
		equal(t, "discarded", s.Discarded, flood-maxOwed)
		equal(t, "connects", s.Connects, 1)
		equal(t, "log lines", strings.Count(r.logged(), "a request was"), 1)

		r.ask("set/p/1", toggle(maxRunning)) // refused before, so not a repeat
		pass(time.Minute)
		equal(t, "started", r.starts(), maxRunning+1)
	})
}

func TestAReplySurvivesALostConnection(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.takes = taking(time.Second)
		r.start()
		pass(time.Second)
		r.ask("get/p/1", "")
		pass(time.Millisecond)
		r.broker.SetMode(mqttsim.Swallow)
		pass(5 * time.Minute)
		r.broker.SetMode(mqttsim.Up)
		pass(2 * time.Minute)
		equal(t, "replies", len(take[wan.Reply](r, "reply")), 1)
	})
}

func TestAReplyThatTheBrokerWillNotTakeIsGivenUp(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.broker.Reject = func(topic string) bool { return topic == root+"reply" }
		r.start()
		pass(time.Second)
		r.ask("get/p/1", "")
		pass(5 * time.Minute)
		if s := r.Status(); !s.Connected || s.Discarded != 1 || s.Replies != 0 {
			t.Errorf("%+v", s)
		}
	})
}

func TestShutdownAnswersWhatIsRunningBeforeOffline(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.takes = taking(time.Hour)
		r.start()
		pass(time.Second)
		r.ask("get/p/1", "")
		pass(time.Second)
		r.stop()
		all := r.broker.Take("#")
		contains(t, string(all[len(all)-2].Payload), `"code":260`)
		equal(t, "last", string(all[len(all)-1].Payload), "offline")
	})
}
