package config

import (
	"slices"
	"testing"
)

func TestConsoleAnswersToTheNameThatItListensOn(t *testing.T) {
	c := Console{Listen: "Cab.lan:8080", Hosts: []string{"cab.example.org"}}
	if got := c.Names(); !slices.Equal(got, []string{"cab.example.org", "cab.lan"}) {
		t.Errorf("got %q", got)
	}
	if got := (&Console{Listen: ":8080"}).Names(); len(got) > 0 {
		t.Errorf("with no host, got %q", got)
	}
}
