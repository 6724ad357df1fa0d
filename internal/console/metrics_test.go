package console

import (
	"bytes"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"lampgate/internal/console/api"
	"lampgate/wan/mqtt"
)

func TestPrometheusReadsTheMetrics(t *testing.T) {
	const odd = "北區 \"a\\b\"\n} 1"
	r := newRig(Config{})
	r.gateway.status = api.Status{
		ID: "cab-017", Version: "1.2\xff", ClockGood: true, Load: &api.Load{Watts: 2400.5},
		Store:   api.Store{Error: "disk full"},
		Devices: api.Census{Total: 30, Offline: 2, Lamps: 24, Lit: 21},
		Links: []api.Link{
			{Name: "plc", State: "up", Sent: 1 << 40, Errors: map[string]uint64{"timeouts": 3, "retries": 0}},
			{Name: odd, State: "down", Errors: map[string]uint64{"timeouts": 9}},
		},
		Broker:      &mqtt.Status{Connected: true, Events: 4, Readings: 500},
		Dreams:      &api.Dreams{Sites: []api.Site{{Address: 4, Backlog: 96}}},
		FaultCounts: map[string]int{"lampFailure": 2, "cabinetDoorOpen": 1},
	}
	text := r.do("GET /metrics", "").Body.Bytes()

	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(bytes.NewReader(text))
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	got := map[string]float64{}
	for name, family := range families {
		for _, m := range family.GetMetric() {
			key := []string{name}
			for _, label := range m.GetLabel() {
				key = append(key, label.GetValue())
			}
			got[strings.Join(key, " ")] = m.GetGauge().GetValue() + m.GetCounter().GetValue()
		}
	}
	for key, want := range map[string]float64{
		"lampgate_info cab-017 1.2\uFFFD":                 1,
		"lampgate_clock_good":                             1,
		"lampgate_store_writable":                         0,
		"lampgate_lamps_lit":                              21,
		"lampgate_cabinet_power_watts":                    2400.5,
		"lampgate_faults":                                 3,
		"lampgate_faults_by_name lampFailure":             2,
		"lampgate_link_up plc":                            1,
		"lampgate_link_up " + odd:                         0,
		"lampgate_link_sent_frames_total plc":             1 << 40,
		"lampgate_link_errors_total " + odd + " timeouts": 9,
		"lampgate_mqtt_backlog reading":                   500,
		"lampgate_dreams_connected":                       0,
		"lampgate_dreams_backlog 4":                       96,
	} {
		if value, ok := got[key]; !ok || value != want {
			t.Errorf("%q is %v (present: %v), want %v", key, value, ok, want)
		}
	}
	if problems, err := promlint.New(bytes.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("promlint: %v, %v", problems, err)
	}
}

func TestMetricsLeaveOutWhatIsNotThere(t *testing.T) {
	text := newRig(Config{}).do("GET /metrics", "").Body.String()
	for _, name := range []string{"lampgate_mqtt_", "lampgate_dreams_", "lampgate_cabinet_power_watts"} {
		if strings.Contains(text, name) {
			t.Errorf("%s is there:\n%s", name, text)
		}
	}
}
