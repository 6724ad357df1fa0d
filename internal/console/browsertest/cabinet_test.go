package browsertest

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"lampgate/internal/clock"
	"lampgate/internal/config"
	"lampgate/internal/console"
	"lampgate/internal/gateway"
	"lampgate/internal/sim"
	"lampgate/internal/sim/metersim"
	"lampgate/internal/sim/mqttsim"
	"lampgate/internal/store"
	"lampgate/internal/testkit"
	"lampgate/tables"
)

const (
	password       = "路燈 correct horse"
	brokerPassword = "broker-secret"

	markupName  = `<img src=x onerror=alert(1)>`
	markupGroup = `"><b>巷弄 & 100%?`
	markupModel = `<img src=y>`
)

const wiring = `
[gateway]
id = "信義-017"
data_dir = "data"
latitude = 25.04
longitude = 121.51
[mqtt]
brokers = ["tcp://127.0.0.1:1883"]
username = "cab"
password = "` + brokerPassword + `"
[[module]]
name = "plc"
serial = "plc"
[[modbus]]
name = "rs485"
serial = "rs485"
[[modbus.device]]
id = "00000000000000A1"
unit = 1
profile = "s6-300"
[[device]]
id = "00000000000000A1"
name = "總電表"
[[device]]
id = "00000000000000D1"
name = "箱門"
[[group]]
name = '` + markupGroup + `'
devices = ["信義路-3", "信義路-4"]
[[program]]
group = "all"
steps = [{ at = "sunset+10m", level = 100 }, { at = "23:00", level = 60 }, { at = "sunrise-10m", level = 0 }]
[[program]]
group = '` + markupGroup + `'
steps = [{ at = "sunset", level = 80 }, { at = "22:00", level = 30 }, { at = "sunrise", level = 0 }]
[dreams]
listen = "127.0.0.1:20000"
[[dreams.site]]
address = 4
master = 3
profile = "renewable"
meter = "00000000000000A1"
[console]
listen = "127.0.0.1:8080"
`

var evening = time.Date(2026, 6, 1, 23, 20, 0, 0, time.FixedZone("", 8*3600))

// A cabinet is a gateway on simulated links, late on an evening.
type cabinet struct {
	url   string
	lamps []*sim.Device
	door  *sim.Device
	log   testkit.Output
	stop  func()
}

func startCabinet(t *testing.T, lamps int, locked bool, endpoints ...sim.Endpoint) *cabinet {
	t.Helper()
	supply := sim.NewCabinet(1)
	t.Cleanup(supply.Close)
	c := &cabinet{lamps: supply.NewLamps(sim.FirstLamp, lamps, endpoints...), door: supply.NewDevice(0xD1, sim.Alarm(sim.DoorOpen))}
	var module sim.ModuleConfig
	module.Info.Model = markupModel
	plc := supply.NewModule(module)
	plc.Add(append(c.lamps, c.door)...)

	bus, meter := metersim.NewBus(0), metersim.NewS6300(metersim.S6300Config{})
	bus.Attach(1, meter)
	meter.Follow(func() metersim.Load { return metersim.Load{Volts: 220, Watts: supply.Watts(), PF: 0.95} })

	dir := t.TempDir()
	cfg, err := config.Parse([]byte(wiring+passwordLine(t, locked)+names(c.lamps)), dir)
	if err != nil {
		t.Fatal(err)
	}
	rememberADay(t, filepath.Join(dir, "data"), 100*float64(lamps))
	g, err := gateway.New(cfg, gateway.Options{
		Version: "test", Clock: clock.At(evening), Store: store.Options{NoSync: true},
		Log:        slog.New(slog.NewTextHandler(&c.log, &slog.HandlerOptions{Level: slog.LevelDebug})),
		Links:      map[string]gateway.Dialer{"plc": plc.Dial, "rs485": bus.Dial},
		DialBroker: new(mqttsim.Broker).Dial,
		Listen: func(address string) (net.Listener, error) {
			l, err := net.Listen("tcp", "127.0.0.1:0")
			if err == nil && address == cfg.Console.Listen {
				c.url = fmt.Sprintf("http://%v/", l.Addr())
			}
			return l, err
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { g.Run(ctx) })
	c.stop = func() { cancel(); running.Wait() }
	t.Cleanup(c.stop)
	return c
}

func passwordLine(t *testing.T, locked bool) string {
	t.Helper()
	if !locked {
		return ""
	}
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	if err != nil {
		t.Fatal(err)
	}
	return fmt.Sprintf("password_hash = %q\n", hash)
}

// names numbers the lamps along the street, but for the last.
func names(lamps []*sim.Device) string {
	var text strings.Builder
	for i, lamp := range lamps {
		name := fmt.Sprint("信義路-", i+1)
		if i == len(lamps)-1 {
			name = markupName
		}
		fmt.Fprintf(&text, "[[device]]\nid = '%v'\nname = '%s'\n", lamp.Address(), name)
	}
	return text.String()
}

// rememberADay leaves the power that an earlier run would have, with a gap in the morning.
func rememberADay(t *testing.T, dir string, fullWatts float64) {
	t.Helper()
	s, err := store.Open(dir, store.Options{NoSync: true})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	history := console.NewHistory(s)
	for at := evening.Add(-24 * time.Hour); at.Before(evening); at = at.Add(5 * time.Minute) {
		switch hour := at.Hour(); {
		case hour < 5 || hour == 23:
			history.Add(at, 0.6*fullWatts)
		case hour >= 19:
			history.Add(at, fullWatts)
		case hour != 9:
			history.Add(at, 0)
		}
	}
	history.Save()
}

func tile(lamp *sim.Device) string { return device("#tiles", lamp.Address()) }

func device(within string, address tables.Address) string {
	return fmt.Sprintf("%s [data-device='%v']", within, address)
}
