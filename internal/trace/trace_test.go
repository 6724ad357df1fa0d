package trace

import (
	"bytes"
	"strings"
	"testing"
)

func TestHexInEverySpelling(t *testing.T) {
	for _, text := range []string{
		"AAAA0004", "aa aa 00 04", "AA:AA:00:04\r\n", "0xAA, 0xaa, 0x0, 0X04", `\xaa\xaa\x00\x04`, "[AA][AA][00][04]", "0xAAAA0004",
	} {
		if got, err := ParseHex(text); err != nil || !bytes.Equal(got, []byte{0xAA, 0xAA, 0, 4}) {
			t.Errorf("%q: % X, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{"AA A 0": "odd number", "AA GG": `"GG" is not hex`, " ": "expected a frame"} {
		if _, err := ParseHex(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestGuess(t *testing.T) {
	for text, want := range map[string]Protocol{
		"AA AA 00 04 01 00 2E 3E":             FieldControl,
		"AA AA 00 04 01 00 2E 3F":             FieldControl, // damaged
		"05 64 14 C4 01 00 64 00 67 D6":       DNP3,         // cut short
		"01 03 10 02 00 04 E1 09":             Modbus,
		"AA AA 00 00 00 06 01 03 10 02 00 04": Modbus, // TCP, whose transaction number may be anything
		"05 64 00 00 00 06 01 03 10 02 00 04": Modbus,
	} {
		frame, _ := ParseHex(text)
		if got := Guess(frame); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestASlowWatcherIsToldWhatItMissed(t *testing.T) {
	var hub Hub
	frames, stop := hub.Watch()
	buffer := []byte{0}
	for i := range backlog + 7 {
		buffer[0] = byte(i)
		hub.Send(Frame{Bytes: buffer})
	}
	for i := range backlog {
		if f := <-frames; f.Bytes[0] != byte(i) || f.Skipped != 0 {
			t.Fatalf("frame %d is %+v", i, f)
		}
	}
	hub.Send(Frame{})
	if f := <-frames; f.Skipped != 7 {
		t.Errorf("skipped %d, want 7", f.Skipped)
	}
	if stop(); hub.Watched() {
		t.Error("still watched after the last watcher has gone")
	}
}
