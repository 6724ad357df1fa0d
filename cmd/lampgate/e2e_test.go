//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/control"
	"lampgate/internal/serialport/ptyport"
	"lampgate/internal/sim"
	"lampgate/internal/testkit"
	"lampgate/internal/testkit/mosquitto"
)

// A site is the built program between a real pty and Debian's mosquitto,
// watched through mosquitto's own clients.
type site struct {
	t       *testing.T
	program string
	dir     string
	wiring  string
	broker  []string // the clients' arguments

	plc     *sim.Module
	lamps   []*sim.Device
	button  *sim.Device
	central *testkit.Process
	gateway *testkit.Process
}

func newSite(t *testing.T) *site {
	broker := mosquitto.Start(t, mosquitto.Options{})
	host, port, _ := net.SplitHostPort(broker.Addr)
	cab := sim.NewCabinet(1)
	t.Cleanup(cab.Close)
	s := &site{
		t: t, program: testkit.Build(t, "lampgate"), dir: t.TempDir(), broker: []string{"-h", host, "-p", port, "-q", "1"},
		plc:   cab.NewModule(sim.ModuleConfig{Link: fieldproto.Config{Baud: 38400, CRC: fieldproto.CRC1D0F}, Latency: 5 * time.Millisecond}),
		lamps: cab.NewLamps(sim.FirstLamp, 3), button: cab.NewDevice(0xD1, sim.Alarm(sim.PanicButton)),
	}
	s.plc.Add(append(s.lamps[:3:3], s.button)...)
	s.rewire(fmt.Sprintf(`
		gateway = { id = "cab", data_dir = "data" }
		mqtt = { brokers = [%q] }
		poll = { events = "100ms" }
		module = [{ name = "plc", serial = "port" }]
		device = [{ id = "00124B0000000001", name = "中山-1" }]
	`, broker.URL))
	s.central = testkit.Start(t, testkit.Need(t, "mosquitto_sub"), append(s.broker, "-v", "-t", "lighting/cab/#")...)
	return s
}

func (s *site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) config() string { return filepath.Join(s.dir, "wiring.toml") }

func (s *site) rewire(wiring string) {
	s.wiring = wiring
	s.must(os.WriteFile(s.config(), []byte(wiring), 0o600))
}

// plugIn puts the module on a new pty, and returns what unplugs it.
func (s *site) plugIn() (unplug func()) {
	pty, err := ptyport.Open()
	s.must(err)
	port := filepath.Join(s.dir, "port")
	s.must(os.Symlink(pty.Path, port))
	go s.plc.Serve(s.t.Context(), pty) //nolint:errcheck // it ends when it is unplugged
	return func() {
		s.must(os.Remove(port))
		pty.Close()
	}
}

func (s *site) run() { s.gateway = testkit.Start(s.t, s.program, "run", "--config", s.config()) }

func (s *site) publish(topic, payload string) {
	s.t.Helper()
	s.must(exec.Command(testkit.Need(s.t, "mosquitto_pub"), append(s.broker, "-t", "lighting/cab/"+topic, "-m", payload)...).Run())
}

// hear waits for messages in this order. In each, * stands for anything on the line.
func (s *site) hear(messages ...string) {
	s.t.Helper()
	for i, m := range messages {
		messages[i] = "lighting/cab/" + strings.ReplaceAll(regexp.QuoteMeta(m), `\*`, "[^\n]*")
	}
	s.central.Await(s.t, "(?s)"+strings.Join(messages, ".*"))
}

// command runs the program beside the gateway, and expects a status and some output.
func (s *site) command(line string, status int, pattern string) string {
	s.t.Helper()
	p := testkit.Start(s.t, s.program, append(strings.Fields(line), "--config", s.config())...)
	if got := p.Wait(s.t); got != status || !regexp.MustCompile(pattern).MatchString(p.String()) {
		s.t.Fatalf("lampgate %s: status %d and\n%s\nwant status %d and %s", line, got, p, status, pattern)
	}
	return p.String()
}

func TestEndToEnd(t *testing.T) {
	s := newSite(t)
	s.command("status", 1, "no gateway is running")
	s.run()
	s.hear("status online")
	s.gateway.Await(t, "no such port")
	unplug := s.plugIn()
	s.hear(`devices/plc {"msg":"DEVC.IND",*"name":"中山-1"`)
	s.hear(`state/00124B0000000003/3 *"HEALTH":100`)

	dimOverMQTT(s)
	useTheSocket(s)
	reloadTheWiring(s)

	unplug()
	s.hear(`event *"EVT":200`, `event *"module":"plc","attrs":{"EVT":404}`)
	s.plugIn()
	s.hear(`event *"EVT":200`, `event *"EVT":404`, `event *"EVT":200`)

	s.gateway.Signal(os.Kill)
	s.hear(`event *"EVT":404`, `event *"EVT":200`, `event *"EVT":404`, `event *"EVT":200`, "status offline") // the will
	s.button.Trigger()
	s.run()
	s.hear(`event *"device":"00000000000000D1",*"attrs":{"COUNT":1,"TYPE":1}`)
	s.command("status", 0, `plc +up`) // on a socket that the killed run has left

	s.gateway.Signal(syscall.SIGTERM)
	if status := s.gateway.Wait(t); status != 0 {
		t.Errorf("status %d after SIGTERM", status)
	}
	s.hear(`event *"COUNT":1`, "status offline")
}

func dimOverMQTT(s *site) {
	s.publish("set/中山-1/1", `{"id":"a1","attrs":{"LEVEL":60}}`)
	s.hear(`reply {"msg":"GSET.CNF","id":"a1","device":"00124B0000000001","endpoint":1}`)
	s.hear(`state/00124B0000000001/1 *"LEVEL":60`)
	s.publish("get/中山-1/2", `{"id":"a2","attrs":["W"]}`)
	s.hear(`reply {"msg":"GGET.CNF","id":"a2",*"attrs":{"W":60}}`)
	s.publish("set/group/all", `{"id":"a3","attrs":{"LEVEL":30}}`)
	s.hear(`reply {"msg":"GSET.CNF","id":"a3","group":"all","ok":3,"failed":[]}`)
	if level := s.lamps[2].Level(); level != 30 {
		s.t.Errorf("the lamp is at %v, not 30", level)
	}
}

func useTheSocket(s *site) {
	info, err := os.Stat(filepath.Join(s.dir, "data", control.SocketName))
	if s.must(err); info.Mode().Perm() != 0o660 {
		s.t.Errorf("the socket's mode is %v", info.Mode())
	}
	s.command("run", 1, "another gateway is using this data folder")
	s.command("status", 0, `(?s)broker +connected.*plc +up +4 `)
	s.command("set 中山-1 level=45", 0, "00124B0000000001/1: done")
	s.gateway.Await(s.t, `source=socket topic=set/中山-1/1 attrs="LEVEL=45"`)
	s.command("get 中山-1 W level", 0, `(?s)LEVEL +45.*W +45 W`)
	s.command("get 中山-1 W COLOUR", 1, "no endpoint of 中山-1 has COLOUR")
	s.command("get 中山-1/1 --json", 0, `"LEVEL": 45`)
	s.command("set 中山-1 1 LEVEL=450", 1, `LEVEL.*code 6`)
	s.command("set 中山-1 COLOUR=red", 1, "no endpoint of 中山-1 has COLOUR")
	s.command("set 中山-1 target=35", 0, "done")
	s.command("set group --resume", 1, "name the group")
	s.command("set group/all LEVEL=20", 0, "3 endpoints done")
	s.command("get nobody", 1, "nobody")
	s.command("devices", 0, `00124B0000000001 +中山-1 +plc +online`)
	s.command("devices 中山-1", 0, `(?s)endpoint 3.*HEALTH +100`)
	s.command("trace plc -n 12", 0, `plc -> [a-z ]+ request SEQ=`)
	s.command("trace nowhere", 1, "nowhere")
	var listed []struct{ Device string }
	if s.must(json.Unmarshal([]byte(s.command("devices --json", 0, "")), &listed)); len(listed) != 4 {
		s.t.Errorf("listed %v", listed)
	}
}

func reloadTheWiring(s *site) {
	good := s.wiring
	reload := func(wiring, logged string) {
		s.t.Helper()
		s.rewire(wiring)
		s.gateway.Signal(syscall.SIGHUP)
		s.gateway.Await(s.t, logged)
	}
	reload(good+"gruop = 1\n", `refused.*line 7: gruop: unknown key`)
	s.command("check", 1, `line 7: gruop: unknown key; did you mean "group"`)
	s.command("get 中山-1 LEVEL", 0, "LEVEL +20")

	good = strings.Replace(good, "中山-1", "pole-1", 1)
	reload(good, "wiring reloaded")
	s.hear(`devices/plc *"name":"pole-1"`)

	taken, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	defer taken.Close()
	reload(good+fmt.Sprintf("console = { listen = %q }\n", taken.Addr()), `(?s)going back to the old one.*link is up`)
	s.command("get pole-1 LEVEL", 0, "LEVEL +20")

	reload(good+"console = { listen = '127.0.0.1:0' }\n", `(?s)listening for="the console".*link is up`)
	s.command("get pole-1 LEVEL", 0, "LEVEL +20")
}
