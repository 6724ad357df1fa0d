//go:build unix

package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"lampgate/internal/cli"
	"lampgate/internal/serialport"
)

// playModule runs the command until stop is called or the test ends.
func playModule(t *testing.T, out io.Writer, args ...string) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if status := cli.Run(ctx, new(commands), append([]string{"module"}, args...), cli.Streams{Out: out, Err: t.Output()}); status != 0 {
			t.Errorf("status %d", status)
		}
	}()
	stop = func() { cancel(); <-done }
	t.Cleanup(stop)
	return stop
}

// askVersion sends get version with SEQ 1, and returns the first n bytes that follow.
func askVersion(t *testing.T, conn interface {
	io.ReadWriter
	SetReadDeadline(time.Time) error
}, n int,
) string {
	t.Helper()
	_ = conn.SetReadDeadline(time.Now().Add(30 * time.Second))
	_, _ = conn.Write([]byte{0xAA, 0xAA, 0x00, 0x04, 0x01, 0x00, 0x33, 0x31})
	got := make([]byte, n)
	if _, err := io.ReadFull(conn, got); err != nil {
		t.Fatal(err)
	}
	return fmt.Sprintf("% X", got)
}

func TestModuleAnswersOnItsPtyAndTakesItsLinkAway(t *testing.T) {
	link := filepath.Join(t.TempDir(), "plc")
	_ = os.Symlink("left by a killed run", link)
	printed, out := io.Pipe()
	stop := playModule(t, out, "--link", link, "--crc", "0x0000")
	path, _ := bufio.NewReader(printed).ReadString('\n')
	if target, _ := os.Readlink(link); target+"\n" != path {
		t.Errorf("the link leads to %q, and the pty is %q", target, path)
	}
	port, err := serialport.Open(serialport.Config{Path: link, Baud: 38400})
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	if got := askVersion(t, port, 12); got != "AA AA 00 04 01 F0 DC 2E AA AA 00 08" {
		t.Errorf("got %s", got)
	}
	stop()
	if _, err := os.Lstat(link); err == nil {
		t.Error("the link is still there")
	}
}

func TestModuleDialsAGatewayAndSendsNoAcks(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	playModule(t, io.Discard, "--connect", l.Addr().String(), "--crc", "0x0000")
	conn, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if got := askVersion(t, conn, 10); !strings.HasPrefix(got, "AA AA 00 08") || !strings.HasSuffix(got, "00 A0 12 01 00") {
		t.Errorf("got %s", got)
	}
}

func TestModuleRefusesWhatItCannotPlay(t *testing.T) {
	file := filepath.Join(t.TempDir(), "notes")
	_ = os.WriteFile(file, nil, 0o600)
	for arg, want := range map[string]string{
		"--loss=5":       "expected 0 to 1",
		"--noise=NaN":    "expected 0 to 1",
		"--lamps=9000":   "expected 0 to 5400",
		"--dead=25":      "the 24 lamps",
		"--max-len=8":    "MAX.LEN is 8",
		"--buffers=0":    "MAP.CAP is 0",
		"--connect=7100": "HOST:PORT",
		"--link=" + file: "is no symlink",
	} {
		var said bytes.Buffer
		status := cli.Run(t.Context(), new(commands), []string{"module", arg}, cli.Streams{Out: io.Discard, Err: &said})
		if status == 0 || !strings.Contains(said.String(), want) {
			t.Errorf("%s: status %d, %q", arg, status, &said)
		}
	}
}
