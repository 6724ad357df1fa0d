package gateway

import (
	"slices"
	"testing"

	"lampgate/devices"
	"lampgate/tables"
)

func TestARowKeepsTheNumbersOfEndpointsBehindADisabledOne(t *testing.T) {
	got := clustersOf(devices.Device{Endpoints: []devices.Endpoint{{Number: 1, Cluster: tables.Switch}, {Number: 3, Cluster: tables.Dimmer}}})
	if want := []int{201, 255, 203}; !slices.Equal(got, want) {
		t.Errorf("clusters = %v, want %v", got, want)
	}
}
