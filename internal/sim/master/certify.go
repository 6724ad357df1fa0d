package master

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"lampgate/internal/clock"
	"lampgate/wan/dnp3"
)

// An Action is something that only a person at the site, or a simulator, can do.
type Action string

// The actions, as a person is asked for them.
const (
	ChangePower Action = "Change the site's active power by more than 10 %"
	Restart     Action = "Restart the outstation"
	MeterOff    Action = "Switch the site's meter off"
	MeterOn     Action = "Switch the site's meter on again"
)

// ErrSkipped is wrapped by the result of an item that could not be tried.
var ErrSkipped = errors.New("not tried")

// A Certification runs the list that Taipower's tester goes through. It sends
// real commands to the inverters, and takes the outstation's stored records.
type Certification struct {
	Dial       func(context.Context) (net.Conn, error)
	Master     Config // its Record, Passive and Only are ignored
	Outstation uint16
	Profile    string // "renewable" if empty

	Inverters   int           // how many must obey; 1 if zero
	ReportEvery time.Duration // the outstation's period; 15 min if zero
	Offline     time.Duration // two periods and a fifteenth if zero, which is 31 min

	// Ask returns once the action has been done. An error that wraps
	// [ErrSkipped] says that nobody is there to do it, as does a nil Ask.
	Ask func(context.Context, Action) error
	// Progress, if set, hears of each long wait before it begins.
	Progress func(what string, wait time.Duration)
}

// A Result is the outcome of one item. Err is nil if it passed.
type Result struct {
	Item string
	Err  error
}

// Run calls report after each item. It fails only if the list cannot be run to its end.
func (c Certification) Run(ctx context.Context, report func(Result)) error {
	p, ok := profiles[cmp.Or(c.Profile, "renewable")]
	if !ok {
		return fmt.Errorf("there is no profile %q", c.Profile)
	}
	c.Inverters, c.ReportEvery = cmp.Or(c.Inverters, 1), cmp.Or(c.ReportEvery, 15*time.Minute)
	c.Offline = cmp.Or(c.Offline, 2*c.ReportEvery+c.ReportEvery/15)
	r := &run{Certification: c, profile: p}
	defer r.hangUp()
	if err := r.dial(ctx); err != nil {
		return err
	}
	for i, item := range r.items() {
		var err error
		if r.master == nil {
			_, err = r.reconnect(ctx)
		}
		if err == nil {
			err = item.try(ctx)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		report(Result{item.name, err})
		if i == 0 && errors.Is(err, ErrTimeout) {
			return fmt.Errorf("outstation %d does not answer master %d; check both addresses", c.Outstation, r.master.cfg.Address)
		}
		if r.master != nil && r.master.ended() {
			r.hangUp()
		}
	}
	return nil
}

// maxRecords bounds what a run remembers. A backlog of years is older than anything that an item looks at.
const maxRecords = 20_000

// A run is a certification under way.
type run struct {
	Certification
	profile
	master *Master

	mu      sync.Mutex
	records []Record // of the outstation, since the last call of forget
}

func (m *Master) ended() bool {
	select {
	case <-m.done:
		return true
	default:
		return false
	}
}

func (r *run) dial(ctx context.Context) error {
	r.hangUp()
	conn, err := r.Dial(ctx)
	if err != nil {
		return err
	}
	cfg := r.Master
	cfg.Passive, cfg.Only = false, []uint16{r.Outstation}
	cfg.Record = func(record Record) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.records = append(r.records[max(0, len(r.records)+1-maxRecords):], record)
	}
	r.master = New(conn, cfg)
	return nil
}

// returnWithin is how long an outstation or its meter may take to come back.
const returnWithin = 2 * time.Minute

// reconnect dials until the start-up succeeds.
func (r *run) reconnect(ctx context.Context) (restarted bool, err error) {
	for end := time.Now().Add(returnWithin); ; {
		if err = r.dial(ctx); err == nil {
			var now bool
			now, err = r.master.Startup(ctx, r.Outstation)
			restarted = restarted || now
		}
		if err == nil || time.Now().After(end) || !clock.Sleep(ctx, time.Second) {
			return restarted, err
		}
	}
}

func (r *run) hangUp() {
	if r.master != nil {
		r.master.Close()
		r.master = nil
	}
}

// forget returns the records so far, and starts afresh.
func (r *run) forget() (records []Record) {
	r.mu.Lock()
	defer r.mu.Unlock()
	records, r.records = r.records, nil
	return records
}

func (r *run) heard() []Record {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.records)
}

// within waits until a record since the last call of forget matches.
func (r *run) within(ctx context.Context, d time.Duration, match func(Record) bool) (Record, bool) {
	for end := time.Now().Add(d); ; {
		records := r.heard()
		if i := slices.IndexFunc(records, match); i >= 0 {
			return records[i], true
		}
		if time.Now().After(end) || !clock.Sleep(ctx, 50*time.Millisecond) {
			return Record{}, false
		}
	}
}

// wait passes time, and keeps the link alive if there is one.
func (r *run) wait(ctx context.Context, what string, d time.Duration) error {
	if r.Progress != nil {
		r.Progress(what, d)
	}
	if r.master == nil {
		clock.Sleep(ctx, d)
		return ctx.Err()
	}
	waiting, cancel := context.WithTimeout(ctx, d)
	defer cancel()
	if err := r.master.Listen(waiting, r.Outstation); waiting.Err() == nil {
		return err
	}
	return ctx.Err()
}

func (r *run) ask(ctx context.Context, a Action) error {
	if r.Ask == nil {
		return fmt.Errorf("%w: it needs somebody at the site", ErrSkipped)
	}
	return r.Ask(ctx, a)
}

// static returns the outstation's class 0 data.
func (r *run) static(ctx context.Context) (Record, error) {
	records, err := r.master.Poll(ctx, r.Outstation, 0)
	if err != nil {
		return Record{}, err
	}
	return records[len(records)-1], nil
}

// now returns the outstation's own time, since its clock may differ from ours.
func (r *run) now(ctx context.Context) (time.Time, error) {
	static, err := r.static(ctx)
	if err != nil {
		return time.Time{}, err
	}
	if stamp := r.stamp(static); !stamp.IsZero() {
		return stamp, nil
	}
	return time.Time{}, errors.New("the static data has no timestamp")
}

func (r *run) stamp(record Record) time.Time {
	if n, ok := record.Analog(r.timestamp); ok {
		return time.Unix(int64(n), 0).UTC()
	}
	return time.Time{}
}

func (r *run) set(ctx context.Context, index uint16, value float64) error {
	statuses, err := r.master.Operate(ctx, r.Outstation, AO(index, value))
	if err == nil && statuses[0] != dnp3.Success {
		err = fmt.Errorf("AO %d = %v was refused with %v", index, value, statuses[0])
	}
	return err
}

// shows waits until a poll has a value.
func (r *run) shows(ctx context.Context, index uint16, want float64) error {
	for end := time.Now().Add(resultWithin); ; {
		static, err := r.static(ctx)
		got, ok := static.Analog(index)
		switch {
		case err != nil, ok && got == want:
			return err
		case time.Now().After(end), !clock.Sleep(ctx, time.Second):
			return fmt.Errorf("AI %d is %s, not %v", index, valueText(got, ok), want)
		}
	}
}

func valueText(v float64, ok bool) string {
	if !ok {
		return "missing"
	}
	return fmt.Sprint(v)
}
