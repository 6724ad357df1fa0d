package gateway

import (
	"context"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/config"
	"lampgate/internal/sim"
	"lampgate/internal/sim/master"
	"lampgate/internal/store"
	"lampgate/tables"
)

const benchedSite = `
[gateway]
id = "cab"
data_dir = "data"
[poll]
state = "1s"
[[module]]
name = "plc"
serial = "plc-port"
[dreams]
listen = "127.0.0.1:0"
[[dreams.site]]
address = 4
profile = "renewable"
meter = "00000000000000A1"
`

// A benchedGateway runs in real time, on a real disk with fsync and on loopback.
type benchedGateway struct {
	*Gateway
	address string
}

func startBenched(b *testing.B, lamps int) benchedGateway {
	b.Helper()
	cab := sim.NewCabinet(1)
	b.Cleanup(cab.Close)
	cab.SetForeignLoad(6000)
	plc := cab.NewModule(sim.ModuleConfig{Latency: 2 * time.Millisecond})
	plc.Add(cab.NewLamps(sim.FirstLamp, lamps)...)
	plc.Add(cab.NewDevice(0xA1, sim.MainMeter(tables.ThreePhaseMeter)))
	cfg, err := config.Parse([]byte(benchedSite), b.TempDir())
	if err != nil {
		b.Fatal(err)
	}
	var g benchedGateway
	g.Gateway, err = New(cfg, Options{
		Clock: clock.At(time.Date(2026, 6, 1, 4, 1, 0, 0, time.UTC)), Links: map[string]Dialer{"plc": plc.Dial},
		Listen: func(address string) (net.Listener, error) {
			l, err := net.Listen("tcp", address)
			if err == nil {
				g.address = l.Addr().String()
			}
			return l, err
		},
	})
	if err != nil {
		b.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { g.Run(ctx) })
	b.Cleanup(func() { stop(); running.Wait() })
	g.await(b, "the first snapshot", func() bool { return g.waiting() > 0 })
	return g
}

func (g benchedGateway) waiting() int { return g.Dreams().Status().Sites[0].Snapshots.Waiting }

func (benchedGateway) await(b *testing.B, what string, done func() bool) {
	b.Helper()
	for end := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(end) {
			b.Fatalf("no sign of %s", what)
		}
	}
}

func (g benchedGateway) connect(b *testing.B, record func(master.Record)) *master.Master {
	b.Helper()
	conn, err := net.Dial("tcp", g.address)
	if err != nil {
		b.Fatal(err)
	}
	return master.New(conn, master.Config{Record: record})
}

// BenchmarkDreamsDrain times a master's connection, until 1,024 snapshots have
// come from the disk as unsolicited responses and have been confirmed.
func BenchmarkDreamsDrain(b *testing.B) {
	const backlog = 1024
	var slowest time.Duration
	for range b.N {
		b.StopTimer()
		g := startBenched(b, 0)
		// Copies of the gateway's own first snapshot stand for ten days of them.
		queue := g.store.Queue("dreams/4/renewable/snapshots", store.Limit{})
		if err := queue.Append(slices.Repeat([][]byte{queue.Peek(0, 1)[0].Value}, backlog-1)); err != nil {
			b.Fatal(err)
		}
		var got atomic.Int64
		b.StartTimer()

		began := time.Now()
		m := g.connect(b, func(r master.Record) {
			if r.Snapshot() && len(r.Points) == 32 {
				got.Add(1)
			}
		})
		g.await(b, "the end of the backlog", func() bool { return queue.Len() == 0 })
		slowest = max(slowest, time.Since(began))
		if m.Close(); got.Load() != backlog {
			b.Fatalf("%d snapshots came, not %d", got.Load(), backlog)
		}
	}
	b.ReportMetric(slowest.Seconds(), "slowest-s")
}

// BenchmarkDreamsPoll times class 0 polls, one each millisecond, while 250
// lamps are read each second and are dimmed as a group without a pause.
func BenchmarkDreamsPoll(b *testing.B) {
	g := startBenched(b, 250)
	m := g.connect(b, nil)
	defer m.Close()
	if _, err := m.Startup(b.Context(), 4); err != nil {
		b.Fatal(err)
	}
	ctx, stop := context.WithCancel(b.Context())
	var (
		dimming sync.WaitGroup
		sets    int
	)
	dimming.Go(func() {
		for level := 0; ctx.Err() == nil; level = (level + 1) % 100 {
			result, _ := g.monitor.StartGroupSet(ctx, g.monitor.Addresses(), tables.Attrs{"LEVEL": tables.Number(float64(level))}).Wait()
			sets += len(result.OK)
		}
	})

	var times []time.Duration
	for b.Loop() {
		began := time.Now()
		records, err := m.Poll(ctx, 4, 0)
		if times = append(times, time.Since(began)); err != nil || len(records[0].Points) != 32 {
			b.Fatalf("got %v, %v", records, err)
		}
		time.Sleep(time.Millisecond)
	}
	stop()
	dimming.Wait()
	slices.Sort(times)
	b.ReportMetric(0, "ns/op") // it would count the pause
	b.ReportMetric(times[len(times)/2].Seconds()*1000, "median-ms")
	b.ReportMetric(times[len(times)*99/100].Seconds()*1000, "p99-ms")
	b.ReportMetric(float64(sets)/b.Elapsed().Seconds(), "lamp-sets/s")
}
