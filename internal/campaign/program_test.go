package campaign

import (
	"testing"

	"lampgate/internal/testkit"
	"lampgate/internal/testkit/mosquitto"
)

func TestTheRealProgram(t *testing.T) {
	broker := mosquitto.Start(t, mosquitto.Options{Persist: true})
	kills := pick(4, 200)
	report, err := RunProgram(t.Context(), Options{
		Program: testkit.Build(t, "lampgate"), Dir: t.TempDir(), Seed: *seed, Kills: kills, Quick: !*long,
		Broker: broker.Addr, RestartBroker: broker.Restart,
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Logf("%d kills: %v", kills, report)
	if err := report.Err(); err != nil {
		t.Error(err)
	}
	if report.Alarms.Got == 0 || report.Alarms.Got != report.Alarms.Due || report.Readings.Got == 0 || report.Snapshots.Got == 0 || report.Toggles == 0 {
		t.Error("an alarm is missing, or too little happened to prove anything")
	}
}
