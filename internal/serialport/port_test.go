//go:build linux

package serialport

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"time"

	"lampgate/internal/serialport/ptyport"
)

func newPty(t *testing.T) *ptyport.Pty {
	t.Helper()
	far, err := ptyport.Open()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { far.Close() })
	return far
}

func pair(t *testing.T, cfg Config) (*Port, *ptyport.Pty) {
	t.Helper()
	far := newPty(t)
	cfg.Path, cfg.Baud = far.Path, 19200
	port, err := Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { port.Close() })
	return port, far
}

func TestEveryByteValuePassesBothWaysInAWriteLargerThanTheBuffer(t *testing.T) {
	port, far := pair(t, Config{Framing: Framing8N2})
	if far.Baud() != 19200 {
		t.Errorf("the line is at %d baud", far.Baud())
	}
	want := make([]byte, 100_000)
	for i := range want {
		want[i] = byte(i)
	}
	go func() { _, _ = io.Copy(far, far) }()
	go func() { _, _ = port.Write(want) }()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(port, got); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("the data came back changed (error %v)", err)
	}
}

func TestAReadDeadlinePassesAndThePortGoesOn(t *testing.T) {
	port, far := pair(t, Config{})
	_ = port.SetReadDeadline(time.Now().Add(120 * time.Millisecond))
	if n, err := port.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("Read = %d, %v", n, err)
	}
	_ = port.SetReadDeadline(time.Time{})
	_, _ = far.WriteString("x")
	if n, err := port.Read(make([]byte, 8)); n != 1 || err != nil {
		t.Fatalf("Read = %d, %v", n, err)
	}
}

func TestAHangUpIsToldFromClose(t *testing.T) {
	for _, want := range []error{ErrHangUp, os.ErrClosed} {
		port, far := pair(t, Config{})
		end := far.Close
		if errors.Is(want, os.ErrClosed) {
			end = port.Close
		}
		time.AfterFunc(10*time.Millisecond, func() { _ = end() })
		if _, err := port.Read(make([]byte, 1)); !errors.Is(err, want) {
			t.Errorf("Read: %v, want %v", err, want)
		}
		if _, err := port.Write([]byte{1}); !errors.Is(err, want) {
			t.Errorf("Write: %v, want %v", err, want)
		}
	}
}

func TestAWriteThatNobodyTakesEnds(t *testing.T) {
	port, _ := pair(t, Config{WriteTimeout: 50 * time.Millisecond})
	if _, err := port.Write(make([]byte, 1<<20)); !errors.Is(err, ErrStuck) {
		t.Fatalf("Write: %v", err)
	}
}

func TestAPortIsBusyUnderAnyNameUntilItIsClosed(t *testing.T) {
	port, far := pair(t, Config{})
	alias := Config{Path: filepath.Join(t.TempDir(), "alias"), Baud: 9600}
	if err := os.Symlink(far.Path, alias.Path); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(alias); !errors.Is(err, ErrBusy) {
		t.Fatalf("second Open: %v", err)
	}
	port.Close()
	again, err := Open(alias)
	if err != nil {
		t.Fatal(err)
	}
	again.Close()
}

func TestOpenSaysWhatIsWrong(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for want, cfg := range map[string]Config{
		"plugged in":        {Path: file + ".absent", Baud: 9600},
		"not a serial port": {Path: file, Baud: 9600},
		"96 baud":           {Path: file, Baud: 96},
		"no RS-485 mode":    {Path: newPty(t).Path, Baud: 9600, RS485: true},
	} {
		if _, err := Open(cfg); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), cfg.Path) {
			t.Errorf("Open(%+v): %v, want the path and %q", cfg, err, want)
		}
	}
	if err := explain(syscall.EACCES); !errors.Is(err, ErrPermission) { // root cannot provoke it
		t.Errorf("EACCES is explained as %v", err)
	}
}

func TestFramingsAreReadAsMetersDisplayThem(t *testing.T) {
	for text, want := range map[string]Framing{"8N1": Framing8N1, "n82": Framing8N2, "E, 8, 1": Framing8E1, "8-o-1": Framing8O1} {
		if got, err := ParseFraming(text); got != want || err != nil {
			t.Errorf("ParseFraming(%q) = %v, %v", text, got, err)
		}
	}
	if _, err := ParseFraming("7E1"); err == nil {
		t.Error("7E1 was accepted")
	}
	if got := Framing8E1.CharTime(11000); got != time.Millisecond {
		t.Errorf("11 bits at 11000 baud take %v", got)
	}
}

func TestPortsAreListedFromSysfs(t *testing.T) {
	dir := t.TempDir()
	err := os.CopyFS(dir, fstest.MapFS{
		"console/active": {Data: []byte("tty0 ttyS0\n")},
		"tty0/dev":       {},
		"ttyS0/device":   {}, "ttyS0/type": {Data: []byte("4\n")},
		"ttyS1/device": {}, "ttyS1/type": {Data: []byte("0\n")},
		"ttyUSB0/device": {},
	})
	if err != nil {
		t.Fatal(err)
	}
	want := []Info{{Path: "/dev/ttyS0", Console: true}, {Path: "/dev/ttyUSB0"}}
	if got, err := listSysfs(dir); !slices.Equal(got, want) || err != nil {
		t.Errorf("got %v (%v), want %v", got, err, want)
	}
}

func TestAnAdapterGoesByItsStableName(t *testing.T) {
	dir := t.TempDir()
	usb, uart, link := filepath.Join(dir, "ttyUSB0"), filepath.Join(dir, "ttyS0"), filepath.Join(dir, "by-id", "usb-FTDI")
	if err := errors.Join(os.WriteFile(usb, nil, 0o600), os.Mkdir(filepath.Dir(link), 0o700), os.Symlink(usb, link)); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{usb: link, link: link, uart: uart} {
		if got := stable(path, dir); got != want {
			t.Errorf("%s goes by %s, want %s", path, got, want)
		}
	}
}
