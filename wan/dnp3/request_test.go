package dnp3

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestRequestsGetTheirAnswers(t *testing.T) {
	for name, c := range map[string]struct{ request, response string }{
		"class 0":                     {"C0 01 3C 01 06", "C0 81 00 00" + class0},
		"class 3, which has no queue": {"C0 01 3C 04 06", "C0 81 00 00"},
		"class 0 with a count":        {"C0 01 3C 01 07 01", "C0 81 00 04"},
		"class 1 with a range":        {"C0 01 3C 02 00 00 01", "C0 81 00 04"},
		"class 4":                     {"C0 01 3C 05 06", "C0 81 00 02"},
		"default variation":           {"C0 01 1E 00 06", "C0 81 00 00" + class0},
		"range":                       {"C0 01 1E 02 00 01 01", "C0 81 00 00 1E 02 00 01 01 01 FB FF"},
		"wide range":                  {"C0 01 1E 06 01 00 00 00 00", "C0 81 00 00 1E 06 00 00 00 01 00 00 00 00 00 40 8F 40"},
		"range past the end":          {"C0 01 1E 04 00 01 09", "C0 81 00 04 1E 04 00 01 01 FB FF"},
		"backward range":              {"C0 01 1E 03 00 01 00", "C0 81 00 04"},
		"list of indices":             {"C0 01 1E 04 17 01 01", "C0 81 00 00 1E 04 00 01 01 FB FF"},
		"packed binary input":         {"C0 01 01 00 06", "C0 81 00 00 01 01 00 00 00 01"},
		"binary input with flags":     {"C0 01 01 02 06", "C0 81 00 00 01 02 00 00 00 81"},
		"frozen counter":              {"C0 01 15 01 06", "C0 81 00 00 15 01 00 00 00 01 70 11 01 00"},
		"counter rolls over":          {"C0 01 15 0A 06", "C0 81 00 00 15 0A 00 00 00 70 11"},
		"binary output status":        {"C0 01 0A 00 06", "C0 81 00 00 0A 02 00 00 00 81"},
		"analog output status":        {"C0 01 28 00 06", "C0 81 00 00 28 02 00 01 01 01 50 00"},
		"group without points":        {"C0 01 14 00 06", "C0 81 00 00"},
		"indications":                 {"C0 01 50 01 00 00 0F", "C0 81 00 00 50 01 00 00 0F 00 00"},
		"unknown group":               {"C0 01 6E 00 06", "C0 81 00 02"},
		"unknown variation":           {"C0 01 1E 09 06", "C0 81 00 02"},
		"unknown beside known":        {"C0 01 6E 00 06 3C 01 06", "C0 81 00 02" + class0},
		"unknown qualifier":           {"C0 01 1E 03 5B 01", "C0 81 00 04"},
		"header cut short":            {"C0 01 3C 01", "C0 81 00 04"},
		"indications without data":    {"C0 02 50 01 06", "C0 81 00 04"},
		"setting the restart bit":     {"C0 02 50 01 00 07 07 01", "C0 81 00 04"},
		"clearing another bit":        {"C0 02 50 01 00 06 06 00", "C0 81 00 04"},
		"time":                        {"C0 02 32 01 07 01 00 F4 C3 9B 9B 01", "C0 81 00 00"},
		"recorded time":               {"C0 02 32 03 07 01 00 F4 C3 9B 9B 01", "C0 81 00 00"},
		"record the time":             {"C0 18", "C0 81 00 00"},
		"writing an input":            {"C0 02 1E 04 00 00 00 01 00", "C0 81 00 02"},
		"delay with objects":          {"C0 17 3C 01 06", "C0 81 00 04"},
		"enabling class 0":            {"C0 14 3C 01 06", "C0 81 00 02"},
		"cold restart":                {"C0 0D", "C0 81 00 01"},
		"freeze without an answer":    {"C0 08 14 00 06", ""},
		"empty direct operate":        {"C0 05 29 02 06", "C0 81 00 04"},
		"command by range":            {"C0 05 29 02 00 00 00 01 00 00", "C0 81 00 04"},
		"command cut short":           {"C0 05 29 02 17 02 00 01 00 00", "C0 81 00 04"},
		"operating an input":          {"C0 05 1E 04 17 01 00 01 00", "C0 81 00 02"},
		"echo too long to send":       {"C0 05 29 02 28 98 01" + strings.Repeat("00 00 01 00 00", 408), "C0 81 00 04"},
		"first of several fragments":  {"80 01 3C 01 06", ""},
		"a response":                  {"C0 81 00 00", ""},
		"one byte":                    {"C0", ""},
	} {
		t.Run(name, func(t *testing.T) {
			withSession(t, func(r *rig) {
				r.exchange(c.request, c.response)
				r.exchange("C1 01 3C 01 06", "C1 81 00 00"+class0)
				r.wantOperated(0)
			})
		})
	}
}

func TestRestartBitReadsAsSetUntilCleared(t *testing.T) {
	withRig(t, func(r *rig) {
		r.expect("F0 82 80 00")
		r.send("D0 00")
		r.exchange("C0 02 50 01 06", "C0 81 80 04")
		r.exchange("C1 01 50 01 00 07 07", "C1 81 80 00 50 01 00 07 07 01")
		r.exchange("C2 02 50 01 00 07 07 00", "C2 81 00 00")
		r.connect()
		r.exchange("C0 01 50 01 00 07 07", "C0 81 00 00 50 01 00 07 07 00")
	})
}

func TestLongStaticDataTakesSeveralFragments(t *testing.T) {
	withSession(t, func(r *rig) {
		var want, got []Point
		for i := range uint16(1200) {
			want = append(want, Point{Object: Object{30, 3}, Index: i, Value: float64(i) * 3})
		}
		r.plant.points = want
		r.send("C0 01 3C 01 06")
		for _, c := range []struct {
			control byte
			confirm string
		}{{0xA0, "C0 00"}, {0x21, "C1 00"}, {0x42, ""}} {
			fragment := r.next()
			points, err := ParsePoints(fragment[4:])
			if err != nil || fragment[0] != c.control {
				r.Fatalf("control %02X, want %02X; error %v", fragment[0], c.control, err)
			}
			got = append(got, points...)
			r.expect("")
			if c.confirm != "" {
				r.send(c.confirm)
			}
		}
		if !slices.Equal(got, want) {
			r.Errorf("got %d points that differ from the %d served", len(got), len(want))
		}
	})
}

func TestReadWithARepeatedSequenceNumberIsAnsweredAfresh(t *testing.T) {
	withSession(t, func(r *rig) {
		r.exchange("C0 01 1E 04 00 00 00", "C0 81 00 00 1E 04 00 00 00 E8 03")
		r.plant.points[0].Value = 7
		r.exchange("C0 01 1E 04 00 00 00", "C0 81 00 00 1E 04 00 00 00 07 00")
	})
}

// set80 is g41v2 for output 1, without its status byte.
const set80 = " 29 02 28 01 00 01 00 50 00 "

func TestRepeatedControlGetsTheFirstAnswerAndRunsOnce(t *testing.T) {
	withSession(t, func(r *rig) {
		for range 2 {
			r.exchange("C0 05"+set80+"00", "C0 81 00 00"+set80+"00")
		}
		r.wantOperated(1)
		for range 2 {
			r.exchange("C1 06"+set80+"00", "")
		}
		r.wantOperated(2)
		for range 2 {
			r.exchange("C2 03"+set80+"00", "C2 81 00 00"+set80+"00")
		}
		r.wantOperated(2)
		for range 2 {
			r.exchange("C3 04"+set80+"00", "C3 81 00 00"+set80+"00")
		}
		r.wantOperated(3)
	})
}

func TestOperateMustMatchItsSelect(t *testing.T) {
	const set81 = " 29 02 28 01 00 01 00 51 00 "
	for name, after := range map[string]func(*rig){
		"other objects":        func(r *rig) { r.exchange("C1 04"+set81+"00", "C1 81 00 00"+set81+"02") },
		"a skipped sequence":   func(r *rig) { r.exchange("C2 04"+set80+"00", "C2 81 00 00"+set80+"02") },
		"a request in between": func(r *rig) { r.exchange("C0 01 3C 02 06", "C0 81 00 00") },
		"a new connection":     func(r *rig) { r.connect() },
	} {
		t.Run(name, func(t *testing.T) {
			withSession(t, func(r *rig) {
				r.exchange("C0 03"+set80+"00", "C0 81 00 00"+set80+"00")
				after(r)
				r.exchange("C1 04"+set80+"00", "C1 81 00 00"+set80+"02")
				r.wantOperated(0)
			})
		})
	}
}

func TestOperateMustComeInTime(t *testing.T) {
	withSession(t, func(r *rig) {
		for range 2 { // a repeated SELECT does not restart the timer
			r.exchange("C0 03"+set80+"00", "C0 81 00 00"+set80+"00")
			time.Sleep(3 * time.Second)
		}
		r.exchange("C1 04"+set80+"00", "C1 81 00 00"+set80+"01")
		r.wantOperated(0)
	})
}

func TestRefusedSelectArmsNothing(t *testing.T) {
	withSession(t, func(r *rig) {
		r.exchange("C0 03 29 02 17 02 00 01 00 00 01 65 00 00", "C0 81 00 00 29 02 17 02 00 01 00 00 01 65 00 0C")
		r.exchange("C1 04 29 02 17 02 00 01 00 00 01 65 00 00", "C1 81 00 00 29 02 17 02 00 01 00 02 01 65 00 02")
		r.exchange("C2 03 29 02 17 01 09 01 00 00", "C2 81 00 04 29 02 17 01 09 01 00 04")
		r.wantOperated(0)
	})
}

func TestCommandsOfOneRequestReachTheDeviceTogether(t *testing.T) {
	const objects = " 0C 01 17 01 00 03 01 64 00 00 00 00 00 00 00 00  29 01 28 01 00 01 00 FE FF FF FF 00  29 03 17 01 00 00 00 C0 3F 00"
	withSession(t, func(r *rig) {
		r.exchange("C0 05"+objects, "C0 81 00 00"+objects)
		want := []Command{{Object{12, 1}, 0, LatchOn, 1}, {Object{41, 1}, 1, -2, 0}, {Object{41, 3}, 0, 1.5, 0}}
		if got := r.plant.commands(); !slices.Equal(got, want) {
			r.Errorf("got %#v", got)
		}
	})
}
