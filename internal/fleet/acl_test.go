package fleet

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"lampgate/internal/broker"
	"lampgate/internal/testkit"
	"lampgate/internal/testkit/mosquitto"
)

const password = "change-me"

// example returns the block of the manual that has that name.
func example(t *testing.T, name string) string {
	t.Helper()
	page, err := os.ReadFile("../../docs/fleet.md")
	_, rest, found := strings.Cut(string(page), "```text "+name)
	if err != nil || !found {
		t.Fatalf("no example %s: %v", name, err)
	}
	block, _, _ := strings.Cut(rest, "```")
	return block
}

func TestTheManualsAccessListForMosquitto(t *testing.T) {
	b := mosquitto.Start(t, mosquitto.Options{
		Users: map[string]string{"central": password, "cab-017": password, "cab-018": password},
		ACL:   example(t, "mosquitto.acl"), Extra: example(t, "mosquitto.conf"),
	})
	checkAccess(t, b.URL)
}

func TestTheManualsAccessListForNATS(t *testing.T) {
	file := filepath.Join(t.TempDir(), "nats.conf")
	if err := os.WriteFile(file, []byte(example(t, "nats.conf")), 0o600); err != nil {
		t.Fatal(err)
	}
	b, err := broker.Start(broker.Options{ConfigFile: file})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.Close)
	checkAccess(t, b.URL())
}

// checkAccess has cab-017 do its work, while the login of cab-018 tries its topics.
func checkAccess(t *testing.T, url string) {
	t.Helper()
	const honest, other = "lighting/cab-017/", "lighting/cab-018/"
	connect := func(user string, filters ...string) *mosquitto.Client {
		return mosquitto.Connect(t, mosquitto.Login{URL: url, Username: user, Password: password}, filters...)
	}
	next := func(c *mosquitto.Client, want string) {
		t.Helper()
		if got := c.Next(); !strings.Contains(got, want) {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
	central := connect("central", "lighting/+/event", "lighting/+/reply")
	cab, err := startCabinet("cab-017", []string{url}, "username = 'cab-017'\npassword = '"+password+"'", t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer cab.close()
	testkit.Eventually(t, "the gateway", func() bool { s := cab.Uplink(); return s.Listening && s.States == 0 && cab.armed() })

	neighbour := connect("cab-018", "#", "lighting/+/status", honest+"#", honest+"set/+/+", other+"set/+/+")
	neighbour.Publish(honest+"set/group/all", `{"id":"not mine","attrs":{"LEVEL":0}}`)
	neighbour.Publish(honest+"event", "not mine")
	neighbour.Publish(other+"event", "mine")
	if got := central.Next(); got != "mine" {
		t.Fatalf("a cabinet spoke for another: %s", got)
	}

	central.Publish(honest+"set/group/all", `{"id":"c","attrs":{"LEVEL":60}}`)
	next(central, `{"msg":"GSET.CNF","id":"c","group":"all","ok":4`)
	cab.door.Trigger()
	next(central, `"cluster":152`)
	if s := cab.Uplink(); s.Requests != 1 || s.Connects != 1 {
		t.Errorf("the gateway got %d requests on %d connections", s.Requests, s.Connects)
	}
	central.Publish(other+"set/p/1", "its own")
	next(neighbour, "its own") // and nothing before it

	for topic, want := range map[string]string{"status": "online", "sync": "round", "devices/plc": "DEVC.IND", "state/00000000000000D1/1": "GUPD.IND"} {
		next(connect("central", honest+topic), want)
	}
}
