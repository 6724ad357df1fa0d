package cli

import "testing"

func TestTableAlignsChineseAndDisarmsControlCodes(t *testing.T) {
	var table Table
	table.Add("NAME", "MODEL", "LEVEL")
	table.Add("中山-001", "\x1b[2J", "60")
	table.Add("", "a note that spans the other columns")
	want := "" +
		"NAME      MODEL  LEVEL\n" +
		"中山-001  \uFFFD[2J   60\n" +
		"          a note that spans the other columns\n"
	if got := table.String(); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
