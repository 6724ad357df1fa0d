package gateway

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/sim/metersim"
	"lampgate/tables"
	"lampgate/wan"
)

const modbusWiring = `
[gateway]
id = "cab"
data_dir = "data"
[mqtt]
brokers = ["tcp://127.0.0.1:1883"]
[[modbus]]
name = "rs485"
serial = "rs485-port"
[[modbus.device]]
id = "00000000000000A1"
unit = 1
profile = "s6-300"
[[modbus.device]]
id = "00000000000000A2"
unit = 2
profile = "example-inverter"
`

func TestModbusDevicesReachTheBrokerLikeAnyOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := metersim.NewBus(9600)
		meter, inverter := metersim.NewS6300(metersim.S6300Config{Wiring: metersim.OnePhase3Wire}), metersim.NewInverter(5000)
		bus.Attach(1, meter)
		bus.Attach(2, inverter)
		r := startRig(t, modbusWiring, Options{Links: map[string]Dialer{"rs485": bus.Dial}})
		time.Sleep(5 * time.Second)
		for topic, want := range map[string]string{
			"devices/rs485":            `[{"endpoint":1,"cluster":102},{"endpoint":2,"cluster":240}]`,
			"state/00000000000000A1/0": `"TYPE":"MBSB"`,
			"state/00000000000000A1/1": `"V.A":222.2,`,
			"state/00000000000000A1/2": `"THD.V":null`,
			"state/00000000000000A2/1": `"P.LIMIT":100,`,
		} {
			if got := r.retained(topic); !strings.Contains(got, want) {
				t.Errorf("%s lacks %s: %s", topic, want, got)
			}
		}

		t.Logf("the state of cluster 240 has %d bytes", len(r.retained("state/00000000000000A1/2")))

		meter.Set(0x0B, 30) // a value that is polled seldom
		if got := r.ask("get/00000000000000A1/2", `"attrs":["demand.period"]`); !got.Attrs["DEMAND.PERIOD"].Equal(tables.Number(30)) {
			t.Errorf("a get is not read from the device: %+v", got)
		}
		if got := r.ask("set/00000000000000A2/1", `"attrs":{"P.LIMIT":40}`); got.Code != 0 || inverter.Settings().Limit != 40 {
			t.Errorf("set: %+v, %+v", got, inverter.Settings())
		}
		bus.SetDead(2, true)
		if got := r.ask("set/00000000000000A2/1", `"attrs":{"P.LIMIT":50}`); got.Code != wan.Code(67) {
			t.Errorf("set of a dead inverter: %+v", got)
		}
		if l := (view{r.Gateway}).Status().Links[0]; !l.Modbus || l.Errors["timeouts"] < 2 || l.Received < 20 || l.Sent <= l.Received {
			t.Errorf("status: %+v", l)
		}
	})
}
