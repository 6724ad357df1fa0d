package console

import (
	"bytes"
	"fmt"
	"maps"
	"net/http"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"lampgate/internal/console/api"
	"lampgate/wan/mqtt"
)

// metrics serves Prometheus's text format. Its client library would take a sixth
// of the program's budget for size and over a quarter of that for memory.
// No series is for one device, so their number does not grow with the street.
type metrics struct{ gateway api.Gateway }

func (m metrics) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	s := m.gateway.Status()
	var e exposition
	e.gateway(s)
	e.links(s.Links)
	if s.Broker != nil {
		e.broker(*s.Broker)
	}
	if s.Dreams != nil {
		e.dreams(*s.Dreams)
	}
	e.process()
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	for _, f := range e.families {
		_, _ = f.WriteTo(w) // the client has left
	}
}

func (e *exposition) gateway(s api.Status) {
	e.add("lampgate_info", "The gateway's id and version.", 1, "id", s.ID, "version", s.Version)
	e.add("lampgate_uptime_seconds", "Time since the gateway started.", float64(s.Uptime))
	e.add("lampgate_clock_good", "Whether the time of day is believable.", one(s.ClockGood))
	e.add("lampgate_store_writable", "Whether changes reach the disk.", one(s.Store.Error == ""))
	e.add("lampgate_store_damaged", "Whether damage was found since the start.", one(s.Store.Damage != ""))
	e.add("lampgate_store_file_bytes", "Size of the database.", float64(s.Store.FileBytes))
	e.add("lampgate_store_written_bytes_total", "Bytes written to the database.", float64(s.Store.WrittenBytes))
	e.add("lampgate_devices", "Devices that the modules list.", float64(s.Devices.Total))
	e.add("lampgate_devices_offline", "Devices that do not answer.", float64(s.Devices.Offline))
	e.add("lampgate_lamps", "Devices that are lamps.", float64(s.Devices.Lamps))
	e.add("lampgate_lamps_lit", "Lamps that answer and are above level 0.", float64(s.Devices.Lit))
	if s.Load != nil {
		e.add("lampgate_cabinet_power_watts", "Power at the cabinet's meter, or else the sum of the lamps' meters.", s.Load.Watts)
	}
	total := 0
	for _, name := range slices.Sorted(maps.Keys(s.FaultCounts)) {
		total += s.FaultCounts[name]
		e.add("lampgate_faults_by_name", "Open faults of each name that has any.", float64(s.FaultCounts[name]), "fault", name)
	}
	e.add("lampgate_faults", "Open faults.", float64(total))
}

func (e *exposition) links(links []api.Link) {
	for _, l := range links {
		e.add("lampgate_link_up", "Whether the link serves requests.", one(l.State == api.LinkUp), "link", l.Name)
		e.add("lampgate_link_devices", "Devices behind the link.", float64(l.Devices), "link", l.Name)
		e.add("lampgate_link_backlog", "Endpoints that wait their turn.", float64(l.Backlog), "link", l.Name)
		e.add("lampgate_link_sent_frames_total", "Frames sent.", float64(l.Sent), "link", l.Name)
		e.add("lampgate_link_received_frames_total", "Frames received.", float64(l.Received), "link", l.Name)
		for _, kind := range slices.Sorted(maps.Keys(l.Errors)) {
			e.add("lampgate_link_errors_total", "Errors on the link.", float64(l.Errors[kind]), "link", l.Name, "kind", kind)
		}
	}
}

func (e *exposition) broker(b mqtt.Status) {
	const backlog, dropped = "Messages that the broker has yet to acknowledge.", "Stored messages lost to a bound or to damage."
	e.add("lampgate_mqtt_connected", "Whether a broker is connected.", one(b.Connected))
	e.add("lampgate_mqtt_listening", "Whether the broker passes on requests.", one(b.Listening))
	e.add("lampgate_mqtt_backlog", backlog, float64(b.Events), "topic", "event")
	e.add("lampgate_mqtt_backlog", backlog, float64(b.Readings), "topic", "reading")
	e.add("lampgate_mqtt_backlog", backlog, float64(b.States), "topic", "state")
	e.add("lampgate_mqtt_backlog", backlog, float64(b.Replies), "topic", "reply")
	e.add("lampgate_mqtt_dropped_total", dropped, float64(b.DroppedEvents), "topic", "event")
	e.add("lampgate_mqtt_dropped_total", dropped, float64(b.DroppedReadings), "topic", "reading")
	e.add("lampgate_mqtt_connects_total", "Connections made to a broker.", float64(b.Connects))
	e.add("lampgate_mqtt_published_total", "Messages that a broker acknowledged.", float64(b.Published))
	e.add("lampgate_mqtt_requests_total", "Requests received.", float64(b.Requests))
	e.add("lampgate_mqtt_refused_requests_total", "Requests refused and not started.", float64(b.Refused))
	e.add("lampgate_mqtt_sent_bytes_total", "Bytes sent to brokers.", float64(b.BytesSent))
	e.add("lampgate_mqtt_received_bytes_total", "Bytes received from brokers.", float64(b.BytesReceived))
}

func (e *exposition) dreams(d api.Dreams) {
	e.add("lampgate_dreams_connected", "Whether the DNP3 master is connected.", one(d.Connected))
	e.add("lampgate_dreams_bad_frames_total", "Runs of damaged DNP3 input.", float64(d.BadFrames))
	for _, s := range d.Sites {
		site := strconv.Itoa(int(s.Address))
		e.add("lampgate_dreams_live", "Whether the site's meter answers.", one(s.Live), "site", site)
		e.add("lampgate_dreams_backlog", "Records that the master has yet to confirm.", float64(s.Backlog), "site", site)
		e.add("lampgate_dreams_dropped_total", "Records lost to a bound or to damage.", float64(s.Dropped), "site", site)
	}
}

// process uses the names of Prometheus's own client, which dashboards know.
func (e *exposition) process() {
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	e.add("go_goroutines", "Number of goroutines.", float64(runtime.NumGoroutine()))
	e.add("go_memstats_heap_alloc_bytes", "Bytes of heap in use.", float64(memory.HeapAlloc))

	statm, _ := os.ReadFile("/proc/self/statm") // only Linux has it
	var size, resident int64
	if _, err := fmt.Sscan(string(statm), &size, &resident); err == nil {
		e.add("process_resident_memory_bytes", "Resident memory.", float64(resident*int64(os.Getpagesize())))
	}
}

func one(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// An exposition gathers samples by name, since the format wants each name's together.
type exposition struct{ families []*family }

type family struct {
	name string
	bytes.Buffer
}

var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// add adds a sample, whose labels are pairs of name and value. It is a counter
// if its name ends in _total, and otherwise a gauge.
func (e *exposition) add(name, help string, value float64, labels ...string) {
	i := slices.IndexFunc(e.families, func(f *family) bool { return f.name == name })
	if i < 0 {
		kind := "gauge"
		if strings.HasSuffix(name, "_total") {
			kind = "counter"
		}
		i, e.families = len(e.families), append(e.families, &family{name: name})
		fmt.Fprintf(e.families[i], "# HELP %s %s\n# TYPE %[1]s %[3]s\n", name, help, kind)
	}
	var pairs []string
	for pair := range slices.Chunk(labels, 2) {
		pairs = append(pairs, pair[0]+`="`+labelEscapes.Replace(strings.ToValidUTF8(pair[1], "\uFFFD"))+`"`)
	}
	if len(pairs) > 0 {
		name += "{" + strings.Join(pairs, ",") + "}"
	}
	fmt.Fprintln(e.families[i], name, strconv.FormatFloat(value, 'f', -1, 64))
}
