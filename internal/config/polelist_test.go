package config

import (
	"path/filepath"
	"strings"
	"testing"

	"lampgate/tables"
)

func withPoleList(t *testing.T, csv, more string) (*Config, error) {
	t.Helper()
	dir := t.TempDir()
	writeFile(t, dir, "poles.csv", csv)
	return Parse([]byte(baseGateway+"pole_list = 'poles.csv'\n"+baseModule+more), dir)
}

func TestAPoleListReadsTheSameHoweverItWasSaved(t *testing.T) {
	const a, b = "00124B0000000001", "0012400000000002"
	for name, csv := range map[string]string{
		"plain":                  "address,name,group\nA,p1,east\nB,p2,east;park\n",
		"semicolons":             "address;name;group\r\nA;p1;east\r\nB;p2;\"east;park\"",
		"tabs":                   "address\tnote\tname\tgroup\nA\t\tp1\teast\nB\t\tp2\teast, park\n",
		"sep=":                   "\uFEFFsep=|\naddress|name|group\nA|p1|east\nB|p2|east;park\n",
		"a title and empty rows": "Poles; name, 2026,,\n,,\n\naddress,name,group\n,,\nA,p1,east\n\nB,p2,east;park\n , ,\n",
		"Chinese":                "路燈清冊\n序號,燈桿編號,地址,裝置位址（16碼）,群組\n1,p1,中山路1號,A,east\n2,p2,中山路3號,B,east、park\n",
		"Big5":                   "\xA6\xEC\xA7\x7D,\xA6\x57\xBA\xD9,\xB8\x73\xB2\xD5\nA,p1,east\nB,p2,east;park\n",
		"two languages":          "位址 Address,名稱 Name,群組 Group\nA,p1,east\nB,p2,east;park\n",
		"a street address":       "Address,ID,Pole No.,Group 1,Group 2\n1 Main St,A,p1,east\n3 Main St,B,p2,east,park\n",
		"quotes and spaces":      "\"address\", \"name\" ,group,note\n \"A\", p1\u00A0,east,\"two\nlines\"\nB,\"p2\",east;park;all,5\" arm\n",
		"marked as text":         "address,name,group\n'A,=\"p1\",east\n\"=\"\"B\"\"\",'p2,east;park\n",
		"a total":                "address,name,group\nA,p1,east\nB,p2,east;park\n合計：,2,\n",
		"a row for each group":   "address,name,group\nA,p1,east\nB,p2,east\naddress,name,group\nB,p2,park\n",
	} {
		t.Run(name, func(t *testing.T) {
			csv = strings.NewReplacer("Address", "Address", "A", a, "B", b).Replace(csv)
			c, err := withPoleList(t, csv, "")
			if err != nil {
				t.Fatal(err)
			}
			wantEqual(t, c.Devices, []Device{{0x00124B0000000001, "p1"}, {0x0012400000000002, "p2"}})
			wantEqual(t, c.Groups, []Group{
				{"east", []tables.Address{0x00124B0000000001, 0x0012400000000002}},
				{"park", []tables.Address{0x0012400000000002}},
			})
		})
	}
}

func TestABadRowIsRefusedByItsNumber(t *testing.T) {
	const top = "Title\n\naddress,name,note\n00124B0000000001,p1,\"two\nlines\"\n"
	for row, want := range map[string]string{
		"1.24E+15,p2":              "turned the address into the number 1.24E+15",
		`"1,24E+15",p2`:            "into the number",
		"1.24000000001E15,p2":      "into the number",
		"1240000000.00,p2":         "into the number",
		`"124,000,000,001",p2`:     "into the number",
		"12400000000002,p2":        "only 14 digits",
		"1240000000000010,p2":      "may have lost its last digit",
		"00124B00000002,p2":        "not a device address",
		",p2":                      "the address is missing",
		"00124B0000000002,1.2E+11": "turned a name into the number",
		"00124B0000000002,a/b":     "without /, + or #",
		"00124B0000000002,p1":      "already the name of 00124B0000000001 (row 4 of the pole list)",
		"00124B0000000001,p2":      `already named "p1"`,
		"00124B0000000002,p2,\"open\n00124B0000000003,p3,": "a quote is not closed",
	} {
		_, err := withPoleList(t, top+row+"\n", "")
		if err == nil || strings.Contains(err.Error(), "\n") ||
			!strings.Contains(err.Error(), string(filepath.Separator)+"poles.csv: row 5: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\n got: %v\nwant: one fault in row 5 with: %s", row, err, want)
		}
	}
}

func TestADecimalAddressThatCannotHaveChangedIsAccepted(t *testing.T) {
	c, err := withPoleList(t, "mac,name\n'1240000000000010,a\n12:40:00:00:00:00:00:20,b\n1240000000000031,c\n1234E5678901,d", "")
	if err != nil {
		t.Fatal(err)
	}
	wantEqual(t, c.Devices, []Device{{0x1240000000000010, "a"}, {0x1240000000000020, "b"}, {0x1240000000000031, "c"}, {0x1234E5678901, "d"}})
}

func TestAGroupSpeltTwoWaysIsAFault(t *testing.T) {
	for _, other := range []string{"Café", "ｃａｆé", "café."} {
		_, err := withPoleList(t, "address,group\n00124B0000000001,café\n00124B0000000002,"+other, "")
		if err == nil || !strings.Contains(err.Error(), "row 3: the group") {
			t.Errorf("%s: got %v", other, err)
		}
	}
}

func TestAPoleListNeedsAHeader(t *testing.T) {
	for _, csv := range []string{"", "00124B0000000001,p1\n"} {
		if _, err := withPoleList(t, csv, ""); err == nil || !strings.Contains(err.Error(), "found no header") {
			t.Errorf("%q: got %v", csv, err)
		}
	}
}

func TestTheWiringFileAddsToThePoleListButCannotContradictIt(t *testing.T) {
	const csv = "address,name,group\n00124B0000000001,p1,east\n00124B0000000002,p2,\n"
	c, err := withPoleList(t, csv, "[[group]]\nname = 'east'\ndevices = ['p2', 'p1']")
	if err != nil {
		t.Fatal(err)
	}
	wantEqual(t, new(c.LightingWiring().Set).Members(), map[string][]tables.Address{"east": {0x00124B0000000001, 0x00124B0000000002}})

	_, err = withPoleList(t, csv, "[[device]]\nid = '00124B0000000002'\nname = 'other'")
	if err == nil || !strings.Contains(err.Error(), `line 10: device.name: 00124B0000000002 is already named "p2" (row 3`) {
		t.Errorf("got %v", err)
	}
}

func TestDecomposedTextIsTheSameGroup(t *testing.T) {
	c, err := withPoleList(t, "address,group\n00124B0000000001,All\u00e9e\n00124B0000000002,Alle\u0301e\n", "")
	if err != nil || len(new(c.LightingWiring().Set).Members()["All\u00e9e"]) != 2 {
		t.Errorf("got %+v, %v", c, err)
	}
}
