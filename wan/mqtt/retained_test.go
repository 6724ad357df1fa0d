package mqtt

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"lampgate/internal/sim/mqttsim"
	"lampgate/tables"
	"lampgate/wan"
)

// topics returns the retained lists and states, with addresses shortened.
func (r *rig) topics() string {
	held := r.broker.Retained()
	delete(held, root+"status")
	delete(held, root+"sync")
	return strings.NewReplacer(root, "", "000000000000000", "").Replace(strings.Join(slices.Sorted(maps.Keys(held)), " "))
}

func TestListsAndStatesAreRetainedAndOnlyTheLatestIsKept(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.broker.SetMode(mqttsim.Down)
		r.start()
		r.list("plc", 1, 1)
		for level := range 61 {
			r.dim(1, float64(level))
			r.dim(2, 0) // in no list
		}
		r.broker.SetMode(mqttsim.Up)
		pass(time.Minute)
		r.list("plc", 1, 1)
		pass(time.Minute)
		equal(t, "list", r.held("devices/plc"),
			`{"msg":"DEVC.IND","time":"2026-06-21T18:30:00+08:00","module":"plc","devices":[{"device":"0000000000000001","endpoints":[{"endpoint":1,"cluster":203}]}]}`)
		equal(t, "state", r.held("state/0000000000000001/1"),
			`{"msg":"GUPD.IND","time":"2026-06-21T18:30:00+08:00","device":"0000000000000001","endpoint":1,"cluster":203,"attrs":{"LEVEL":60}}`)
		equal(t, "states sent", len(r.broker.Take(root+"state/#")), 1)
		equal(t, "lists sent", len(r.broker.Take(root+"devices/#")), 1)
	})
}

func TestAReconnectSendsOnlyWhatTheBrokerLacks(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		sent := func() int {
			pass(5 * time.Minute)
			return len(r.broker.Take(root + "state/#"))
		}
		r.start()
		r.list("plc", 1, 300)
		equal(t, "at first", sent(), 300)
		r.broker.Cut()
		equal(t, "after the modem dropped", sent(), 0)

		saved := r.broker.Retained()
		r.dim(7, 50)
		equal(t, "after a change", sent(), 1)
		r.broker.Restart(saved)
		equal(t, "after the broker went back to its saved copy", sent(), 1)
		contains(t, r.held("state/0000000000000007/1"), `"LEVEL":50`)

		r.broker.Restart(nil)
		equal(t, "after the broker lost everything", sent(), 300)
		contains(t, r.held("devices/plc"), "DEVC.IND")
	})
}

func TestTheBrokerEndsUpRightWhateverHappensOnTheWay(t *testing.T) {
	for seed := range uint64(15) {
		simulate(t, func(t *testing.T, r *rig) {
			random := rand.New(rand.NewPCG(seed, 0))
			r.broker.Latency = 100 * time.Millisecond
			r.start()
			r.list("plc", 1, 9)
			var saved map[string][]byte
			for range 100 {
				switch random.IntN(12) {
				case 0:
					r.broker.Cut()
				case 1:
					saved = r.broker.Retained()
				case 2:
					r.broker.Restart(saved)
				default:
					r.dim(tables.Address(1+random.IntN(9)), float64(random.IntN(100)))
				}
				pass(time.Duration(random.IntN(2)*random.IntN(40000)+50) * time.Millisecond)
			}
			pass(5 * time.Minute)
			for device, level := range r.levels {
				contains(t, r.held(ref{device, 1}.topic()), `"LEVEL":`+tables.Number(level).String()+"}")
			}
		})
	}
}

func TestWhatLeftEveryListIsCleared(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.start()
		r.list("plc", 1, 3)
		r.list("radio", 3, 4)
		pass(time.Second)
		r.list("plc", 1, 1)
		pass(time.Second)
		equal(t, "one left and one moved", r.topics(), "devices/plc devices/radio state/1/1 state/3/1 state/4/1")

		r.SetDevices(wan.DeviceList{Module: "plc", Devices: []wan.Device{{Address: 1, Endpoints: []wan.Endpoint{{Endpoint: 2}}}}})
		r.SetModules([]string{"plc"})
		pass(time.Second)
		equal(t, "an endpoint and a module left", r.topics(), "devices/plc state/1/2")
		equal(t, "keys", strings.Join(r.cfg.Store.Keys(""), " "), "mqtt/list/plc")
	})
}

func TestClearingSurvivesBeingOfflineAndRestarts(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.start()
		r.list("plc", 1, 3)
		r.list("radio", 4, 4)
		pass(time.Second)
		r.broker.SetMode(mqttsim.Down)
		pass(time.Second)
		r.list("plc", 1, 2)
		r.cfg.Modules = []string{"plc"}
		for range 2 {
			r.stop()
			r.start()
		}
		r.broker.SetMode(mqttsim.Up)
		pass(time.Minute)
		equal(t, "before the module is heard from", r.topics(), "devices/plc state/1/1 state/2/1")
		r.list("plc", 2, 2)
		pass(time.Second)
		equal(t, "after", r.topics(), "devices/plc state/2/1")
	})
}

func TestAListThatKeepsChangingOfflineDoesNotPileUp(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.broker.SetMode(mqttsim.Down)
		r.start()
		for a := range tables.Address(1000) {
			r.list("plc", a+1, a+1)
		}
		equal(t, "backlog", r.Status().States, 3)
		equal(t, "keys", len(r.cfg.Store.Keys("")), 1)
	})
}

func TestAListThatTheBrokerWillNotTakeDoesNotBlockTheRest(t *testing.T) {
	simulate(t, func(t *testing.T, r *rig) {
		r.broker.Reject = func(topic string) bool { return topic == root+"devices/plc" }
		r.broker.Latency = time.Millisecond
		r.start()
		r.list("plc", 1, 2)
		pass(5 * time.Minute)
		equal(t, "topics", r.topics(), "state/1/1 state/2/1")
		contains(t, r.logged(), "keeps hanging up on a device list")
	})
}
