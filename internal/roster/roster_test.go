package roster

import (
	"slices"
	"strings"
	"testing"

	"lampgate/tables"
)

func TestNamesThatATopicCannotCarryAreRefused(t *testing.T) {
	for _, name := range []string{"", "a/b", "a+", "#", " a", "a\n", "\xff", "group", "gateway", "00:12:4b:00:00:01", strings.Repeat("燈", 43)} {
		if CheckName(name) == nil {
			t.Errorf("%q passed", name)
		}
	}
	for _, name := range []string{"pole-1", "中山路 1 號", "1", "<b>"} {
		if err := CheckName(name); err != nil {
			t.Errorf("%q: %v", name, err)
		}
	}
}

func TestNewNamesReplaceTheOld(t *testing.T) {
	var r Roster
	r.SetNames(map[tables.Address]string{1: "old"})
	r.SetNames(map[tables.Address]string{2: "new"})
	for text, want := range map[string]tables.Address{"old": 0, "": 0, "new": 2, "0x00000000000000a1": 0xA1} {
		if got, ok := r.Resolve(text); got != want || ok != (want != 0) {
			t.Errorf("%q: got %v, %v", text, got, ok)
		}
	}
}

func TestAllIsWhoeverIsListedNow(t *testing.T) {
	var r Roster
	r.SetGroups(Groups{"street": {7}})
	everyone := func() []tables.Address { return []tables.Address{1, 2} }
	for group, want := range map[string][]tables.Address{All: {1, 2}, "street": {7}, "Street": nil} {
		if got, ok := r.Members(group, everyone); !slices.Equal(got, want) || ok != (want != nil) {
			t.Errorf("%q: got %v, %v", group, got, ok)
		}
	}
}
