package demo

import (
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"lampgate/internal/testkit"
)

func TestTheCommandThatTheDemoSuggestsDimsTheStreet(t *testing.T) {
	testkit.Need(t, "mosquitto_pub")
	var out testkit.Output
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	ended := make(chan error, 1)
	go func() { ended <- Run(ctx, Options{MQTT: ":0", DNP3: "localhost:0", HTTP: "127.0.0.1:0", Out: &out}) }()
	defer func() { t.Log(&out) }()

	out.Await(t, `(?s)plc +up, with 27 devices.*radio +up, with 9 devices.*rs485 +up, with 2 devices.*is ready`)
	if said, err := exec.Command("sh", "-c", out.Await(t, `mosquitto_pub .*`)).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, said)
	}
	out.Await(t, `"msg":"GSET.CNF","group":"street","ok":24,`)
	out.Await(t, `3[12] of 32 lamps are lit, and draw 1\d\d\d W`) // 720 W on the street, and the car park by the hour

	page, err := http.Get(out.Await(t, `http://\S+`) + "api/status")
	if err != nil {
		t.Fatal(err)
	}
	defer page.Body.Close()
	if status, _ := io.ReadAll(page.Body); !strings.Contains(string(status), `"id":"demo"`) {
		t.Errorf("the console says %s", status)
	}

	stop()
	if err := <-ended; err != nil {
		t.Error(err)
	}
	if _, err := os.Stat(out.Await(t, `--config (\S+)`)); err == nil {
		t.Error("the demo left its files behind")
	}
}

func TestOnlyAPortThatNobodyAskedForIsSwapped(t *testing.T) {
	listen := func(address string) (net.Listener, error) { return net.Listen("tcp", address) }
	taken, err := listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	_, port, _ := net.SplitHostPort(taken.Addr().String())

	other, err := openAt("--http", "", port, listen)
	if err != nil {
		t.Fatalf("with the usual port taken: %v", err)
	}
	other.Close()
	for asked, want := range map[string]string{":" + port: "in use", "0.0.0.0:0": "loopback", "8080": "loopback"} {
		if _, err := openAt("--http", asked, "8080", listen); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", asked, err, want)
		}
	}
}
