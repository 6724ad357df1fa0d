package fieldproto

import (
	"fmt"
	"strings"
	"testing"
)

func TestExplain(t *testing.T) {
	for raw, want := range map[string]string{
		"AAAA 0004 01 00 2E3E":                   "get version request SEQ=1 <nil>",
		"AAAA 0004 01 F0 DC2E":                   "ACK SEQ=1 <nil>",
		"AAAA 0008 31 00 A0120100 9078":          "get version confirm SEQ=49 VERSION=0xA0120100 <nil>",
		"AAAA 000B 03 10 0100 0000 0010 07 C377": "read table request SEQ=3 ID=0x0100 OFFSET=0 SIZE=16 HANDLE=7 <nil>",
		"AAAA 000A 04 11 1001 0000 08 3C 7FEA":   "write table request SEQ=4 ID=0x1001 OFFSET=0 HANDLE=8 DATA=3C <nil>",
		"AAAA 0009 32 22 00 1001 0001 4A5E":      "map status confirm SEQ=50 ERR=0x00 BUF=0x1001 SIZE=1 <nil>",
		framed("01 10 00 07 01CD0A141E"):         "read table confirm SEQ=1 ERR=0x00 HANDLE=7 DATA=01CD0A141E <nil>",
		framed("01 7E 0102"):                     "private command 0x7E SEQ=1 PAYLOAD=0102 <nil>",
		framed("01 22 10"):                       "map status cannot have a payload of 1 bytes",
		"AAAA 0004 01 00 3E2E":                   "the CRC is 0x3E2E, and should be 0x2E3E from 0xFFFF, or 0x3331 from 0x0000",
		"AAAA 0005 01 00 2E3E":                   "LEN says that 5 bytes follow, and 4 do",
		"AA55 0004 01 00 2E3E":                   "starts with AA AA",
		"AAAA":                                   "at least 8 bytes",
	} {
		e, err := Explain(unhex(raw))
		if got := fmt.Sprint(e.Summary, " ", err); !strings.Contains(got, want) {
			t.Errorf("%s:\n got %s\nwant %s", raw, got, want)
		}
	}
}

func TestATracedFrameNeedsNoGuess(t *testing.T) {
	raw := unhex(framed("01 10 00 00 0000 0008 07"))
	for d, want := range map[Direction]bool{Sent: false, Received: true} {
		e, _ := ExplainTraced(d, raw)
		equal(t, d.String()+" is a confirm", e.Confirm, want)
	}
}

func TestEveryCodeOfAppendixA2HasASentence(t *testing.T) {
	for code := range Code(0x100) {
		standard := code <= 0x06 || 0x41 <= code && code <= 0x47 || code == 0xFF
		equal(t, code.String(), !strings.Contains(code.String(), "not in the standard"), standard)
	}
	equal(t, "error", (&Error{CmdMapRead, 0x43}).Error(), "map read: device did not answer; check its power and its wiring or signal (0x43)")
}
