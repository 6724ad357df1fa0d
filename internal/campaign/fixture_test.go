package campaign

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"lampgate/internal/sim/mqttsim"
	"lampgate/internal/store"
)

// A fixture is the database of a cabinet that lost its power with a backlog.
// There is one for each format. None may be changed once it is released, and
// every later release must carry on from each.
var writeFixture = flag.Bool("write-fixture", false, "write the fixture of the present format, if there is none")

func fixture(format int) string { return fmt.Sprintf("testdata/format-%d.db", format) }

const (
	fixtureToggle   = `{"id":"before the cut","attrs":{"SWITCH":"toggle"}}`
	fixtureOverride = 7
	fixtureAlarms   = 3
	fixtureAge      = 12 * time.Minute
)

func TestThePresentFormatHasAFixture(t *testing.T) {
	if _, err := os.Stat(fixture(store.Format)); err == nil {
		return
	} else if !*writeFixture {
		t.Fatal("run this test with -write-fixture")
	}
	simulate(t, 1, usual, func(b *box) {
		b.boot()
		b.sleep(fixtureAge - 3*time.Minute)
		b.door.SetOpen(true)
		b.publish(root+"set/"+b.street[0].Address().String()+"/1", fmt.Sprintf(`{"attrs":{"LEVEL":%d},"for":"24h"}`, fixtureOverride))
		b.publish(root+"set/"+b.relay.Address().String()+"/1", fixtureToggle)
		b.publish(root+"set/gateway/programs", fmt.Sprintf(`{"groups":[{"name":"street","devices":["%v","%v"]},{"name":"東區","devices":["%v"]}]}`,
			b.street[0].Address(), b.street[1].Address(), b.spare.Address()))
		b.sleep(10 * time.Second)
		b.setUplink(mqttsim.Down)
		for range fixtureAlarms {
			b.motion.Trigger()
		}
		b.sleep(3*time.Minute - 10*time.Second)
		b.kill()
		data, err := os.ReadFile(b.database())
		b.must(err)
		b.must(os.WriteFile(fixture(store.Format), data, 0o644))
	})
}

func TestAGatewayCarriesOnFromEveryFixture(t *testing.T) {
	for format := 1; format <= store.Format; format++ {
		simulate(t, 1, usual, func(b *box) {
			data, err := os.ReadFile(fixture(format))
			b.must(err)
			b.must(os.MkdirAll(filepath.Dir(b.database()), 0o750))
			b.must(os.WriteFile(b.database(), data, 0o600))
			b.broker.OnMessage = nil // the ledger never saw the cabinet that wrote it
			b.plc.Remove(b.submeter)
			b.sleep(fixtureAge + time.Minute)
			b.boot()
			b.sleep(time.Minute)
			b.publish(root+"set/"+b.relay.Address().String()+"/1", fixtureToggle)
			b.publish(root+"set/group/東區", `{"attrs":{"LEVEL":1}}`)
			b.sleep(8 * time.Minute)
			b.checkCarriedOn()
		})
	}
}

func (b *box) checkCarriedOn() {
	count := func(topic string, parts ...string) (n int) {
		for _, m := range b.broker.Messages(root + topic) {
			if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(string(m.Payload), part) }) {
				n++
			}
		}
		return n
	}
	b.mu.Lock()
	stored := slices.DeleteFunc(slices.Clone(b.snapshots.times), func(t time.Time) bool { return t.After(evening.Add(fixtureAge)) })
	b.mu.Unlock()
	epoch := `"epoch":"` + b.gateway.Store().Epoch() + `"`
	for what, ok := range map[string]bool{
		"a sound store":       b.gateway.Store().Health().OK(),
		"the stored alarms":   count("event", `"device":"00000000000000D2"`, `"COUNT"`) == fixtureAlarms,
		"the stored readings": count("reading", `"time":"2026-06-21T11:08:00`, `"V":220`) == 4,
		"the numbering":       count("event") == count("event", epoch) && count("event", `"seq":1,`) == 0,
		// These modules are new, which only a stored position can tell.
		"the position in the event list": count("event", `"module":"radio"`, `"RESTARTED":true`) == 1,
		"the DREAMS snapshots":           len(stored) >= 2,
		"the override":                   b.street[0].Level() == fixtureOverride,
		"the open fault":                 count("event", `"FAULT":"cabinetDoorOpen"`, `"ID":1,`, `"STATE":"end"`) == 1,
		"the toggle's answer":            count("reply", `"GSET.CNF","id":"before the cut"`) == 1 && b.relay.Counts().Toggles == 0,
		"the server's groups":            count("reply", `"group":"東區","ok":1`) == 1,
		"the topics to clear":            len(b.broker.Messages(root+"state/00000000000000A2/1")) == 1,
	} {
		if !ok {
			b.t.Errorf("the gateway has lost %s", what)
		}
	}
}
