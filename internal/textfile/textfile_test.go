package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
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
