package mqtt

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"lampgate/internal/store"
	"lampgate/wan"
)

// powerCut returns a copy of a data folder as it is now.
func (r *rig) powerCut(dir string) string {
	r.t.Helper()
	copied := filepath.Join(r.t.TempDir(), "data")
	if err := os.CopyFS(copied, os.DirFS(dir)); err != nil {
		r.t.Fatal(err)
	}
	return copied
}

func (r *rig) openStore(dir string) {
	r.t.Helper()
	s, err := store.Open(dir, store.Options{NoSync: true})
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { _ = s.Close() })
	r.cfg.Store = s
}

func TestAToggleThatIsSentAgainAfterAPowerCutDoesNotRunTwice(t *testing.T) {
	for name, c := range map[string]struct {
		cutAfter time.Duration
		bootsAt  time.Time
		code     wan.Code
		starts   int
	}{
		"while it ran":          {time.Second, evening.Add(time.Minute), wan.CodeInterrupted, 1},
		"after its reply":       {time.Minute, evening.Add(9 * time.Minute), 0, 1},
		"with the clock lost":   {time.Minute, time.Unix(0, 0), 0, 1},
		"more than ten minutes": {time.Minute, evening.Add(11 * time.Minute), 0, 2},
		"long after it expired": {time.Hour, time.Unix(0, 0), 0, 2},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, r *rig) {
				r.takes = taking(5 * time.Second)
				dir := t.TempDir()
				r.openStore(dir)
				r.start()
				pass(time.Second)
				r.ask("set/p/1", toggle(1))
				pass(c.cutAfter)
				left := r.powerCut(dir)
				r.stop()
				r.broker.Take(root + "reply")

				r.clock.Step(c.bootsAt)
				r.openStore(left)
				r.start()
				pass(time.Second)
				r.ask("set/p/1", toggle(1))
				pass(time.Minute)
				replies := take[wan.Reply](r, "reply")
				if len(replies) != 1 || replies[0].Code != c.code || string(replies[0].ID) != "1" {
					t.Errorf("replies: %+v", replies)
				}
				equal(t, "started", r.starts(), c.starts)
				pass(time.Hour)
				equal(t, "keys left", len(r.cfg.Store.Keys(oncePrefix)), 0)
			})
		})
	}
}
