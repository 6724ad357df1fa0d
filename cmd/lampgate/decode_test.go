package main

import (
	"regexp"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"lampgate/internal/cli"
)

func TestDecode(t *testing.T) {
	for _, c := range []struct {
		args   string
		status int
		want   string
	}{
		{"AA AA 00 09 32 22 00 10 01 00 01 BB 90", 0, `(?s)^map status confirm.*BUF +10 01.*from 0x0000`},
		{"AAAA000401002E3F", 1, `(?s)get version.*lampgate: .*CRC`},
		{"056414C40100640067D6C0C2013C02063C03063C04063C01066A2C", 0, `(?s)^DNP3 READ.*source +64 00 +100.*class 0`},
		{"01:03:10:02:00:04:E1:09", 0, `(?s)^Modbus read holding.*0x1002`},
		{"0103100200044409", 1, `should be E1 09`},
		{"--as dnp3 0103100200044409", 1, `bad DNP3 frame`},
		{"-", 0, `^get version`},
		{"AA AA 0", 1, `odd number of hex digits`},
		{"AA", 1, `lampgate: `},
		{"", 2, `expected "<hex>`},
	} {
		var out strings.Builder
		streams := cli.Streams{In: strings.NewReader("AA AA 00 04\r\n01 00 2E 3E\r\n"), Out: &out, Err: &out}
		status := cli.Run(t.Context(), new(commands), strings.Fields("decode "+c.args), streams, kong.Name("lampgate"))
		if status != c.status || !regexp.MustCompile(c.want).MatchString(out.String()) {
			t.Errorf("decode %s: status %d and\n%s\nwant status %d and %s", c.args, status, &out, c.status, c.want)
		}
	}
}
