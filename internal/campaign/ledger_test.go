package campaign

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"lampgate/internal/sim"
	"lampgate/tables"
)

// honest is a minute of a gateway that does nothing wrong. Each line is the
// second, what happened, and its details.
const honest = `
00 read 220.5
01 snapshot 0
01 reading {"time":"T:01Z","epoch":"E","seq":1,"device":"A1","endpoint":1,"attrs":{"V":220.5}}
02 raise 1
03 raise 2
04 event {"time":"T:04Z","epoch":"E","seq":1,"device":"A1","endpoint":2,"cluster":152,"attrs":{"COUNT":1}}
05 event {"time":"T:04Z","epoch":"E","seq":2,"device":"A1","endpoint":2,"cluster":152,"attrs":{"COUNT":2}}
06 event {"time":"T:04Z","epoch":"E","seq":2,"device":"A1","endpoint":2,"cluster":152,"attrs":{"COUNT":2}}
10 get a
11 read 221
12 reply {"id":"a","attrs":{"V":221}}
13 state/A1/1 {"time":"T:11Z","device":"A1","endpoint":1,"attrs":{"V":221}}
20 toggle b
21 reply {"id":"b"}
22 toggle b
23 reply {"id":"b"}
24 ran 1
30 set c
31 read 222
32 reply {"id":"c"}
33 state/A1/1 {"time":"T:31Z","device":"A1","endpoint":1,"attrs":{"V":222}}
40 invalid d
41 reply {"id":"d","code":6}
45 snapshot 31
50 lamp 60
`

func auditScript(t *testing.T, script string) Report {
	t.Helper()
	now := evening.Add(-time.Second)
	l, meter := NewLedger(func() time.Time { return now }), endpoint{0xA1, 1}
	l.expectReadings(meter, time.Minute)
	l.expectSnapshots(time.Minute)
	volts := func(v float64) tables.Attrs { return tables.Attrs{"V": tables.Number(v)} }
	requests := map[string]*request{"a": {}, "b": {}, "c": {set: volts(222)}, "d": {invalid: true}}
	script = strings.NewReplacer(`"T:`, `"2026-06-21T10:57:`, `"A1"`, `"00000000000000A1"`).Replace(script)
	for line := range strings.Lines(strings.TrimSpace(script)) {
		var second, n float64
		var what, details string
		if _, err := fmt.Sscan(line, &second, &what, &details); err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		_, _ = fmt.Sscan(details, &n)
		now = evening.Add(time.Duration(second) * time.Second)
		switch what {
		case "skip":
		case "read":
			l.witness(sim.Access{Kind: sim.Read, Device: 0xA1, Endpoint: 1, Attrs: tables.Attrs{"V": tables.Number(n), "V.R": tables.Number(100)}})
		case "raise":
			l.witness(sim.Access{Kind: sim.Raised, Device: 0xA1, Endpoint: 2, Attrs: tables.Attrs{"COUNT": tables.Number(n)}})
		case "get", "set", "toggle", "invalid":
			r := requests[details]
			r.id, r.at = details, meter
			l.send(r)
		case "ran":
			l.ran(requests["b"], int(n))
		case "snapshot":
			l.receiveSnapshot(meter, evening.Add(time.Duration(n)*time.Second), 173.21)
		case "lamp":
			l.sight(1, n, 60)
		default:
			l.Receive(what, []byte(details))
		}
	}
	return l.audit(now, map[endpoint]tables.Attrs{meter: volts(222)})
}

func TestTheLedgerFindsEachKindOfWrong(t *testing.T) {
	if err := auditScript(t, honest).Err(); err != nil {
		t.Fatalf("an honest gateway: %v", err)
	}
	for _, c := range []struct {
		says  string
		edits []string // old and new
	}{
		{"the reading of 00000000000000A1/1 for 2026-06-21T10:57:00Z is missing", []string{"01 reading", "01 skip"}},
		{"1 alarms were lost and 0 reported", []string{"05 event", "05 skip", "06 event", "06 skip"}},
		{"a gap: event 3 came after 1", []string{`"seq":2`, `"seq":3`}},
		{"out of order: event 1 came after 2", []string{`"seq":1,"device":"A1","endpoint":2`, `"seq":2,"device":"A1","endpoint":2`, `"seq":2`, `"seq":1`}},
		{"an alarm was overtaken", []string{`"COUNT":1`, `"COUNT":2`, `"COUNT":2`, `"COUNT":1`}},
		{"an alarm was stored twice", []string{`06 event {"time":"T:04Z","epoch":"E","seq":2`, `06 event {"time":"T:04Z","epoch":"E","seq":3`}},
		{"two different records are event 1", []string{`"seq":2`, `"seq":1`}},
		{"the epoch changed for no reason", []string{`"E","seq":2`, `"F","seq":2`}},
		{"no device raised", []string{"03 raise", "03 skip"}},
		{"an alarm has a wrong time", []string{"T:04Z", "1970-01-01T00:00:04Z"}},
		{"a reading has a wrong time", []string{"T:01Z", "T:59Z"}},
		{"is marked, though", []string{`"T:01Z"`, `"T:01Z","time_unsure":true`}},
		{"no device held the reading V = 220.4", []string{`"V":220.5`, `"V":220.4`}},
		{"no device held the reading V = null", []string{`"V":220.5`, `"V":null`}},
		{"no device held the state V = 221", []string{`"T:11Z","device":"A1","endpoint":1`, `"T:11Z","device":"A1","endpoint":9`}},
		{"is stale", []string{"33 state", "33 skip"}},
		{"is unreadable", []string{`"T:11Z"`, `"soon"`}},
		{"was not read as V = 220.5", []string{`"a","attrs":{"V":221}`, `"a","attrs":{"V":220.5}`}},
		{"never got V = 222", []string{"31 read", "31 skip"}},
		{"request a to 00000000000000A1/1 at 2026-06-21T10:57:10Z has 0 of 1 replies", []string{"12 reply", "12 skip"}},
		{"too many replies", []string{"22 toggle", "22 skip"}},
		{"nobody asked", []string{"10 get", "10 skip"}},
		{"not the first answer", []string{`23 reply {"id":"b"`, `23 reply {"id":"b","code":2`}},
		{"ran 2 times", []string{"ran 1", "ran 2"}},
		{"confirmed and never ran", []string{"ran 1", "ran 0"}},
		{"refused and ran", []string{`{"id":"b"}`, `{"id":"b","code":66}`}},
		{"a bad request was confirmed", []string{`,"code":6`, ""}},
		{"the snapshot for 2026-06-21T10:57:00Z is missing", []string{" snapshot", " skip"}},
		{"out of order: the snapshot", []string{"snapshot 0", "snapshot 2", "snapshot 31", "snapshot 1"}},
		{"did not hold the 173.21 V", []string{"snapshot 31", "snapshot 900"}},
		{"its program says 60", []string{"lamp 60", "lamp 0"}},
	} {
		err := auditScript(t, strings.NewReplacer(c.edits...).Replace(honest)).Err()
		if err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("with %q the ledger should say %q, and says: %v", c.edits, c.says, err)
		}
	}
}

// With a gateway that forgets, the scenes must fail, or they prove nothing.
func TestAPowerCutThatWipesTheDiskIsCaught(t *testing.T) {
	simulate(t, *seed, usual, func(b *box) {
		b.start()
		b.sleep(time.Minute)
		b.awaitToggle()
		b.powerCycle(func() {
			b.must(os.Remove(b.database()))
			b.door.Trigger()
		})
		found := fmt.Sprint(b.finish().Err())
		for _, want := range []string{"ran 2 times", "alarms were lost", "the epoch changed"} {
			if !strings.Contains(found, want) {
				t.Errorf("%q is not among the findings:\n%s", want, found)
			}
		}
	})
}
