package dreams_test

import (
	"bufio"
	"bytes"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"lampgate/internal/sim/master"
	"lampgate/internal/testkit"
	"lampgate/wan/dnp3"
	"lampgate/wan/dreams"
)

// A conversation is every frame of a connection, as text2pcap reads them.
type conversation struct {
	dump   bytes.Buffer
	frames int
}

// add makes a packet of each frame, so that tshark's count is one of frames.
func (c *conversation) add(sent bool, frames []byte) {
	for r := bufio.NewReader(bytes.NewReader(frames)); ; c.frames++ {
		f, err := dnp3.ReadFrame(r)
		if err != nil {
			return
		}
		fmt.Fprintf(&c.dump, "%s\n000000 % x\n", map[bool]string{true: "I", false: "O"}[sent], f.Append(nil))
	}
}

var tsharkFields = []string{
	"dnp3.src", "dnp3.al.func", "dnp3.al.obj", "dnp3.al.index", "dnp3.al.ana.int", "dnp3.al.ana.double", "dnp3.al.aiq.b7",
	"dnp3.al.cnt", "dnp3.al.bit", "dnp3.al.biq.b7", "dnp3.al.anaout.int", "dnp3.al.ctrlstatus", "dnp3.al.timestamp",
	"_ws.malformed", "dnp3.hdr.CRC.incorrect", "dnp3.data_chunk.CRC.incorrect", "dnp3.unknown_object",
}

// A packet is what tshark made of one frame, by field.
type packet map[string]string

func (c *conversation) decode(t *testing.T) (packets []packet) {
	t.Helper()
	output := func(input []byte, program string, args ...string) []byte {
		cmd := exec.CommandContext(t.Context(), testkit.Need(t, program), args...)
		var stderr bytes.Buffer
		cmd.Stdin, cmd.Stderr, cmd.Env = bytes.NewReader(input), &stderr, append(cmd.Environ(), "TZ=UTC")
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%s: %v\n%s", program, err, &stderr)
		}
		return out
	}
	args := []string{"-n", "-r", "-", "-Y", "dnp3", "-T", "fields"}
	for _, field := range tsharkFields {
		args = append(args, "-e", field)
	}
	capture := output(c.dump.Bytes(), "text2pcap", "-D", "-T", "40000,20000", "-", "-")
	for line := range strings.Lines(string(output(capture, "tshark", args...))) {
		p := packet{}
		// Releases differ in how they print a flag.
		for i, value := range strings.Split(strings.NewReplacer("\n", "", "True", "1", "False", "0").Replace(line), "\t") {
			p[strings.TrimPrefix(tsharkFields[i], "dnp3.al.")] = value
		}
		packets = append(packets, p)
	}
	return packets
}

func times(n int, value string) string { return strings.Repeat(","+value, n)[1:] }

func TestTsharkReadsAConversationOfEachProfile(t *testing.T) {
	const (
		bands = "500,500,500,500,100,100,100,200,500,100,50"
		first = "1780286460" // 04:01:00
		last  = "1780286469" // of the sample that the last poll sees

		unsolicited, response = "130", "129"
	)
	gridBands := "200,500,1,1,500,200,500,200,500,200,500,500,500,500,500,100,100,100," + times(20, "50")
	for _, tc := range []struct {
		site     dreams.Site
		commands []dnp3.Point
		want     []packet // in this order, among others
	}{
		{solar(), []dnp3.Point{master.AO(1, 80)}, []packet{
			{
				"func": unsolicited, "obj": "0x2003,0x2006,0x2003", "aiq.b7": times(32, "1"), "ana.double": "123456780",
				"ana.int": "101,102,103,0,38192,38365,38278,6000,2000,95,600,0,0,98,70,0,107,0,0," + bands + "," + first,
				"index":   "0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,32",
			},
			{"func": unsolicited, "index": "7", "ana.int": "-9000", "aiq.b7": "0", "timestamp": "Jun  1, 2026 04:01:06.010000000 UTC"},
			{"func": response, "obj": "0x2902", "index": "1", "anaout.int": "80", "ctrlstatus": "0"},
			{"func": unsolicited, "index": "18,19", "ana.int": "0,0", "aiq.b7": "0,0"},
			{"func": unsolicited, "index": "15,18,19", "ana.int": "80,7,0", "aiq.b7": "0,0,0"},
			{
				"func": response, "obj": "0x1e03,0x1e06,0x1e03,0x1e03", "ana.double": "123456780",
				"ana.int": "101,102,103,0,38192,38365,38278,-9000,2000,95,600,0,0,98,80,0,107,7,0," + bands + "," + last,
			},
		}},
		{dreams.Site{Profile: dreams.Storage, Meter: at(meter)}, []dnp3.Point{master.AO(10, 75)}, []packet{
			{
				"func": unsolicited, "obj": "0x2003,0x2006,0x2003,0x2006,0x2003", "aiq.b7": times(28, "1"), "ana.double": "123457,0,0",
				"ana.int": "101,102,103,0,38192,38365,38278,6,2,95,600,0,0," + bands + "," + first,
			},
			{"func": unsolicited, "index": "7", "ana.int": "-9", "aiq.b7": "0"},
			{"func": response, "obj": "0x2902", "index": "10", "anaout.int": "75", "ctrlstatus": "0"},
			{"func": unsolicited, "index": "26", "ana.int": "75", "aiq.b7": "0"},
			{
				"func": response, "obj": "0x1e03,0x1e06,0x1e03,0x1e06,0x1e03", "ana.double": "123457,0,0",
				"ana.int": "101,102,103,0,38192,38365,38278,-9,2,95,600,0,0,500,500,500,500,100,100,100,200,500,100,75," + last,
			},
		}},
		{microgrid(), []dnp3.Point{master.DO(0, false), master.AO(0, 30)}, []packet{
			{
				"func": unsolicited, "obj": "0x0201,0x2003,0x1401", "aiq.b7": times(64, "1"), "biq.b7": "0,0,0",
				"ana.int": "0,6,2,95,600," + times(11, "0") + ",101,102,103,0,38192,38365,38278,0,0," + gridBands + "," + first,
				"cnt":     "123457,0,4000," + times(17, "0"),
			},
			{"func": unsolicited, "index": "1", "ana.int": "-9", "aiq.b7": "0"},
			{"func": response, "obj": "0x0c01,0x2902", "anaout.int": "30", "ctrlstatus": "0,0"},
			{"func": unsolicited, "index": "23", "ana.int": "4", "aiq.b7": "0"},
			{
				"func": response, "obj": "0x0101,0x1e03,0x1e03,0x1501", "bit": "0,0,0", "cnt": "123457,0,4000," + times(17, "0"),
				"ana.int": "0,-9,2,95,600," + times(11, "0") + ",101,102,103,0,38192,38365,38278,4,0," + gridBands + "," + last,
			},
		}},
	} {
		t.Run(string(tc.site.Profile), func(t *testing.T) {
			var c conversation
			withRig(t, tc.site, func(r *rig) {
				must := func(_ any, err error) {
					if r.Helper(); err != nil {
						r.Fatal(err)
					}
				}
				r.trace = c.add
				r.clock.Step(start.Truncate(time.Second))
				r.begin()
				must(r.master.Startup(r.Context(), 4))
				time.Sleep(500 * time.Millisecond)
				r.put(at(meter), values{"W": -9000})
				time.Sleep(2 * time.Second)
				must(r.master.Operate(r.Context(), 4, tc.commands...))
				time.Sleep(2 * time.Second)
				must(nil, r.master.LinkStatus(r.Context(), 4))
				must(r.master.ReadIndications(r.Context(), 4))
				r.poll()
			})

			// Two spoilt frames at the end show that tshark would have objected.
			cutShort := dnp3.Frame{Control: 0x44, Destination: 3, Source: 4, Data: []byte{0xC0, 0xC0, 129, 0, 0, 30, 3, 0, 0, 9, 1}}.Append(nil)
			fmt.Fprintf(&c.dump, "O\n000000 % x\nO\n000000 % x 00 00\n", cutShort, cutShort[:len(cutShort)-2])
			packets := c.decode(t)
			packets, spoilt := packets[:max(0, len(packets)-2)], packets[max(0, len(packets)-2):]
			if len(spoilt) != 2 || spoilt[0]["_ws.malformed"] == "" || spoilt[1]["dnp3.data_chunk.CRC.incorrect"] == "" {
				t.Errorf("tshark let spoilt frames pass: %v", spoilt)
			}
			if len(packets) != c.frames || c.frames < 30 {
				t.Errorf("tshark took %d of %d frames for DNP3", len(packets), c.frames)
			}
			want := tc.want
			for i, p := range packets {
				for _, fault := range tsharkFields[slices.Index(tsharkFields, "_ws.malformed"):] {
					if p[fault] != "" {
						t.Errorf("frame %d: %s: %v", i+1, fault, p)
					}
				}
				if len(want) > 0 && p["dnp3.src"] == "4" && p.has(want[0]) {
					want = want[1:]
				}
			}
			if len(want) > 0 {
				t.Errorf("tshark did not find %v in:\n%s", want[0], strings.ReplaceAll(fmt.Sprint(packets), "map[", "\n"))
			}
		})
	}
}

func (p packet) has(want packet) bool {
	for field, value := range want {
		if p[field] != value {
			return false
		}
	}
	return true
}
