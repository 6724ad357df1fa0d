package dreams_test

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"lampgate/internal/sim/master"
	"lampgate/wan/dreams"
)

// certify returns the items that did not pass. The person at the site leaves out one action.
func (r *rig) certify(c master.Certification, omit master.Action) (items int, others []string) {
	r.Helper()
	r.cfg.ReportEvery = c.ReportEvery
	r.run()
	time.Sleep(5 * time.Second)
	c.Outstation, c.Profile = 4, string(r.cfg.Sites[0].Profile)
	c.Dial = func(ctx context.Context) (net.Conn, error) { return r.listener.Dial(ctx) }
	if omit != "all" {
		c.Ask = func(_ context.Context, a master.Action) error {
			switch a {
			case omit:
			case master.ChangePower:
				r.put(at(meter), values{"W": 9000})
			case master.Restart:
				r.run()
			case master.MeterOff, master.MeterOn:
				r.kill(at(meter), a == master.MeterOff)
			}
			return nil
		}
	}
	err := c.Run(r.Context(), func(result master.Result) {
		items++
		if errors.Is(result.Err, master.ErrSkipped) {
			others = append(others, "skip "+result.Item)
		} else if result.Err != nil {
			others = append(others, "fail "+result.Item+": "+result.Err.Error())
		}
	})
	if err != nil {
		r.Fatal(err)
	}
	return items, others
}

func TestTheCertificationListPasses(t *testing.T) {
	withRig(t, solar(), func(r *rig) {
		if items, others := r.certify(master.Certification{Inverters: 3}, ""); items != 16 || others != nil {
			r.Errorf("of %d items: %q", items, others)
		}
	})
	for _, site := range []dreams.Site{{Profile: dreams.Storage, Meter: at(meter)}, microgrid()} {
		withRig(t, site, func(r *rig) {
			if items, others := r.certify(master.Certification{ReportEvery: 10 * time.Second}, ""); items != 9 || others != nil {
				r.Errorf("%s, of %d items: %q", site.Profile, items, others)
			}
		})
	}
}

// mangling changes the records that go into one of a site's queues.
type mangling struct {
	dreams.Store
	queue  string
	mangle func(record []byte) []byte
}

type mangledQueue struct {
	dreams.Queue
	mangle func([]byte) []byte
}

func (m mangling) Queue(name string, limit int, expendable bool) dreams.Queue {
	if q := m.Store.Queue(name, limit, expendable); !strings.HasSuffix(name, m.queue) {
		return q
	}
	return mangledQueue{m.Store.Queue(name, limit, expendable), m.mangle}
}

func (q mangledQueue) Add(record []byte) {
	if record = q.mangle(record); record != nil {
		q.Queue.Add(record)
	}
}

func TestTheCertificationListFindsFaults(t *testing.T) {
	const energyEvent = "\x20\x06\x28\x01\x00\x0B\x00\x01\x00\x00\x00\x00\x00\x00\xF0\x3F"
	for name, tc := range map[string]struct {
		spoil func(*rig)
		omit  master.Action
		want  []string // the start of each item that does not pass
	}{
		"a dead inverter": {
			spoil: func(r *rig) { r.kill(at(inverter+2), true) }, want: slices.Repeat([]string{"fail AO"}, 7),
		},
		"another dead band": {
			spoil: func(r *rig) { r.store.Put("dreams/4/renewable/settings", []byte(`{"commanded":{"AO15":51}}`)) },
			want:  []string{"fail default dead bands: AI 30 is 51, not 50"},
		},
		"a point that did not move": {
			spoil: func(r *rig) {
				r.store = mangling{r.store, "events", func(record []byte) []byte { return append(record, energyEvent...) }}
			},
			want: []string{"fail dead band event"},
		},
		"two snapshots in a fragment": {
			spoil: func(r *rig) {
				r.store = mangling{r.store, "snapshots", func(record []byte) []byte { return slices.Repeat(record, 2) }}
			},
			want: []string{"fail every snapshot", "fail a snapshot after a restart: its fragment has 64 points"},
		},
		"lost snapshots": {
			spoil: func(r *rig) { r.store = mangling{r.store, "snapshots", func([]byte) []byte { return nil }} },
			want:  []string{"fail every snapshot", "fail a snapshot after a restart: none came"},
		},
		"no event":              {omit: master.ChangePower, want: []string{"fail dead band event"}},
		"no restart":            {omit: master.Restart, want: []string{"fail a snapshot after a restart: the restart bit"}},
		"records while off":     {omit: master.MeterOff, want: []string{"fail no newly stamped record"}},
		"nobody is at the site": {omit: "all", want: []string{"skip dead band event", "skip a snapshot after", "skip no newly"}},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, solar(), func(r *rig) {
				if tc.spoil != nil {
					tc.spoil(r)
				}
				_, got := r.certify(master.Certification{Inverters: 3, ReportEvery: 5 * time.Second}, tc.omit)
				if !slices.EqualFunc(got, tc.want, strings.HasPrefix) {
					r.Errorf("\n got %q\nwant %q", got, tc.want)
				}
			})
		})
	}
}
