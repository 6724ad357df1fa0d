package tomlfile

import (
	"strings"
	"testing"

	"github.com/BurntSushi/toml"

	"lampgate/internal/textfile"
)

// FuzzScan holds the scanner to the library: it may not fault a file that the
// library accepts, nor change the file's lines.
func FuzzScan(f *testing.F) {
	f.Add("name = 'a' # b\n[[bus]]\ntcp = 1e3\nsteps = [\n{ level = 1, 'a'.\"b\" = [[]] },\n]\n[bus.x]\ny = 1979-05-27 07:32:00Z\n")
	f.Add("name ＝ “a”\ntags = [\"\"\"x\n\"\"\"\"，'''y''', 5s]\nevery = \"\\u0035s\"\n")
	f.Fuzz(func(t *testing.T, data string) {
		_, _ = read(data) // must not panic
		text, err := textfile.Decode([]byte(data))
		if err != nil {
			return
		}
		s := scan("", text)
		if s.fatal && strings.Contains(s.faults.Error(), "levels deep") {
			return
		}
		if got, want := strings.Count(s.out.String(), "\n"), strings.Count(text, "\n"); !s.fatal && got != want {
			t.Errorf("%d lines became %d", want, got)
		}
		var values map[string]any
		if _, err := toml.Decode(text, &values); err == nil && len(s.faults) > 0 {
			t.Errorf("valid TOML is at fault: %v", s.faults)
		}
	})
}
