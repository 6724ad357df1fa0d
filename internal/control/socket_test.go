//go:build linux

package control

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"lampgate/internal/testkit"
)

func TestASocketTooDeepForItsAddressServesEveryPage(t *testing.T) {
	dir := filepath.Join(t.TempDir(), strings.Repeat("d", 2*maxAddress))
	if err := os.Mkdir(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error)
	go func() {
		served <- Serve(ctx, dir, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			offset, _ := strconv.Atoi(r.FormValue("offset"))
			fmt.Fprintf(w, `{"matched":3,"devices":[{"device":"%016X"}]}`, offset)
		}))
	}()
	client := NewClient(dir)
	testkit.Eventually(t, "the socket", func() bool { _, err := client.Devices(ctx, nil); return err == nil })
	if list, err := client.Devices(ctx, nil); err != nil || len(list) != 3 || list[2].Address != 2 {
		t.Errorf("got %v, %v", list, err)
	}

	stop()
	if err := <-served; err != nil {
		t.Error(err)
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}
