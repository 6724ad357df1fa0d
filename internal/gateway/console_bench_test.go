package gateway

import (
	"context"
	"fmt"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"lampgate/internal/config"
	"lampgate/internal/sim"
	"lampgate/internal/store"
	"lampgate/tables"
)

// BenchmarkConsoleRefresh is what one open page costs the gateway every two seconds.
func BenchmarkConsoleRefresh(b *testing.B) {
	for _, lamps := range []int{250, 10_000} {
		b.Run(fmt.Sprint(lamps), func(b *testing.B) {
			handler := startStreet(b, lamps).api("console")
			b.ReportAllocs()
			sent := 0
			for b.Loop() {
				sent = 0
				for _, path := range []string{"/api/status", "/api/devices?show=lamps&limit=300"} {
					w := httptest.NewRecorder()
					handler.ServeHTTP(w, httptest.NewRequest("GET", path, nil))
					sent += w.Body.Len()
				}
			}
			b.ReportMetric(float64(sent), "bytes-sent")
		})
	}
}

// startStreet returns a gateway that has read every one of its metered lamps.
func startStreet(b *testing.B, lamps int) *Gateway {
	cab := sim.NewCabinet(1)
	b.Cleanup(cab.Close)
	wiring := "[gateway]\nid = 'cab'\ndata_dir = 'data'\n[poll]\nstate = '1h'\n"
	links := map[string]Dialer{}
	for street := range slices.Chunk(cab.NewLamps(sim.FirstLamp, lamps, sim.Dimmer(), sim.Meter()), 1250) {
		module, name := cab.NewModule(sim.ModuleConfig{}), fmt.Sprint("m", len(links))
		module.Add(street...)
		links[name] = module.Dial
		wiring += fmt.Sprintf("[[module]]\nname = %q\nserial = %[1]q\n", name)
	}
	cfg, err := config.Parse([]byte(wiring), b.TempDir())
	if err != nil {
		b.Fatal(err)
	}
	g, err := New(cfg, Options{Links: links, Store: store.Options{NoSync: true}})
	if err != nil {
		b.Fatal(err)
	}
	names := map[tables.Address]string{}
	for i := range lamps {
		names[sim.FirstLamp+tables.Address(i)] = fmt.Sprint("pole-", i*7919%lamps)
	}
	g.roster.SetNames(names)

	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { g.Run(ctx) })
	b.Cleanup(func() { stop(); running.Wait() })
	for deadline := time.Now().Add(5 * time.Minute); time.Now().Before(deadline); time.Sleep(time.Second) {
		if (view{g}).addUpLamps().Lamps == lamps {
			return g
		}
	}
	b.Fatal("the lamps were never all read")
	return nil
}
