package gateway

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"lampgate/internal/config"
	"lampgate/internal/sim/mqttsim"
	"lampgate/wan"
)

func TestAnOverrideLastsUntilTheNextStep(t *testing.T) {
	onAvenue(t, "1 22:55:00", avenueProgram, nil, func(a *avenue) {
		reply := a.answers(0, "set/dimmer/1", `"attrs":{"level":30}`)
		if want := `{"overridden":1,"until":"2026-06-01T23:00:00+08:00"}`; string(reply.Document) != want {
			t.Errorf("the reply adds %s", reply.Document)
		}
		a.says(a.dimmer, "30 override 1T23:00:00")
		a.restart(a.dimmer.PowerCycle)
		a.until("1 22:59:58")
		a.levels("after a restart and a power cut", "30 100 90 90")
		a.until("1 23:00:00")
		a.levels("at the next step", "60 100 60 60")
		a.says(a.dimmer, "60 program")

		a.answers(0, "set/dimmer/1", `"attrs":{"LEVEL":30}`)
		a.restart(func() { a.clock.Step(june("2 20:00:00")) })
		a.levels("when the step has passed meanwhile", "90 100 90 90")
		if keys := a.store.Keys("lighting/"); len(keys) != 0 {
			t.Errorf("%q are still stored", keys)
		}
	})
}

func TestAnOverrideForATimeOutlastsStepsAndClockSteps(t *testing.T) {
	onAvenue(t, "1 22:59:00", avenueProgram, nil, func(a *avenue) {
		a.answers(0, "set/group/street", `"attrs":{"LEVEL":30},"for":"5m"`)
		a.until("1 23:01:00")
		a.restart(nil)
		a.levels("past a step and a restart", "30 100 30 60")
		a.until("1 23:04:06")
		a.levels("when its time is up", "60 100 60 60")

		a.answers(0, "set/dimmer/1", `"attrs":{"LEVEL":30},"for":"2m"`)
		a.jump("2 02:00:00")
		a.says(a.dimmer, "30 override 2T02:01:59")
		a.until("2 02:02:00")
		a.levels("two minutes later", "60 100 60 60")
	})
}

func TestOverridesEndWithoutAClock(t *testing.T) {
	const quiet = "[poll]\nevents = '1h'\nstate = '6h'\n"
	onAvenue(t, "unset", avenueProgram+quiet, func(a *avenue, _ *Options) { a.plc.Remove(a.eye, a.pir) }, func(a *avenue) {
		a.answers(0, "set/dimmer/1", `"attrs":{"LEVEL":0}`)
		a.answers(0, "set/rgb/1", `"attrs":{"TARGET":0},"for":"1m"`)
		a.says(a.dimmer, "0 override")
		a.broker.SetMode(mqttsim.Down)
		time.Sleep(7*time.Hour + time.Minute)
		a.restart(nil)
		a.levels("after seven hours and a restart", "0 100 90 90")
		time.Sleep(5*time.Hour + time.Minute)
		a.levels("after twelve", "90 100 90 90")
	})
	onAvenue(t, "unset", avenueProgram, nil, func(a *avenue) {
		a.answers(0, "set/dimmer/1", `"attrs":{"LEVEL":10}`)
		a.jump("1 20:00:00")
		a.says(a.dimmer, "10 override 1T23:00:00")
	})
	onAvenue(t, "30 20:00:00", avenueProgram, nil, func(a *avenue) {
		a.answers(0, "set/dimmer/1", `"attrs":{"LEVEL":10}`)
		a.jump("1 22:00:00")
		a.says(a.dimmer, "10 override 1T23:00:00")
	})
}

func TestAnOverrideFollowsAStepThatTheSensorMoves(t *testing.T) {
	onAvenue(t, "1 18:38:00", avenueProgram+eyeRule, lux(200), func(a *avenue) {
		a.answers(0, "set/dimmer/1", `"attrs":{"LEVEL":10}`)
		a.until("1 18:42:00")
		a.levels("while the step is held back", "10 0 0 0")
		a.eye.SetLux(5)
		time.Sleep(85 * time.Second)
		a.levels("when it is taken", "90 100 90 90")
	})
}

func TestAnOverrideKeepsWhatWasSet(t *testing.T) {
	onAvenue(t, "1 13:00:00", avenueProgram, nil, func(a *avenue) {
		for _, c := range [][3]string{
			{"set/both/1", `"attrs":{"LEVEL":40}`, "0 0 40 0"}, // closes the switch
			{"set/both/2", `"attrs":{"SWITCH":"toggle"}`, "0 0 0 0"},
			{"set/both/2", `"attrs":{"SWITCH":"toggle"}`, "0 0 40 0"},
			{"set/both/1", `"resume":true`, "0 0 0 0"},
			{"set/group/street", `"attrs":{"SWITCH":"on"}`, "0 100 90 0"}, // raises the dimmer
			{"set/rgb/1", `"attrs":{"LEVEL.3":60}`, "0 100 90 20"},
			{"set/rgb/1", `"attrs":{"LEVEL.1":30}`, "0 100 90 30"},
			{"set/group/street", `"attrs":{"TARGET":55}`, "55 100 55 55"},
			{"set/group/all", `"resume":true`, "0 0 0 0"},
		} {
			a.answers(0, c[0], c[1])
			a.levels(c[1], c[2])
			a.restart(func() { a.cab.SetSupply(false); a.cab.SetSupply(true) })
			a.levels(c[1]+" and a power cut", c[2])
		}
		if n := a.both.Counts().Toggles; n != 2 {
			t.Errorf("%d toggles", n)
		}
	})
}

func TestSetsCountInTheOrderOfTheirArrival(t *testing.T) {
	onAvenue(t, "1 13:00:00", avenueProgram, nil, func(a *avenue) {
		a.relay.SetLatency(3 * time.Second) // the group's reply comes last
		a.broker.Publish("lighting/cab/set/group/street", `{"attrs":{"TARGET":20}}`)
		a.broker.Publish("lighting/cab/set/rgb/1", `{"resume":true}`)
		a.answers(0, "set/dimmer/1", `"attrs":{"LEVEL":70}`)
		time.Sleep(10 * time.Second)
		a.levels("in the end", "70 100 20 0")
	})
}

func TestASetThatFailsIsNoOverride(t *testing.T) {
	onAvenue(t, "1 20:00:00", avenueProgram, nil, func(a *avenue) {
		a.dimmer.SetDead(true)
		a.answers(wan.CodeNoAnswer, "set/dimmer/1", `"attrs":{"LEVEL":30}`)
		a.answers(wan.CodeNoAnswer, "set/dimmer/1", `"attrs":{"TARGET":30}`)
		before := a.writes()
		a.answers(wan.CodeBadValue, "set/both/1", `"attrs":{"LEVEL":101}`)
		a.answers(wan.CodeBadValue, "set/group/street", `"attrs":{"LEVEL":-1}`)
		a.answers(wan.CodeBadValue, "set/both/1", `"attrs":{"TARGET":1,"LEVEL":1}`)
		a.answers(wan.CodeBadValue, "set/eye/1", `"attrs":{"TARGET":1}`)
		a.answers(wan.CodeNoDevice, "set/00000000000000EE/1", `"attrs":{"TARGET":1}`)
		a.answers(wan.CodeNoDevice, "set/00000000000000EE/1", `"resume":true`)
		a.answers(wan.CodeNoGroup, "set/group/park", `"resume":true`)
		a.answers(wan.CodeUnsupported, "set/free/1", `"attrs":{"LEVEL":1},"for":"1h"`)
		a.answers(wan.CodeUnsupported, "set/free/1", `"resume":true`)
		if keys := a.store.Keys("lighting/"); len(keys) != 0 || a.writes() != before {
			t.Errorf("%d writes, and %q stored", a.writes()-before, keys)
		}

		reply := a.answers(wan.CodeGroupFailed, "set/group/street", `"attrs":{"LEVEL":30}`)
		if !strings.Contains(string(reply.Document), `"overridden":1,`) {
			t.Errorf("the reply adds %s", reply.Document)
		}
		a.dimmer.SetDead(false)
		time.Sleep(2 * time.Minute)
		a.levels("after a group set that missed a lamp", "90 100 30 90")

		if reply := a.answers(0, "set/free/0", `"attrs":{"TARGET":45}`); reply.Document != nil || a.free.Level() != 45 {
			t.Errorf("a lamp with no program: %s, level %g", reply.Document, a.free.Level())
		}
	})
}

const serverProgram = `"programs":[{"group":"street","steps":[{"at":"19:00","level":25},{"at":"04:00","level":0}]}]`

func TestLightingOutlivesTheDisk(t *testing.T) {
	var broken atomic.Bool
	withBadDisk := func(_ *avenue, opts *Options) {
		opts.Store.Fault = func() error { return map[bool]error{true: errors.New("read-only file system")}[broken.Load()] }
	}
	onAvenue(t, "1 22:58:00", avenueProgram, withBadDisk, func(a *avenue) {
		broken.Store(true)
		if reply := a.answers(0, "set/dimmer/1", `"attrs":{"LEVEL":30}`); !strings.Contains(string(reply.Document), `"stored":false`) {
			t.Errorf("the reply adds %s", reply.Document)
		}
		a.answers(wan.CodeNotStored, "set/gateway/programs", serverProgram)
		a.levels("with an override in memory", "30 100 90 90")
		a.until("1 23:00:00")
		a.levels("at the next step", "60 100 60 60")
		broken.Store(false)
		time.Sleep(time.Minute)
		a.restart(nil)
		a.levels("the refused programs stay refused", "60 100 60 60")
	})
}

func TestTheServerReplacesProgramsAndGroups(t *testing.T) {
	onAvenue(t, "1 20:00:00", avenueProgram, nil, func(a *avenue) {
		reply := a.answers(wan.CodeBadValue, "set/gateway/programs", `"groups":[{"name":"park","devices":["pole-9"]}]`)
		if want := `{"faults":["groups[0].devices[0]: \"pole-9\" is neither a device's name nor an address of 16 hex digits",` +
			`"programs[0].group: there is no group \"street\""]}`; string(reply.Document) != want {
			t.Errorf("the refusal adds %s", reply.Document)
		}
		a.answers(wan.CodeMalformed, "set/gateway/programs", `"programs":null`)
		a.answers(wan.CodeNoGroup, "set/group/park", `"attrs":{"LEVEL":1}`)
		a.levels("after bad sets", "90 100 90 90")

		a.answers(0, "set/rgb/1", `"attrs":{"TARGET":5}`)
		a.answers(0, "set/gateway/programs", serverProgram)
		a.levels("with the server's program", "25 100 25 5")
		a.says(a.rgb, "5 override 2T04:00:00")
		a.answers(0, "set/gateway/programs", `"groups":[{"name":"street","devices":["dimmer","free"]},{"name":"park","devices":["rgb"]}]`)
		a.says(a.rgb, "null")
		a.restart(a.dimmer.PowerCycle)
		a.reloaders = slices.Insert(a.reloaders, 0, func(*config.Config) {
			if members := a.roster.Groups()["street"]; len(members) != 2 {
				t.Errorf("a group set during a reload would go to %v", members)
			}
		})
		a.Reload(a.parse(a.wiring))
		a.answers(0, "set/group/park", `"attrs":{"TARGET":7}`)
		if a.levels("after a restart and a reload", "25 100 25 7"); a.free.Level() != 25 {
			t.Error("the group's new member does not follow it")
		}
		want := `{"from_server":["groups","programs"],"groups":[{"name":"street","devices":["0000000000000001","0000000000000005"]},` +
			`{"name":"park","devices":["0000000000000004"]}],"light_sensors":[],"motion":[],` + serverProgram + `}`
		if got := a.answers(0, "get/gateway/programs", "").Document; string(got) != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
		a.answers(0, "set/gateway/programs", `"reset":true`)
		a.restart(nil)
		a.levels("after a reset", "90 100 90 90")
	})
}

func TestTheLaterOfWiringAndServerWins(t *testing.T) {
	onAvenue(t, "1 20:00:00", avenueProgram, nil, func(a *avenue) {
		rewired := func(want string) {
			t.Helper()
			var got []string
			for _, e := range a.take("event") {
				if sections, ok := e.Attrs["REWIRED"]; ok {
					got = append(got, sections.String())
				}
			}
			if fmt.Sprint(got) != want {
				t.Errorf("REWIRED %s, want %s", got, want)
			}
		}
		edit := func(old, with string) { a.wiring = strings.Replace(a.wiring, old, with, 1) }

		a.answers(0, "set/gateway/programs", serverProgram)
		edit(`["dimmer", `, `["free", "dimmer", `)
		a.Reload(a.parse(a.wiring))
		if a.levels("after an edit of the groups", "25 100 25 25"); a.free.Level() != 25 {
			t.Error("the edit of the groups was not taken")
		}
		rewired("[]")

		a.restart(func() { edit("level = 90", "level = 80") })
		a.levels("after an edit of the programs", "80 100 80 80")
		a.restart(func() { edit("level = 80", "level = 90") })
		a.levels("and after undoing it", "90 100 90 90")
		rewired(`[["programs"]]`)

		a.answers(0, "set/gateway/programs", `"motion":[{"group":"street","sensors":["pir"]}]`)
		a.wiring = strings.ReplaceAll(a.wiring, `"street"`, `"avenue"`)
		a.Reload(a.parse(a.wiring))
		a.levels("when the server's rule has lost its group", "90 100 90 90")
		rewired(`[["motion"]]`)
	})
}
