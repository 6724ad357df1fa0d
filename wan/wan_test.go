package wan

import (
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"lampgate/tables"
)

const pole = "00124B0000000001"

var level60 = tables.Attrs{"LEVEL": tables.Number(60)}

func id(s string) json.RawMessage { return json.RawMessage(`"` + s + `"`) }

var goodRequests = []struct {
	topic, payload string
	want           Request
}{
	{"get/pole-1/1", ``, Request{Device: "pole-1", Endpoint: 1}},
	{"get/路燈 1/0", " \r\n", Request{Device: "路燈 1"}},
	{"get/p/255", `{"id":"a1","attrs":["level","LEVEL","v.r"]}`, Request{ID: id("a1"), Device: "p", Endpoint: 255, Names: []string{"LEVEL", "V.R"}}},
	{"get/p/1", `{"msg":"GGET.REQ","id":7,"attrs":null,"expires":null}`, Request{ID: json.RawMessage("7"), Device: "p", Endpoint: 1}},
	{"set/p/1", "\uFEFF{\"attrs\":{\"Level\":60}}\r\n", Request{Verb: Set, Device: "p", Endpoint: 1, Attrs: level60}},
	{"set/p/1", `{"attrs":{"THRES.HI":null},"expires":"2026-06-21T10:00:00Z"}`,
		Request{Verb: Set, Device: "p", Endpoint: 1, Attrs: tables.Attrs{"THRES.HI": {}}, Expires: time.Date(2026, 6, 21, 10, 0, 0, 0, time.UTC)}},
	{"set/group/街", `{"attrs":{"LEVEL":60},"for":"2h"}`, Request{Verb: Set, Group: "街", Attrs: level60, For: 2 * time.Hour}},
	{"set/group/all", `{"resume":true}`, Request{Verb: Set, Group: "all", Resume: true}},
	{"get/gateway/programs", ``, Request{Programs: true}},
	{"set/gateway/programs", `{"groups":[],"id":"p","programs":[{"group": "all"}]}`,
		Request{Verb: Set, ID: id("p"), Programs: true, Document: json.RawMessage(`{"groups":[],"programs":[{"group": "all"}]}`)}},
}

func TestRequestsAreRead(t *testing.T) {
	for _, c := range goodRequests {
		if got, err := ParseRequest(c.topic, []byte(c.payload)); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s %s:\n got %+v, %v\nwant %+v", c.topic, c.payload, got, err, c.want)
		}
	}
}

var badRequests = []struct {
	topic, rest string // the payload is {"id":"x" and then rest
	code        Code
	says        string
}{
	{"set/p", `}`, CodeMalformed, "expected get/<device>/<endpoint>"},
	{"set/p/1/2", `}`, CodeMalformed, "topic"},
	{"put/p/1", `}`, CodeMalformed, "topic"},
	{"get//1", `}`, CodeMalformed, "topic"},
	{"get/p/256", `}`, CodeMalformed, "0 to 255"},
	{"get/p/-1", `}`, CodeMalformed, "0 to 255"},
	{"get/group/all", `}`, CodeMalformed, "not read"},
	{"get/gateway/0", `}`, CodeMalformed, "expected programs"},
	{"get/gateway/programs", `,"attrs":[]}`, CodeMalformed, "unknown member"},
	{"get/p/1", `,"attrs":{"LEVEL":1}}`, CodeMalformed, "list of up to 256 names"},
	{"get/p/1", `,"attrs":[null]}`, CodeMalformed, "names of 1 to"},
	{"get/p/1", `,"for":"2h"}`, CodeMalformed, "unknown member"},
	{"get/p/1", `,"msg":"GSET.REQ"}`, CodeMalformed, "GGET.REQ"},
	{"set/p/1", `}`, CodeMalformed, "nothing to set"},
	{"set/p/1", `,"attrs":{}}`, CodeMalformed, "nothing to set"},
	{"set/gateway/programs", `}`, CodeMalformed, "nothing to set"},
	{"set/p/1", `,"LEVEL":60}`, CodeMalformed, `"LEVEL": unknown member`},
	{"set/p/1", `,"attrs":["LEVEL"]}`, CodeMalformed, "JSON object"},
	{"set/p/1", `,"attrs":{"LEVEL":1,"level":2}}`, CodeMalformed, "twice"},
	{"set/p/1", `,"attrs":{"LEVEL":1},"attrs":{"LEVEL":2}}`, CodeMalformed, "twice"},
	{"set/p/1", `,"attrs":{"LEVEL":1e999}}`, CodeMalformed, "not a value"},
	{"set/p/1", `,"attrs":{"LEVEL":{"a":1}}}`, CodeMalformed, "expected a number"},
	{"set/p/1", `,"attrs":{"LEVEL":1}`, CodeMalformed, "not closed"},
	{"set/p/1", `,"attrs":{"LEVEL":1},}`, CodeMalformed, "not valid JSON"},
	{"set/p/1", `,"attrs":{"LEVEL":1}}{}`, CodeMalformed, "follows"},
	{"set/p/1", `,"attrs":{"LEVEL":"` + "\xff" + `"}}`, CodeMalformed, "UTF-8"},
	{"set/p/1", `,"attrs":{"LEVEL":1},"expires":"2026-06-21T10:00:00"}`, CodeMalformed, "offset"},
	{"set/p/1", `,"attrs":{"LEVEL":1},"for":7200}`, CodeMalformed, "duration"},
	{"set/p/1", `,"attrs":{"LEVEL":1},"for":"-2h"}`, CodeMalformed, "duration"},
	{"set/p/1", `,"attrs":{"LEVEL":1},"resume":true}`, CodeMalformed, "ends an override"},
	{"set/p/1", `,"resume":"yes"}`, CodeMalformed, "expected true"},
	{"set/group/all", `,"attrs":{"clr":1}}`, CodeBadValue, "CLR"},
	{"set/p/1", `,"attrs":{"LEVEL":1}}` + strings.Repeat(" ", MaxRequest), CodeTooLarge, "64 KiB"},
}

func TestBadRequestsAreRefusedWithTheirCauseAndID(t *testing.T) {
	for _, c := range badRequests {
		r, err := ParseRequest(c.topic, []byte(`{"id":"x"`+c.rest))
		e, ok := errors.AsType[*Error](err)
		if !ok || e.Code != c.code || !strings.Contains(e.Text, c.says) || string(r.ID) != `"x"` {
			t.Errorf("%s %.60s: id %s, error %#v; want code %d and %q", c.topic, c.rest, r.ID, err, c.code, c.says)
		}
	}
}

func TestOnlyTogglesAndClearsAreUnsafeToRepeat(t *testing.T) {
	for attrs, want := range map[string]bool{`{"SWITCH":"Toggle"}`: false, `{"clr":1}`: false, `{"SWITCH":"on"}`: true, `{"LEVEL":1}`: true} {
		if r, err := ParseRequest("set/p/1", []byte(`{"attrs":`+attrs+`}`)); err != nil || r.Repeatable() != want {
			t.Errorf("%s: repeatable is %v, error %v", attrs, r.Repeatable(), err)
		}
	}
}

func FuzzParseRequest(f *testing.F) {
	for _, c := range goodRequests {
		f.Add(c.topic, []byte(c.payload))
	}
	for _, c := range badRequests[:len(badRequests)-1] {
		f.Add(c.topic, []byte(`{"id":"x"`+c.rest))
	}
	f.Fuzz(func(t *testing.T, topic string, payload []byte) {
		r, err := ParseRequest(topic, payload)
		reply := r.Confirm()
		if e, ok := errors.AsType[*Error](err); ok {
			if r.Attrs != nil || r.Document != nil || r.Resume {
				t.Fatalf("a refused request still holds a command: %+v", r)
			}
			reply = r.Refuse(e.Code, "%s", e.Text)
		} else if body := strings.TrimSpace(strings.TrimPrefix(string(payload), "\uFEFF")); err != nil || body != "" && !json.Valid([]byte(body)) {
			t.Fatalf("error %v", err)
		}
		if r.Document != nil && !json.Valid(r.Document) {
			t.Fatalf("document %s", r.Document)
		}
		if text, err := json.Marshal(reply); err != nil || !utf8.Valid(text) || len(text) > 4096 {
			t.Fatalf("reply %s, %v", text, err)
		}
	})
}

func TestMessagesAreWrittenAsTheContractHasThemAndReadBack(t *testing.T) {
	at := time.Date(2026, 6, 21, 18, 30, 0, 0, time.FixedZone("", 8*3600))
	get := Request{ID: id("a1"), Device: "00:12:4b:00:00:00:00:01", Endpoint: 1}
	set, group := Request{Verb: Set, ID: id("a2"), Device: pole, Endpoint: 1}, Request{Verb: Set, ID: id("a3"), Group: "street"}
	read, programs := get.Confirm(), Request{Programs: true}.Confirm()
	read.Attrs, programs.Document = level60, json.RawMessage(`{"groups": [], "msg":"no"}`)

	for want, message := range map[string]any{
		`{"msg":"GUPD.IND","time":"2026-06-21T18:30:00+08:00","device":"` + pole + `","endpoint":1,"cluster":203,"attrs":{"LEVEL":60}}`: Update{
			Time: at, Device: 0x00124B0000000001, Endpoint: 1, Cluster: 203, Attrs: level60},
		`{"msg":"GUPD.IND","time":"1970-01-01T00:00:01.500+00:00","time_unsure":true,"epoch":"E","seq":813,"device":"gateway","endpoint":0,"cluster":0,"module":"plc","attrs":{"EVT":404}}`: Update{
			Time: time.UnixMilli(1500).UTC(), Unsure: true, Epoch: "E", Seq: 813, Module: "plc", Attrs: tables.Attrs{"EVT": tables.Number(404)}},
		`{"msg":"DEVC.IND","time":"2026-06-21T18:30:00+08:00","module":"plc","devices":[{"device":"` + pole + `","name":"pole-1","endpoints":[{"endpoint":1,"cluster":203}]}]}`: DeviceList{
			Time: at, Module: "plc", Devices: []Device{{0x00124B0000000001, "pole-1", []Endpoint{{1, 203}}}}},
		`{"msg":"DEVC.IND","time":"2026-06-21T18:30:00+08:00","module":"plc","devices":[]}`:                           DeviceList{Time: at, Module: "plc"},
		`{"msg":"GGET.CNF","id":"a1","device":"` + pole + `","endpoint":1,"attrs":{"LEVEL":60}}`:                      read,
		`{"msg":"GSET.CNF","id":"a2","device":"` + pole + `","endpoint":1}`:                                           set.Confirm(),
		`{"msg":"GERR.IND","id":"a2","device":"` + pole + `","endpoint":1,"code":67,"error":"device did not answer"}`: set.Refuse(CodeNoAnswer, "device did not answer"),
		`{"msg":"GSET.CNF","id":"a3","group":"street","ok":250,"failed":[]}`:                                          group.Confirm().Tally(250, nil),
		`{"msg":"GERR.IND","id":"a3","group":"street","ok":0,"failed":[{"device":"0000000000000002","endpoint":1,"code":67,"error":"no"}],"code":259,"error":"1 of 1 endpoints failed"}`: group.Confirm().Tally(
			0, []Failure{{2, 1, CodeNoAnswer, "no"}}),
		`{"msg":"GGET.CNF","device":"gateway","endpoint":0,"groups":[]}`: programs,
	} {
		back := reflect.New(reflect.TypeOf(message)).Interface()
		if err := json.Unmarshal([]byte(want), back); err != nil {
			t.Errorf("%s: %v", want, err)
		}
		for _, m := range []any{message, back} {
			if got, err := json.Marshal(m); err != nil || string(got) != want {
				t.Errorf("\n got %s, %v\nwant %s", got, err, want)
			}
		}
	}
}

func TestAHugeListOfFailuresIsCutAndCounted(t *testing.T) {
	text, err := json.Marshal(Request{Verb: Set, Group: "all"}.Confirm().Tally(0, make([]Failure, 10000)))
	if err != nil || strings.Count(string(text), `"device"`) != 2000 || !strings.Contains(string(text), `"failed_omitted":8000`) {
		t.Errorf("%d bytes, %v", len(text), err)
	}
}
