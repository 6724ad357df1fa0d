package watchdog

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheWatchdogIsFedOnlyWhileEveryCheckPasses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var feeds, calls atomic.Int32
		var failing, hanging atomic.Bool
		release := make(chan struct{})
		checks := []Check{
			{"poller", func(context.Context) error {
				if failing.Load() {
					return errors.New("stalled")
				}
				return nil
			}},
			{"uplink", func(context.Context) error {
				if hanging.Load() {
					calls.Add(1)
					<-release
				}
				return nil
			}},
		}
		var logged strings.Builder
		var wg sync.WaitGroup
		ctx, cancel := context.WithCancel(t.Context())
		wg.Go(func() {
			watch(ctx, slog.New(slog.NewTextHandler(&logged, nil)), 10*time.Second, checks, func() { feeds.Add(1) })
		})
		time.Sleep(time.Second) // keeps the test off the ticks
		expect := func(while string, want int32) {
			t.Helper()
			synctest.Wait()
			feeds.Store(0)
			time.Sleep(time.Minute)
			if got := feeds.Load(); got != want {
				t.Errorf("%s: fed %d times in a minute, want %d", while, got, want)
			}
		}

		expect("healthy", 6)
		failing.Store(true)
		expect("one check fails", 0)
		failing.Store(false)
		hanging.Store(true)
		expect("one check hangs", 0)
		hanging.Store(false)
		close(release)
		expect("recovered", 6)
		cancel()
		wg.Wait()

		if calls.Load() != 1 {
			t.Errorf("the hung check was called %d times, want once", calls.Load())
		}
		if log := logged.String(); !strings.Contains(log, "loop=poller") || !strings.Contains(log, "loop=uplink") {
			t.Errorf("the log does not name both loops:\n%s", log)
		}
	})
}

func TestSystemdHearsOnItsSocket(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("systemd is Linux only")
	}
	socket, err := net.ListenPacket("unixgram", t.TempDir()+"/n")
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	t.Setenv("NOTIFY_SOCKET", socket.LocalAddr().String())
	t.Setenv("WATCHDOG_USEC", "3600000000")
	t.Setenv("WATCHDOG_PID", "")

	log := slog.New(slog.DiscardHandler)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	Ready(log)
	Status(log, "two\nlines")
	Run(ended, log)
	Stopping(log)

	if err := socket.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	buf := make([]byte, 64)
	for _, want := range []string{"READY=1", "STATUS=two; lines", "WATCHDOG=1", "STOPPING=1"} {
		if n, _, err := socket.ReadFrom(buf); err != nil || string(buf[:n]) != want {
			t.Fatalf("got %q, %v; want %q", buf[:n], err, want)
		}
	}
}
