package dnp3

import (
	"bufio"
	"bytes"
	"math"
	"strings"
	"testing"
	"time"
)

// integrityPoll is from address 100 to address 1, as a Taipower training report of 2002 prints it.
const integrityPoll = "05 64 14 C4 01 00 64 00 67 D6 C0 C2 01 3C 02 06 3C 03 06 3C 04 06 3C 01 06 6A 2C"

func TestPublishedFrameReadsAndWritesTheSame(t *testing.T) {
	f, err := ReadFrame(bufio.NewReader(bytes.NewReader(unhex(integrityPoll))))
	if err != nil || f.Source != 100 || f.Destination != 1 {
		t.Fatalf("got %+v, %v", f, err)
	}
	master := Transport{Local: 100, Remote: 1, Master: true}
	if got := master.Append(nil, master.Receive(f.Data)); !bytes.Equal(got, unhex(integrityPoll)) {
		t.Errorf("got % X", got)
	}
}

// link sends a frame and checks the control byte of the answer, of which -1 is none.
func (r *rig) link(control byte, data string, want int) {
	r.Helper()
	r.write(Frame{Control: control, Destination: 4, Source: 3, Data: unhex(data)}.Append(nil))
	if f, ok := r.nextFrame(); ok != (want >= 0) || ok && (int(f.Control) != want || f.Destination != 3) {
		r.Fatalf("control %02X got %+v, want %02X", control, f, want)
	}
}

func TestLinkServices(t *testing.T) {
	withSession(t, func(r *rig) {
		r.link(0xC9, "", 0x0B)                  // status
		r.link(0xF3, "C0 C0 01 3C 01 06", 0x01) // confirmed data before a reset
		r.link(0xC0, "", 0x00)                  // reset
		r.link(0xF3, "C0 C0 01 3C 01 06", 0x00)
		r.expect("C0 81 00 00" + class0)
		r.link(0xF3, "C0 C0 01 3C 01 06", 0x00) // the same FCB: a repeat
		r.expect("")
		r.link(0xD2, "", 0x00) // a test takes its turn
		r.link(0xF3, "C1 C1 01 3C 01 06", 0x00)
		r.expect("C1 81 00 00" + class0)
		r.link(0xC1, "", 0x0F)                // an obsolete function
		r.link(0xD4, "C2 C2 01 3C 01 06", -1) // FCV where it has no place
		r.link(0x44, "C2 C2 01 3C 01 06", -1) // from an outstation
		r.link(0x80, "", -1)                  // an ACK
	})
}

func TestRequestAfterDamageIsAnswered(t *testing.T) {
	long := Frame{Control: 0xC4, Destination: 4, Source: 3, Data: make([]byte, 250)}.Append(nil)
	corrupt := bytes.Clone(long)
	corrupt[100] ^= 1
	for name, damage := range map[string][]byte{
		"noise":            unhex("FF 05 05 64 05"),
		"half a header":    long[:6],
		"half a frame":     long[:40],
		"a wrong CRC":      corrupt,
		"too low a length": appendBlock(nil, unhex("05 64 04 C4 04 00 03 00")),
	} {
		t.Run(name, func(t *testing.T) {
			withSession(t, func(r *rig) {
				r.write(damage)
				for _, b := range r.wire.Append(nil, unhex("C0 01 3C 01 06")) {
					r.write([]byte{b})
				}
				r.expect("C0 81 00 00" + class0)
				if n := r.server.Status().BadFrames; n != 1 {
					r.Errorf("counted %d bad frames", n)
				}
			})
		})
	}
}

func TestTransportJoinsOnlyUnbrokenSeries(t *testing.T) {
	for name, c := range map[string]struct{ segments, want string }{
		"in order":            {"40 0A, 01 0B, 82 0C", "0A 0B 0C"},
		"across the wrap":     {"7F 0A, 80 0B", "0A 0B"},
		"with a repeat":       {"40 0A, 01 0B, 01 0B, 82 0C", "0A 0B 0C"},
		"with a gap":          {"40 0A, 82 0C", ""},
		"with a false repeat": {"40 0A, 01 0B, 01 FF, 82 0C", ""},
		"without a first":     {"01 0B, 82 0C", ""},
		"begun again":         {"40 0A, C5 0D", "0D"},
	} {
		var tr Transport
		var got []byte
		for segment := range strings.SplitSeq(c.segments, ",") {
			got = append(got, tr.Receive(unhex(segment))...)
		}
		if !bytes.Equal(got, unhex(c.want)) {
			t.Errorf("%s: got % X", name, got)
		}
	}
}

func TestFragmentsEndAt2048BytesAndFramesAt292(t *testing.T) {
	for size, want := range map[int]int{2048: 2048, 2049: 0} {
		var tr Transport
		wire := tr.Append(nil, make([]byte, size))
		if !bytes.HasPrefix(wire[292:], unhex("05 64 FF")) {
			t.Errorf("the second frame does not start at byte 292")
		}
		if got := len(bytes.Join(joinAll(wire), nil)); got != want {
			t.Errorf("%d bytes arrived as %d", size, got)
		}
	}
}

func joinAll(wire []byte) (fragments [][]byte) {
	var tr Transport
	for r := bufio.NewReader(bytes.NewReader(wire)); ; {
		f, err := ReadFrame(r)
		if err != nil {
			return fragments
		}
		if fragment := tr.Receive(f.Data); fragment != nil {
			fragments = append(fragments, fragment)
		}
	}
}

func TestPointsEncodeAsTheStandardLaysThemOut(t *testing.T) {
	at := time.UnixMilli(0x019B9BC3F400)
	for want, p := range map[string]Point{
		"20 03 28 01 00 07 00 81 FF FF FF FF 00 F4 C3 9B 9B 01": {Object{32, 3}, 7, -0.5, 0x81, at},
		"20 06 28 01 00 0B 00 81 00 00 00 00 00 00 F8 3F":       {Object{32, 6}, 11, 1.5, 0x81, at},
		"16 05 28 01 00 02 00 01 05 00 00 00 00 F4 C3 9B 9B 01": {Object{22, 5}, 2, 1<<32 + 5, 1, at},
		"02 01 28 01 00 01 00 01":                               {Object{2, 1}, 1, 0, 0x81, at},
		"14 01 00 03 03 01 09 00 00 00":                         {Object{20, 1}, 3, 9, 1, at},
		"1E 01 01 00 01 00 01 21 FF FF FF 7F":                   {Object{30, 1}, 256, 1e12, 1, at},
		"1E 02 00 00 00 21 00 00":                               {Object{30, 2}, 0, math.NaN(), 1, at},
		"0C 01 28 01 00 00 00 04 01 00 00 00 00 00 00 00 00 00": {Object{12, 1}, 0, LatchOff, 0, at},
	} {
		if got := AppendPoints(nil, []Point{p}); !bytes.Equal(got, unhex(want)) {
			t.Errorf("%v:\ngot  % X\nwant %s", p, got, want)
		}
	}
}
