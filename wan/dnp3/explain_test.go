package dnp3

import (
	"fmt"
	"strings"
	"testing"
)

func explained(frames []byte) string {
	fields, err := Explain(frames)
	var b strings.Builder
	for _, f := range fields {
		fmt.Fprintf(&b, "%s | % X | %s\n", f.Name, f.Bytes, f.Meaning)
	}
	if err != nil {
		b.WriteString(err.Error())
	}
	return b.String()
}

func TestExplainNamesEveryFieldOfAPoll(t *testing.T) {
	const want = `start | 05 64 | DNP3
length | 14 | 15 bytes of user data
link control | C4 | UNCONFIRMED_USER_DATA from a master
destination | 01 00 | 1
source | 64 00 | 100
CRC | 67 D6 | right, as are all in the frame
transport | C0 | only segment, sequence 0
application control | C2 | only fragment, sequence 2
function | 01 | READ
g60v2 | 3C 02 06 | class 1: all
g60v3 | 3C 03 06 | class 2: all
g60v4 | 3C 04 06 | class 3: all
g60v1 | 3C 01 06 | class 0: all
`
	if got := explained(unhex(integrityPoll)); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestExplainShowsValuesAndFaults(t *testing.T) {
	frames := func(fragment string) []byte { return new(Transport).Append(nil, unhex(fragment)) }
	long := frames("F1 82 82 00 20 03 28 1E 00" + strings.Repeat("07 00 81 FF FF FF FF 00 F4 C3 9B 9B 01", 30))
	for want, input := range map[string][]byte{
		"-1; flags: online, bit 7; at 2026-01-08T04:0":      long,
		"class 1 events, device restart":                    long,
		"249 bytes of a fragment that takes several frames": long[:292],
		"cut short after 100 bytes":                         long[:100],
		"cut short after 0 bytes":                           nil,
		"| 80; OUT_OF_RANGE":                                frames("C0 81 00 00" + set80 + "0C"),
		"unknown object g99v1":                              frames("C0 81 00 00 63 01 00 00 00 00"),
		"the CRC at byte 25 is 6A 2D, and should be 6A 2C":  unhex(strings.Replace(integrityPoll, "2C", "2D", 1)),
	} {
		if got := explained(input); !strings.Contains(got, want) {
			t.Errorf("want %q in\n%s", want, got)
		}
	}
}
