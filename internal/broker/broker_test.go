package broker

import (
	"os"
	"strings"
	"testing"
)

func TestABrokerListensOnLoopbackAndLeavesNothingBehind(t *testing.T) {
	b, err := Start(Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer b.Close()
	if err := b.probe(); err != nil || !strings.HasPrefix(b.URL(), "tcp://127.0.0.1:") {
		t.Errorf("%s: %v", b.URL(), err)
	}
	if _, err := Start(Options{Addr: b.Addr()}); err == nil || !strings.Contains(err.Error(), b.Addr()) {
		t.Errorf("a port in use gave %v", err)
	}
	b.Close()
	if _, err := os.Stat(b.dir); err == nil {
		t.Errorf("%s is still there", b.dir)
	}
}

func TestABadAddressIsExplained(t *testing.T) {
	if _, err := Start(Options{Addr: "1883"}); err == nil || !strings.Contains(err.Error(), "expected host:port") {
		t.Errorf("got %v", err)
	}
}
