package gateway

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"math"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/sim"
	"lampgate/internal/sim/line"
	"lampgate/internal/sim/master"
	"lampgate/internal/sim/metersim"
	"lampgate/tables"
	"lampgate/wan/dnp3"
)

// solarWiring has an S6-300, three inverters and a sensor on one bus. Keys
// that follow it belong to [dreams], and solarSite must follow those.
const solarWiring = baseWiring + `
[[modbus]]
name = "rs485"
serial = "rs485-port"
baud = 9600
device = [
  { id = "00000000000000A1", unit = 1, profile = "s6-300" },
  { id = "00000000000000B1", unit = 2, profile = "example-inverter" },
  { id = "00000000000000B2", unit = 3, profile = "example-inverter" },
  { id = "00000000000000B3", unit = 4, profile = "example-inverter" },
  { id = "00000000000000C1", unit = 5, profile = "example-irradiance" },
]
[dreams]
`

const solarSite = `
[[dreams.site]]
address = 4
profile = "renewable"
meter = "00000000000000A1"
inverters = ["00000000000000B1", "00000000000000B2", "00000000000000B3"]
points.AI12 = "00000000000000C1/1/IRRADIANCE"
`

// A solarRig is a gateway with that plant, and with a standard meter on its module.
type solarRig struct {
	*rig
	cabinet   *sim.Cabinet
	bus       *metersim.Bus
	meter     *metersim.S6300
	inverters []*metersim.Inverter

	mu      sync.Mutex
	port    *line.Listener
	records []master.Record
}

func startSolar(t *testing.T, dreams string) *solarRig {
	t.Helper()
	r := &solarRig{cabinet: sim.NewCabinet(1), bus: metersim.NewBus(9600), meter: metersim.NewS6300(metersim.S6300Config{})}
	t.Cleanup(r.cabinet.Close)
	plc := r.cabinet.NewModule(sim.ModuleConfig{Latency: 20 * time.Millisecond})
	plc.Add(r.cabinet.NewDevice(0xD1, sim.MainMeter(tables.ThreePhaseMeter)))
	r.bus.Attach(1, r.meter)
	for unit := range uint8(3) {
		r.inverters = append(r.inverters, metersim.NewInverter(10_000))
		r.bus.Attach(2+unit, r.inverters[unit])
	}
	r.bus.Attach(5, metersim.NewPyranometer(812))
	r.rig = startRig(t, solarWiring+dreams, Options{
		Links: map[string]Dialer{"plc": plc.Dial, "rs485": r.bus.Dial},
		Listen: func(string) (net.Listener, error) {
			r.port = line.Listen()
			return r.port, nil
		},
	})
	return r
}

func (r *solarRig) dial(ctx context.Context) (net.Conn, error) { return r.port.Dial(ctx) }

// connect returns a master, over TLS if secure is not nil.
func (r *solarRig) connect(secure *tls.Config) *master.Master {
	r.t.Helper()
	conn, err := r.dial(r.t.Context())
	if err != nil {
		r.t.Fatal(err)
	}
	if secure != nil {
		conn = tls.Client(conn, secure)
	}
	m := master.New(conn, master.Config{Record: func(record master.Record) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.records = append(r.records, record)
	}})
	r.t.Cleanup(m.Close)
	return m
}

func (r *solarRig) heard() (records []master.Record) {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	records, r.records = r.records, nil
	return records
}

// commandEvents returns the attributes of the events about DREAMS, as JSON.
func (r *solarRig) commandEvents() (events []string) {
	for _, u := range r.take("event") {
		if !u.Attrs["DREAMS"].IsNull() {
			text, _ := json.Marshal(u.Attrs)
			events = append(events, string(text))
		}
	}
	return events
}

func TestDreamsPowerLimitShowsInAI18OnlyAfterTheRegistersAreReadBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startSolar(t, solarSite)
		time.Sleep(10 * time.Second)
		m := r.connect(nil)
		if _, err := m.Startup(t.Context(), 4); err != nil {
			t.Fatal(err)
		}
		r.heard()

		const limitRegister = 0x0100
		var (
			mu       sync.Mutex
			written  = map[uint8][]uint16{}
			readBack = map[uint8]time.Time{}
		)
		r.bus.SetDead(3, true)
		r.bus.Inject(func(q metersim.Request) metersim.Fault {
			mu.Lock()
			defer mu.Unlock()
			switch {
			case q.Unit == 3 || q.Address != limitRegister:
			case q.Values != nil:
				written[q.Unit] = q.Values
			case written[q.Unit] != nil && readBack[q.Unit].IsZero():
				readBack[q.Unit] = time.Now()
			}
			return metersim.Fault{}
		})
		if got, err := m.Operate(t.Context(), 4, master.AO(1, 80)); err != nil || got[0] != dnp3.Success {
			t.Fatal(got, err)
		}
		time.Sleep(10 * time.Second)

		mu.Lock()
		var bits []float64
		for _, record := range r.heard() {
			n, ok := record.Analog(18)
			if limit, _ := record.Analog(15); ok && n != 0 {
				if limit != 80 || len(readBack) != 2 || !record.Received.After(readBack[2]) || !record.Received.After(readBack[4]) {
					t.Errorf("AI 18 = %v and AI 15 = %v came at %v; the registers were read back at %v", n, limit, record.Received, readBack)
				}
			}
			if ok {
				bits = append(bits, n)
			}
		}
		if !slices.Equal(bits, []float64{0, 0b101}) || fmt.Sprint(written) != "map[2:[800] 4:[800]]" {
			t.Errorf("AI 18 went through %v, and the registers got %v", bits, written)
		}
		mu.Unlock()
		for i, want := range []float64{80, 100, 80} {
			if got := r.inverters[i].Settings().Limit; got != want {
				t.Errorf("inverter %d has the limit %v, want %v", i+1, got, want)
			}
		}

		// An inverter that acknowledges a write and does not keep it has not obeyed.
		r.inverters[0].Pin(limitRegister, 800)
		_, _ = m.Operate(t.Context(), 4, master.AO(1, 5))
		_, _ = m.Operate(t.Context(), 4, master.AO(1, 60))
		time.Sleep(10 * time.Second)
		records, err := m.Poll(t.Context(), 4, 0)
		if err != nil {
			t.Fatal(err)
		}
		if n, _ := records[0].Analog(18); n != 0b100 {
			t.Errorf("AI 18 is %v, want 4", n)
		}

		events := r.commandEvents()
		want := []string{
			`"DREAMS":"partial","FAILED":["00000000000000B2/1"],"OK":["00000000000000B1/1","00000000000000B3/1"],"POINT":"AO1","SITE":4,"VALUE":80}`,
			`{"DETAIL":"expected 10 to 100","DREAMS":"refused","POINT":"AO1","SITE":4,"VALUE":5}`,
			`"FAILED":["00000000000000B1/1","00000000000000B2/1"],"OK":["00000000000000B3/1"],"POINT":"AO1","SITE":4,"VALUE":60}`,
		}
		if !slices.EqualFunc(events, want, strings.HasSuffix) {
			t.Errorf("events\n got %s\nwant %s", events, want)
		}
	})
}

func TestDreamsTakesMetersOfBothKindsWithNoFurtherWiring(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startSolar(t, solarSite+"[[dreams.site]]\naddress = 5\nprofile = 'storage'\nmeter = '00000000000000D1'\n")
		r.meter.SetLoad(metersim.Load{Volts: 6600, Watts: 900_000, PF: -0.9, Unbalance: 0.01})
		r.meter.SetEnergy(20_000_001, 3_000_000)
		r.cabinet.SetForeignLoad(66_000)
		time.Sleep(10 * time.Second)
		r.connect(nil)

		first := map[uint16]master.Record{}
		for _, record := range slices.Backward(r.heard()) {
			if record.Snapshot() {
				first[record.Outstation] = record
			}
		}
		for _, want := range []struct {
			site, ai  uint16
			value, by float64
		}{
			{4, 4, math.Sqrt(6666*6666+6600*6600+6666*6600) * 100, 1}, // more than the standard's cluster holds
			{4, 3, 78.7, 2}, {4, 7, 900_000, 1}, {4, 9, -90, 0}, {4, 11, 20_000_001, 1500}, {4, 12, 812, 0}, {4, 15, 100, 0},
			{5, 4, 38105, 0}, {5, 7, 66, 0}, {5, 9, 95, 0}, {5, 10, 600, 0},
		} {
			if got, ok := first[want.site].Analog(want.ai); !ok || math.Abs(got-want.value) > want.by {
				t.Errorf("site %d has AI %d = %v (%v), want %v", want.site, want.ai, got, ok, want.value)
			}
		}
	})
}

// The list restarts the gateway on its data folder, and cuts the meter off its bus.
func TestDreamsPassesTheCertificationListThroughModbus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startSolar(t, "report_every = '10s'"+solarSite)
		r.meter.Follow(metersim.Plant(r.inverters...))
		time.Sleep(10 * time.Second)
		items := 0
		err := master.Certification{
			Dial: r.dial, Outstation: 4, Inverters: 3, ReportEvery: 10 * time.Second,
			Ask: func(_ context.Context, a master.Action) error {
				switch a {
				case master.ChangePower:
					r.inverters[0].SetSun(0.2)
				case master.Restart:
					r.stop()
					r.start()
				case master.MeterOff, master.MeterOn:
					r.bus.SetDead(1, a == master.MeterOff)
				}
				return nil
			},
		}.Run(t.Context(), func(result master.Result) {
			if items++; result.Err != nil {
				t.Errorf("%s: %v", result.Item, result.Err)
			}
		})
		if err != nil || items != 16 {
			t.Errorf("after %d items: %v", items, err)
		}
	})
}

func TestDreamsRecordsAndBandsAreOnDiskBeforeTheyAreSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startSolar(t, solarSite)
		time.Sleep(10 * time.Second)
		conn, err := r.dial(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		m := master.New(conn, master.Config{Passive: true})
		defer m.Close()
		if _, err := m.DirectOperate(t.Context(), 4, master.AO(12, 250)); err != nil {
			t.Fatal(err)
		}
		r.meter.SetLoad(metersim.Load{Volts: 220, Watts: 1234})
		time.Sleep(3 * time.Second)

		// A power cut leaves the folder as it is now, with nothing saved on the way out.
		cut := t.TempDir()
		if err := os.CopyFS(cut, os.DirFS(r.dir)); err != nil {
			t.Fatal(err)
		}
		r.stop()
		r.bus.SetDead(1, true)
		r.dir = cut
		r.start()
		if _, err := r.connect(nil).Poll(t.Context(), 4, 1, 2, 0); err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, record := range r.heard() {
			power, _ := record.Analog(7)
			band, _ := record.Analog(27)
			got = append(got, fmt.Sprint(record.Snapshot(), power, band, record.IIN&dnp3.Class2Events != 0))
		}
		if want := []string{"true 6600 200 true", "false 0 250 true", "false 1234 0 false", "false 6600 250 false"}; !slices.Equal(got, want) {
			t.Errorf("as snapshot, AI 7, AI 27 and the class 2 bit\n got %q\nwant %q", got, want)
		}
	})
}
