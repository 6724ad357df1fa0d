package main

import (
	"bufio"
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/crypto/bcrypt"

	"lampgate/internal/cli"
	"lampgate/internal/config"
)

// wantHashOf puts the command's output in a wiring file, as its user would.
func wantHashOf(t *testing.T, line, password string) {
	t.Helper()
	const wiring = "[gateway]\nid = 'cab'\ndata_dir = 'data'\n[[module]]\nname = 'plc'\nserial = 'port'\n[console]\n"
	cfg, err := config.Parse([]byte(wiring+line), t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	if err := bcrypt.CompareHashAndPassword([]byte(cfg.Console.PasswordHash.Reveal()), []byte(password)); err != nil {
		t.Errorf("%s is not for %q: %v", line, password, err)
	}
}

func TestPasswordFromAPipe(t *testing.T) {
	var out bytes.Buffer
	if err := (passwordCmd{}).Run(t.Context(), cli.Streams{In: strings.NewReader("\uFEFF路燈 correct horse \r\n"), Out: &out}); err != nil {
		t.Fatal(err)
	}
	wantHashOf(t, out.String(), "路燈 correct horse ")
}

func TestPasswordRefusesWhatCouldNotSignIn(t *testing.T) {
	for given, want := range map[string]string{
		"":                         "at least 8",
		"路燈路燈\n":                   "at least 8",
		strings.Repeat("燈", 25):    "over 72 bytes",
		"two lines\nof text\n":     "control character",
		"\xb8\xf4\xbf\x4f in Big5": "not UTF-8",
	} {
		var out bytes.Buffer
		err := passwordCmd{}.Run(t.Context(), cli.Streams{In: strings.NewReader(given), Out: &out})
		if err == nil || !strings.Contains(err.Error(), want) || out.Len() > 0 {
			t.Errorf("%q: got %v and %q, want %q", given, err, &out, want)
		}
	}
}

// typePassword answers the two prompts on a terminal, and returns the output and the screen.
func typePassword(t *testing.T, first, second string) (output, screen string, err error) {
	t.Helper()
	keyboard, terminal, err := pty.Open()
	if err != nil {
		t.Skip("no pseudo-terminal:", err)
	}
	defer keyboard.Close()
	var out bytes.Buffer
	done := make(chan error)
	go func() {
		err := passwordCmd{}.Run(t.Context(), cli.Streams{In: terminal, Out: &out, Err: terminal})
		terminal.Close()
		done <- err
	}()
	display := bufio.NewReader(keyboard)
	for _, keys := range []string{first, second} {
		prompt, _ := display.ReadString(':')
		screen += prompt
		_, _ = keyboard.WriteString(keys) // fails once the command has ended
	}
	rest, _ := io.ReadAll(display) // ends with the hang-up
	err = <-done
	return out.String(), screen + string(rest), err
}

func TestPasswordOnATerminalIsAskedTwiceAndNotShown(t *testing.T) {
	out, screen, err := typePassword(t, "路燈 correct horse\r", "路燈 correct horse\r")
	if err != nil || strings.Contains(screen, "horse") {
		t.Fatalf("got %v, and the screen shows %q", err, screen)
	}
	wantHashOf(t, out, "路燈 correct horse")

	for keys, want := range map[string]string{"correct house\r": "differ", "\x03": "no password"} {
		if out, _, err := typePassword(t, "correct horse\r", keys); err == nil || !strings.Contains(err.Error(), want) || out != "" {
			t.Errorf("%q: got %v and %q, want %q", keys, err, out, want)
		}
	}
}
