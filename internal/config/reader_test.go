package config

import (
	"testing"

	"lampgate/internal/tomlfile"
)

func TestASectionCanReferToGroupsAndHosts(t *testing.T) {
	file, err := tomlfile.Parse("", []byte(`groups = ["all", "street", "stret"]
hosts = ["meter.lan:502", "[::1]:502", "meter.lan", "a b:502"]
group = [{ name = "street", devices = [] }]`), ".")
	if err != nil {
		t.Fatal(err)
	}
	r := newReader(file)
	r.readDevices()
	var got []string
	for _, v := range r.root.List("groups") {
		group, _ := r.group(v)
		got = append(got, group)
	}
	for _, v := range r.root.List("hosts") {
		got = append(got, r.hostPort(v))
	}
	wantEqual(t, got, []string{"all", "street", "", "meter.lan:502", "[::1]:502", "", ""})
	wantEqual(t, file.Err().Error(), `line 1: groups: there is no group "stret"; did you mean "street"?
line 2: hosts: expected a host and a port, such as "192.168.1.30:502"`)
}
