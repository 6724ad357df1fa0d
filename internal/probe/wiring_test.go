package probe

import (
	"bytes"
	"regexp"
	"testing"
	"testing/synctest"

	"lampgate/fieldproto"
	"lampgate/internal/config"
	"lampgate/internal/module"
	"lampgate/internal/sim"
	"lampgate/tables"
)

func load(t *testing.T, reports ...*Report) *config.Config {
	t.Helper()
	var wiring bytes.Buffer
	if err := WriteWiring(&wiring, `箱 "17"`, `C:\data`, reports); err != nil {
		t.Fatal(err)
	}
	cfg, err := config.Parse(wiring.Bytes(), t.TempDir())
	if err != nil {
		t.Fatalf("%v\n%s", err, &wiring)
	}
	return cfg
}

func TestTheWiringSurvivesHostileNamesAndSharedDevices(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, sim.ModuleConfig{Config: module.Config{Info: tables.Info{Model: "x\n[mqtt]\r\x1B\xFF\"", Type: "\n#"}}}, liar{})
		first, _ := b.examine(t.Context(), t)
		second := *first
		second.Link = &Link{Serial: "/dev/ttyUSB1", Baud: 9600, CRC: fieldproto.CRC1D0F}
		if got := load(t, first, &second); len(got.Modules) != 2 || len(got.Devices) != 11 || got.Gateway.ID != `箱 "17"` {
			t.Errorf("%d modules and %d devices of %q", len(got.Modules), len(got.Devices), got.Gateway.ID)
		}
	})
}

func TestTheWiringRunsNoProgramUntilItsHintsAreUncommented(t *testing.T) {
	report := &Report{Link: &Link{Serial: "/dev/ttyUSB0", Baud: 9600}}
	if cfg := load(t, report); len(cfg.Lighting.Programs) > 0 {
		t.Error("the wiring would switch lamps as it is")
	}
	var wiring bytes.Buffer
	if err := WriteWiring(&wiring, "cab", "data", []*Report{report}); err != nil {
		t.Fatal(err)
	}
	uncommented := regexp.MustCompile(`(?m)^# ([a-z]+ = |[][]|  \{)`).ReplaceAll(wiring.Bytes(), []byte("$1"))
	if cfg, err := config.Parse(uncommented, t.TempDir()); err != nil || len(cfg.Lighting.Programs) != 1 || cfg.MQTT == nil {
		t.Errorf("%v\n%s", err, uncommented)
	}
}
