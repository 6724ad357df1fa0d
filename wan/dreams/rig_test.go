package dreams_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/devices"
	"lampgate/internal/clock"
	"lampgate/internal/dreamstore"
	"lampgate/internal/sim/line"
	"lampgate/internal/sim/master"
	"lampgate/internal/store"
	"lampgate/tables"
	"lampgate/wan/dnp3"
	"lampgate/wan/dreams"
)

// The devices of a rig. Each has endpoint 1.
const (
	meter tables.Address = 0xA1 + iota
	sensor
	ems
	inverter // and those after it
)

func at(device tables.Address) devices.Ref { return devices.Ref{Device: device, Endpoint: 1} }

func attr(device tables.Address, name string) dreams.Attribute {
	return dreams.Attribute{Ref: at(device), Name: name}
}

func from(attributes ...dreams.Attribute) dreams.Binding { return dreams.Binding{Sum: attributes} }

func point(text string) dreams.Point {
	p, err := dreams.ParsePoint(text)
	if err != nil {
		panic(err)
	}
	return p
}

type values = map[string]float64

// start is half a second after 12:01 in Taipei.
var start = time.Date(2026, 6, 1, 4, 1, 0, 5e8, time.UTC)

// A rig is a bridge on a fake clock, with site 4 and its master.
type rig struct {
	*testing.T
	*field
	cfg      dreams.Config
	clock    *clock.Clock
	store    dreams.Store
	bridge   *dreams.Bridge
	listener *line.Listener
	stop     func()
	master   *master.Master
	trace    func(sent bool, frames []byte)

	heard   sync.Mutex
	records []master.Record
	reports []dreams.Report
}

// withRig has a three-phase meter, a sensor, a microgrid's controller and three
// inverters. The site is yet to be started, so that a test can change them.
func withRig(t *testing.T, site dreams.Site, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		site.Address, site.Master = 4, 3
		r := &rig{
			T: t, cfg: dreams.Config{Sites: []dreams.Site{site}}, clock: clock.At(start), store: dreamstore.New(store.Memory()),
			field: &field{states: map[devices.Ref]devices.State{}, dead: map[devices.Ref]bool{}, latency: 10 * time.Millisecond},
			stop:  func() {},
		}
		r.add(at(meter), tables.ThreePhaseMeter, values{
			"A.R": 10.1, "A.S": 10.2, "A.T": 10.3, "V.R": 220, "V.S": 221, "V.T": 222, "V": 221, "A": 10.2,
			"W": 6000, "VAR": 2000, "PF": 95, "HZ": 60, "KWH": 123456.78, "KVARH": 4000.4,
		})
		r.add(at(sensor), tables.Named, values{"SUN": 812})
		r.add(at(ems), tables.Named, values{"STATE": 0, "MODE": 1, "P": 0, "Q": 0, "REMOTE": 0})
		r.addInverters(3)
		defer func() { r.hangUp(); r.stop() }()
		test(r)
	})
}

// withSite starts after the first snapshot has been taken.
func withSite(t *testing.T, site dreams.Site, test func(*rig)) {
	t.Helper()
	withRig(t, site, func(r *rig) {
		r.begin()
		test(r)
	})
}

func (r *rig) addInverters(n int) {
	for _, ref := range inverters(n) {
		r.add(ref, tables.Named, values{"PF.SET": 98, "P.LIMIT": 70, "VPSET": 107, "AUTONOMY": 1, "W": 2000})
	}
}

func inverters(n int) (refs []devices.Ref) {
	for i := range tables.Address(n) {
		refs = append(refs, at(inverter+i))
	}
	return refs
}

func solar() dreams.Site {
	return dreams.Site{Profile: dreams.Renewable, Meter: devices.Ref{Device: meter}, Inverters: inverters(3)}
}

// begin runs the bridge, connects, and returns the first snapshot.
func (r *rig) begin() master.Record {
	r.Helper()
	r.run()
	r.connect()
	time.Sleep(5 * time.Second)
	return r.snapshot()
}

func (r *rig) run() {
	r.Helper()
	r.stop()
	bridge, err := dreams.New(r.cfg, dreams.Options{Field: r.field, Store: r.store, Clock: r.clock, Report: func(report dreams.Report) {
		r.heard.Lock()
		defer r.heard.Unlock()
		r.reports = append(r.reports, report)
	}})
	if err != nil {
		r.Fatal(err)
	}
	l := line.Listen()
	ctx, cancel := context.WithCancel(r.Context())
	var running sync.WaitGroup
	running.Go(func() {
		if err := bridge.Run(ctx, l); err != nil {
			r.Errorf("Run: %v", err)
		}
	})
	r.bridge, r.listener, r.stop = bridge, l, func() { cancel(); running.Wait() }
}

func (r *rig) connect() {
	r.Helper()
	r.hangUp()
	conn, err := r.listener.Dial(r.Context())
	if err != nil {
		r.Fatal(err)
	}
	r.master = master.New(conn, master.Config{Trace: r.trace, Record: func(record master.Record) {
		r.heard.Lock()
		defer r.heard.Unlock()
		if record.Unsolicited {
			r.records = append(r.records, record)
		}
	}})
}

func (r *rig) hangUp() {
	if r.master != nil {
		r.master.Close()
	}
}

// take returns the unsolicited records since the last call.
func (r *rig) take() (records []master.Record) {
	synctest.Wait()
	r.heard.Lock()
	defer r.heard.Unlock()
	records, r.records = r.records, nil
	return records
}

// snapshot expects that and nothing else to have come.
func (r *rig) snapshot() master.Record {
	r.Helper()
	records := r.take()
	if len(records) != 1 || !records[0].Snapshot() {
		r.Fatalf("got %q, want one snapshot", texts(records))
	}
	return records[0]
}

// events checks the records since the last call, which must all be class 2.
func (r *rig) events(want ...string) {
	r.Helper()
	records := r.take()
	if got := texts(records); !slices.Equal(got, want) || slices.ContainsFunc(records, master.Record.Snapshot) {
		r.Fatalf("events\n got %q\nwant %q", got, want)
	}
}

// change changes a device, and checks the events of the next two seconds.
func (r *rig) change(device tables.Address, v values, want ...string) {
	r.Helper()
	r.put(at(device), v)
	time.Sleep(2 * time.Second)
	r.events(want...)
}

// stamps checks that snapshots, and nothing else, have come with these times in UTC.
func (r *rig) stamps(want ...string) {
	r.Helper()
	var got []string
	for _, record := range r.take() {
		if got = append(got, stampOf(record)); !record.Snapshot() {
			r.Errorf("not a snapshot: %s", text(record))
		}
	}
	if !slices.Equal(got, want) {
		r.Fatalf("snapshots\n got %v\nwant %v", got, want)
	}
}

func stampOf(record master.Record) string {
	n, _ := record.Analog(32)
	return time.Unix(int64(n), 0).UTC().Format(time.TimeOnly)
}

func (r *rig) poll() master.Record {
	r.Helper()
	records, err := r.master.Poll(r.Context(), 4, 0)
	if err != nil || len(records) != 1 {
		r.Fatalf("class 0 came in %d fragments: %v", len(records), err)
	}
	return records[0]
}

var kindOfGroup = map[uint8]string{1: "DI", 2: "DI", 10: "DO", 20: "CO", 21: "CO", 22: "CO", 30: "AI", 32: "AI", 40: "AO"}

// text shows a record as "AI0=101 AI1=102".
func text(record master.Record) string {
	words := make([]string, len(record.Points))
	for i, p := range record.Points {
		words[i] = fmt.Sprintf("%s%d=%.0f", kindOfGroup[p.Group], p.Index, p.Value)
		if p.Value != float64(int64(p.Value)) {
			words[i] += " and a fraction"
		}
	}
	return strings.Join(words, " ")
}

func texts(records []master.Record) (all []string) {
	for _, record := range records {
		all = append(all, text(record))
	}
	return all
}

// has checks some points of a record. "AI7=" means that it is left out.
func (r *rig) has(record master.Record, want string) {
	r.Helper()
	got := " " + text(record) + " "
	for word := range strings.FieldsSeq(want) {
		if absent := strings.HasSuffix(word, "="); absent && strings.Contains(got, " "+word) || !absent && !strings.Contains(got, " "+word+" ") {
			r.Errorf("want %s in:%s", word, got)
		}
	}
}

// operate sends one request by DIRECT_OPERATE, and expects one status for all of it at once.
func (r *rig) operate(want dnp3.CommandStatus, commands ...dnp3.Point) {
	r.Helper()
	began := time.Now()
	got, err := r.master.DirectOperate(r.Context(), 4, commands...)
	if err != nil || slices.Min(got) != want || slices.Max(got) != want || time.Since(began) > 0 {
		r.Fatalf("%v: got %v, %v after %v; want %v at once", commands, got, err, time.Since(began), want)
	}
}

// wrote checks the writes since the last call. Those to one device are in order.
func (r *rig) wrote(want ...string) {
	r.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	slices.SortStableFunc(r.writes, func(a, b string) int { return strings.Compare(a[:2], b[:2]) })
	if !slices.Equal(r.writes, want) {
		r.Fatalf("writes\n got %q\nwant %q", r.writes, want)
	}
	r.writes = nil
}

// reported checks the reports since the last call, each as "AO1=80 partial".
func (r *rig) reported(want ...string) []dreams.Report {
	r.Helper()
	synctest.Wait()
	r.heard.Lock()
	defer r.heard.Unlock()
	var got []string
	reports := r.reports
	for _, report := range reports {
		got = append(got, fmt.Sprintf("%v=%v %s", report.Point, report.Value, report.Result))
	}
	if r.reports = nil; !slices.Equal(got, want) {
		r.Fatalf("reports\n got %q\nwant %q", got, want)
	}
	return reports
}
