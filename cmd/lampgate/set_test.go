package main

import (
	"encoding/json"
	"testing"

	"lampgate/wan"
)

func TestSetSaysHowLongAnOverrideLasts(t *testing.T) {
	const done = "0000000000000001/1: done\n"
	for members, want := range map[string]string{
		``: done,
		`,"overridden":1,"until":"2026-06-01T23:00:00+08:00"`: done + "1 lamp overridden until 2026-06-01T23:00:00+08:00\n",
		`,"overridden":2,"stored":false`:                      done + "2 lamps overridden\nthe disk has failed, so a restart will undo this\n",
	} {
		var reply wan.Reply
		if err := json.Unmarshal([]byte(`{"msg":"GSET.CNF","device":"0000000000000001","endpoint":1`+members+`}`), &reply); err != nil {
			t.Fatal(err)
		}
		if got := outcomeTable(reply).String(); got != want {
			t.Errorf("got\n%swant\n%s", got, want)
		}
	}
}
