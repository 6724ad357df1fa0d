package tables

// A Cluster is the kind of an endpoint (table 22).
type Cluster uint8

// The clusters of the standard, and one of ours.
const (
	Generic          Cluster = 0 // endpoint 0 of every device
	SinglePhaseMeter Cluster = 101
	TwoCircuitMeter  Cluster = 102
	ThreePhaseMeter  Cluster = 103
	Sensor           Cluster = 151
	TriggerAlarm     Cluster = 152
	ThresholdAlarm   Cluster = 153
	LEDStatus        Cluster = 154
	Switch           Cluster = 201
	Timer            Cluster = 202
	Dimmer           Cluster = 203
	Dimmer2          Cluster = 204
	Dimmer3          Cluster = 205
	Named            Cluster = 240 // see [NamedValue]
	Disabled         Cluster = 255 // keeps its endpoint number (7.2.3.2)
)

// IsMeter reports whether c is one of the standard's three meters.
func (c Cluster) IsMeter() bool { return SinglePhaseMeter <= c && c <= ThreePhaseMeter }

// MaxSize bounds the bytes of one endpoint's table that a gateway reads and keeps.
func (c Cluster) MaxSize() int {
	if c == Named {
		return namedHeader + MaxNamedValues*namedRecord
	}
	return 1024
}

var clusters = map[Cluster]*Table{
	Generic:          deviceInfo,
	SinglePhaseMeter: singlePhaseMeter,
	TwoCircuitMeter:  twoCircuitMeter,
	ThreePhaseMeter:  threePhaseMeter,
	Sensor:           sensor,
	TriggerAlarm:     triggerAlarm,
	ThresholdAlarm:   thresholdAlarm,
	LEDStatus:        ledStatus,
	Switch:           binarySwitch,
	Timer:            timer,
	Dimmer:           dimmer,
	Dimmer2:          dimmer2,
	Dimmer3:          dimmer3,
	Named:            namedValues,
}

// ForCluster returns the table of an endpoint.
// That of an unknown cluster has one attribute, RAW: its bytes in hex.
func ForCluster(c Cluster) *Table {
	if t, ok := clusters[c]; ok {
		return t
	}
	return unknown
}

var unknown = &Table{
	Name: "unknown cluster's", Section: "8.1",
	sized: true,
	more:  func(image []byte) ([]Field, error) { return rawFields(image), nil },
}

func rawFields(b []byte) []Field { return []Field{{0, "RAW", len(b), read, opaque{}}} }
