package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/traditionalchinese"
)

func TestEveryUsualEncodingReadsTheSame(t *testing.T) {
	const want = "a=許功\nb\n" // in Big5, both characters end in the byte of a backslash
	for name, data := range map[string]string{
		"UTF-8":            want,
		"BOM":              "\xEF\xBB\xBF" + want,
		"two BOMs":         "\xEF\xBB\xBF\xEF\xBB\xBF" + want,
		"CRLF":             "a=許功\r\nb\r\n",
		"CR":               "a=許功\rb\r",
		"Ctrl-Z":           want + "\x1A",
		"UTF-16LE":         "\xFF\xFEa\x00=\x00\x31\x8A\x9F\x52\r\x00\n\x00b\x00\n\x00",
		"UTF-16BE":         "\xFE\xFF\x00a\x00=\x8A\x31\x52\x9F\x00\n\x00b\x00\n",
		"UTF-16LE, no BOM": "a\x00=\x00\x31\x8A\x9F\x52\n\x00b\x00\n\x00",
		"UTF-16BE, no BOM": "\x00a\x00=\x8A\x31\x52\x9F\x00\n\x00b\x00\n",
		"Big5":             "a=\xB3\x5C\xA5\x5C\r\nb\r\n",
	} {
		if got, err := Decode([]byte(data)); got != want || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestOtherContentsAreRefusedNotMisread(t *testing.T) {
	const save = "save the file as UTF-8"
	for name, tt := range map[string]struct{ data, want string }{
		"Windows-1252 that is valid Big5": {"a\r\nname = \"R\xE9publique\"", "line 2: this is not UTF-8"},
		"Windows-1252 quotes":             {"a = \x93b\x94c", save},
		"GB 2312 that is valid Big5":      {"\xD6\xD0\xC9\xBD\xC2\xB7\xB5\xC6", save},
		"GB 2312, mostly common in Big5":  {"\xB9\xAB\xB0\xB2\xB6\xAB\xC2\xB7\xB5\xC6\xB8\xCB\xBA\xC5\xD6\xD0", save},
		"a degree in Windows-1252":        {"a\x0A# 25\xB0C, 121\xB0E", "line 2: this is not UTF-8"},
		"a degree and an accent":          {"N\xEEmes 25\xB0C", save},
		"an accented capital":             {"\xC5lesund", save},
		"microseconds":                    {"50\xB5s", save},
		"a degree in Korean":              {"25\xA1\xC6C", save},
		"a degree in GB 2312":             {"25\xA1\xE3C", save},
		"Korean, all common in Big5":      {"\xB0\xA1\xB7\xCE\xB5\xEE\xBA\xD0\xC0\xFC\xB9\xDD\xBC\xAD\xBF\xEF\xB0\xAD\xB3\xB2\xB1\xB8\xC5\xD7\xB6\xF5\xB7\xCE\xC0\xCF\xB9\xF8\xC0\xFC\xC1\xD6\xC1\xB6\xB8\xED\xC1\xA6\xBE\xEE\xB1\xE2\xBC\xB3\xC4\xA1\xC0\xA7\xC4\xA1\xB8\xF1\xB7\xCF", save},
		"UTF-8 with a damaged byte":       {"\xEF\xBB\xBFa\n\n\xA4\x40", "line 3"},
		"Big5 cut short":                  {"\xB3\x5C\xA5", save},
		"UTF-16 cut short":                {"\xFF\xFEa\x00b", save},
		"half a surrogate pair":           {"\xFF\xFE\x00\xD8a\x00", save},
		"UTF-32":                          {"\xFF\xFE\x00\x00a\x00\x00\x00", save},
		"a stray zero":                    {strings.Repeat("text", 20) + "\x00a", save},
		"zeros after a power cut":         {strings.Repeat("\x00", 64), save},
		"a workbook":                      {"PK\x03\x04\x14\x00", "save it as CSV"},
	} {
		if got, err := Decode([]byte(tt.data)); err == nil || !strings.Contains(err.Error(), tt.want) {
			t.Errorf("%s: got %q, %v; want an error with %q", name, got, err, tt.want)
		}
	}
}

func TestALittleBig5IsEnough(t *testing.T) {
	for _, want := range []string{
		"東-1,南-2,北-3", "A區", "燈1", "pole燈a", "鐵a", "中山路", "25℃", "25°C", "1～5", "“a”", "a，b", "蚯蚓", "防盜", "led鐘",
	} {
		data, err := traditionalchinese.Big5.NewEncoder().String(want)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := Decode([]byte(data)); got != want || err != nil {
			t.Errorf("%s: got %q, %v", want, got, err)
		}
	}
}

func TestReadStopsAtItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte("1234"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(path, 4); got != "1234" || err != nil {
		t.Errorf("at the limit: got %q, %v", got, err)
	}
	if _, err := Read(path, 3); err == nil || !strings.Contains(err.Error(), "limit of 3 bytes") {
		t.Errorf("over the limit: got %v", err)
	}
}
