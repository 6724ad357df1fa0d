package campaign

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/sim"
	"lampgate/internal/sim/line"
	"lampgate/tables"
)

// badLine loses, corrupts and repeats 5% of frames each, and adds noise to as many.
var badLine = line.Faults{Loss: 0.05, Corrupt: 0.05, Repeat: 0.05, Noise: 0.05}

// recovery is the longest that a gateway may take to get over a fault.
const recovery = 3 * time.Minute

// A run is the life around one gateway: alarms go off, a server sends
// commands, and the ledger notes it all. A scene adds the faults.
type run struct {
	*Ledger
	*cabinet
	pace
	ctx     context.Context
	seed    uint64
	dice    *rand.Rand // the scene's
	began   time.Time
	publish func(topic, payload string)

	lastID  atomic.Int64
	working sync.WaitGroup
	rest    context.CancelFunc
}

func newRun(ctx context.Context, seed uint64, p pace, now func() time.Time) *run {
	r := &run{
		Ledger: NewLedger(now), cabinet: newCabinet(seed, p), pace: p,
		ctx: ctx, seed: seed, dice: rand.New(rand.NewPCG(seed, 0)), began: now(), rest: func() {},
	}
	r.Observe(r.witness)
	return r
}

func (r *run) close() {
	r.rest()
	r.working.Wait()
	r.Close()
}

func (r *run) sleep(d time.Duration) { clock.Sleep(r.ctx, d) }

// upTo returns a random time for a scene.
func (r *run) upTo(d time.Duration) time.Duration { return time.Duration(r.dice.Int64N(int64(d))) }

// await fails the run unless something comes about within the time for recovery.
func (r *run) await(what string, done func() bool) {
	deadline := time.Now().Add(recovery + 3*r.events)
	for wait := 10 * time.Millisecond; !done() && r.ctx.Err() == nil; wait = min(2*wait, r.patience/10) {
		if time.Now().After(deadline) {
			r.fail("it never came about that %s", what)
			return
		}
		r.sleep(wait)
	}
}

// awaitNews waits for the nth event of the gateway's that has that attribute, in JSON.
func (r *run) awaitNews(n int, name, value string) {
	r.await(fmt.Sprintf("the gateway reported %s %s", name, value), func() bool { return r.told(name, value) >= n })
}

// awaitControl waits until the server can reach a lamp behind each module.
func (r *run) awaitControl() {
	for _, lamp := range r.street {
		r.await("the server could read "+lamp.Address().String(), func() bool {
			q := r.request(lamp)
			r.ask(r.ctx, q, "get", "", r.patience/10)
			return r.confirmed(q)
		})
	}
}

func (r *run) request(d *sim.Device) *request {
	return &request{id: fmt.Sprintf("r%06d", r.lastID.Add(1)), at: endpoint{d.Address(), 1}, replied: make(chan struct{}, 1)}
}

// ask sends a request, and reports whether a reply came in time.
func (r *run) ask(ctx context.Context, q *request, verb, attrs string, patience time.Duration) bool {
	if attrs != "" {
		attrs = `,"attrs":` + attrs
	}
	r.send(q)
	r.publish(fmt.Sprint(root, verb, "/", q.at), fmt.Sprintf(`{"id":%q%s}`, q.id, attrs))
	select {
	case <-q.replied:
		return true
	case <-ctx.Done():
	case <-time.After(patience):
	}
	return false
}

// insist is ask for a server that tries again, now and then even when it has its answer.
func (r *run) insist(dice *rand.Rand, q *request, verb, attrs string) {
	for range 3 {
		if r.ask(r.ctx, q, verb, attrs, r.patience) && dice.IntN(4) > 0 {
			return
		}
	}
}

// begin starts the work, once the gateway is in control.
func (r *run) begin() {
	booting := r.excuse(dead)
	r.awaitControl()
	r.sleep(2 * r.events) // at its first contact, a gateway only notes where an event list stands
	booting()
	for _, at := range r.meters() {
		r.expectReadings(at, r.readings)
	}
	r.expectSnapshots(r.dreams)

	var work context.Context
	work, r.rest = context.WithCancel(r.ctx)
	sources := uint64(0)
	every := func(mean time.Duration, do func(*rand.Rand)) {
		sources++
		dice := rand.New(rand.NewPCG(r.seed, sources))
		r.working.Go(func() {
			for clock.Sleep(work, time.Duration(dice.Int64N(int64(2*mean)))) {
				do(dice)
			}
		})
	}
	every(r.alarm, func(*rand.Rand) { r.door.Trigger() })
	every(r.alarm, func(*rand.Rand) { r.motion.Trigger() })
	every(r.alarm, func(dice *rand.Rand) { r.SetVoltage(float64(2100+dice.IntN(200)) / 10) })
	every(r.step/4, func(*rand.Rand) { r.lookAtLamps() })
	every(r.command, func(dice *rand.Rand) { r.insist(dice, r.request(r.meter), "get", "") })
	every(r.command, r.dim)
	every(r.command, r.once(r.relay, `{"SWITCH":"toggle"}`))
	every(r.command, r.once(r.submeter, `{"CLR":1}`))
}

func (r *run) dim(dice *rand.Rand) {
	q, level := r.request(r.spare), dice.IntN(120)
	q.set, q.invalid = tables.Attrs{"LEVEL": tables.Number(float64(level))}, level > 100
	r.insist(dice, q, "set", fmt.Sprintf(`{"LEVEL":%d}`, level))
}

// once returns a source of commands that must not run twice. Whatever the
// device does is put down to the latest of them.
func (r *run) once(d *sim.Device, attrs string) func(*rand.Rand) {
	done := func() int { c := d.Counts(); return c.Toggles + c.Clears }
	return func(dice *rand.Rand) {
		q, before := r.request(d), done()
		r.insist(dice, q, "set", attrs)
		if !r.settled(q) { // it may yet be on its way to the device
			r.sleep(2 * r.timeout)
		}
		r.ran(q, done()-before)
	}
}

func (r *run) lookAtLamps() {
	now := r.now()
	if now.Sub(now.Truncate(r.step)) > lag {
		for _, lamp := range r.street {
			r.sight(lamp.Address(), lamp.Level(), r.level(now))
		}
	}
}

// unplug takes the serial port away for a while.
func (r *run) unplug(remove, restore func(), d time.Duration) {
	defer r.excuse(blind)()
	failures := r.told("EVT", "404")
	remove()
	r.awaitNews(failures+1, "EVT", "404")
	r.sleep(d)
	restore()
	r.awaitControl()
}

// finish stops the work, lets the gateway catch up, and closes the books.
func (r *run) finish() Report {
	r.rest()
	r.working.Wait()
	until := r.now()
	var report Report
	for deadline, wait := time.Now().Add(recovery+r.state+r.events), r.patience/10; ; wait *= 2 {
		r.sleep(wait)
		report = r.audit(until, map[endpoint]tables.Attrs{
			{r.spare.Address(), 1}: r.spare.Attrs(1),
			{r.relay.Address(), 1}: r.relay.Attrs(1),
		})
		// Nothing that is still to come can undo what was found on the way.
		if len(report.Violations) == len(r.tally().Violations) || time.Now().After(deadline) || r.ctx.Err() != nil {
			return report
		}
	}
}
