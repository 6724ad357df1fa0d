package devices_test

import (
	"testing"

	"lampgate/internal/sim"
	"lampgate/tables"
)

// firstCluster is where the device list gives the cluster of its first device's endpoint 1.
const firstCluster = tables.DeviceListHeadSize + 8

func TestEndpointThatIsListedAsAnotherClusterIsNeitherPublishedNorSet(t *testing.T) {
	for listed, attr := range map[tables.Cluster]string{
		tables.SinglePhaseMeter: "SMPL", // has no CLUSTER byte to give it away
		tables.TriggerAlarm:     "FREQ", // lies where a meter has CLR
	} {
		simulate(t, func(r *rig) {
			d := r.NewDevice(1, sim.Raw(77, make([]byte, 40)))
			_, tamper := r.wire("plc", sim.ModuleConfig{}, d)
			tamper.overwrite(tables.DeviceListID, firstCluster, byte(listed))
			r.start(5 * second)
			r.equal("state", r.known(d, 1, attr), "unread")
			r.equal("get", r.get(d, 1), 502)
			err := r.Set(r.Context(), at(d, 1), tables.Attrs{attr: tables.Number(9)})
			r.equal("set", code(err), 502)
			r.contains("error", err, "the device says that it has cluster 77")
			r.equal("writes", only(tamper.heard(), "set"), "[]")
		})
	}
}

func TestLampWithAWrongClusterByteCanStillBeLit(t *testing.T) {
	simulate(t, func(r *rig) {
		lamp := r.NewDevice(1, sim.Raw(tables.Dimmer, []byte{1, 0, 0}))
		_, tamper := r.wire("plc", sim.ModuleConfig{}, lamp)
		r.start(5 * second)
		r.set(lamp, 1, level(100))
		r.equal("writes", only(tamper.heard(), "set"), "[set 1/1@2+1]")
	})
}
