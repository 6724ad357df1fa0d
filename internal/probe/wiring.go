package probe

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"lampgate/internal/allow"
	"lampgate/tables"
)

// WriteWiring writes a wiring file for the modules. It runs no program, so a
// gateway started with it changes no lamp either.
func WriteWiring(w io.Writer, id, dataDir string, reports []*Report) error {
	var b strings.Builder
	fmt.Fprintf(&b, wiringHead, inTOML(id), inTOML(dataDir))
	for i, r := range reports {
		fmt.Fprintf(&b, "\n%s\nname = \"module-%d\"\n", commented("[[module]]", r.Info.Model, r.Info.Type), i+1)
		if r.basic() {
			fmt.Fprintf(&b, "serial = %s\nbaud = %d\n", inTOML(r.Serial), r.Baud)
		} else {
			fmt.Fprintf(&b, "listen = %s\n", inTOML(r.Listen))
		}
		if len(r.Allow) > 0 {
			fmt.Fprintf(&b, "allow = %s\n", inTOML(r.Allow))
		}
		fmt.Fprintf(&b, "crc = \"%v\"\n", r.CRC)
	}
	b.WriteString(wiringRest)
	writeDevices(&b, reports)
	_, err := io.WriteString(w, b.String())
	return err
}

const wiringHead = `# Found by lampgate probe. Check it with: lampgate check --config FILE
# 由 lampgate probe 產生。修改後請用 lampgate check --config 檔名 檢查。

[gateway]
id = %s  # unique among the cabinets on a broker / 每個開關箱都要不同
data_dir = %s
# latitude = 25.04
# longitude = 121.51
`

const wiringRest = `
[console]
listen = "127.0.0.1:8080"

# The central server / 中控伺服器
# [mqtt]
# brokers = ["ssl://broker.example.org:8883"]

# Lights by the sun; needs latitude and longitude / 依日出日落開關燈，須先填經緯度
# [[program]]
# group = "all"
# steps = [
#   { at = "sunset", level = 100 },
#   { at = "sunrise", level = 0 },
# ]
`

func writeDevices(b *strings.Builder, reports []*Report) {
	written, numbers := map[tables.Address]bool{}, map[string]int{}
	for _, r := range reports {
		for _, d := range r.Devices {
			if written[d.Address] {
				continue // two modules can reach it
			}
			if len(written) == 0 {
				b.WriteString("\n# Names are optional; change them to the pole numbers / 名稱可省略，建議改成燈桿編號\n")
			}
			written[d.Address] = true
			model, answered := r.Models[d.Address]
			if !answered {
				model = "did not answer"
			}
			kind := kindOf(d)
			numbers[kind]++
			fmt.Fprintf(b, "\n%s\nid = \"%v\"\nname = \"%s-%d\"\n", commented("[[device]]", model, endpointsOf(d)), d.Address, kind, numbers[kind])
		}
	}
}

// kindOf returns the stem of a device's name.
func kindOf(d tables.Listing) string {
	switch has := func(c tables.Cluster) bool { return slices.Contains(d.Clusters, c) }; {
	case has(tables.Dimmer), has(tables.Dimmer2), has(tables.Dimmer3):
		return "lamp"
	case has(tables.Switch):
		return "switch"
	case slices.ContainsFunc(d.Clusters, tables.Cluster.IsMeter):
		return "meter"
	case has(tables.Sensor):
		return "sensor"
	case has(tables.TriggerAlarm), has(tables.ThresholdAlarm):
		return "alarm"
	}
	return "device"
}

// commented adds notes to a line. Text from a device has no control characters
// once it is decoded, so it cannot end the comment.
func commented(line string, notes ...string) string {
	if notes = slices.DeleteFunc(notes, func(s string) bool { return s == "" }); len(notes) > 0 {
		line += "  # " + strings.Join(notes, "; ")
	}
	return line
}

func inTOML[T string | allow.List](value T) []byte {
	text, _ := toml.Marshal(value) // neither type can fail
	return text
}
