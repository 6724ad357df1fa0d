package tomlfile

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/BurntSushi/toml"
)

// plain returns the ASCII character that r stands for when it comes from a
// Chinese input method, a word processor or a web page, or else r.
func plain(r rune) rune {
	switch r {
	case '\u3000', '\u00A0', '\u202F', '\u200B', '\uFEFF':
		return ' '
	case '、':
		return ','
	case '。':
		return '.'
	case '【', '〔':
		return '['
	case '】', '〕':
		return ']'
	case '−', '–':
		return '-'
	}
	if '！' <= r && r <= '～' {
		return r - '！' + '!'
	}
	return r
}

func isCurly(r rune) bool { return strings.ContainsRune("“”„‘’＂＇「」『』〝〞", r) }

// lookAlike says how to mend r. It does not quote letters and digits, which may spell a secret.
func lookAlike(r rune) string {
	switch ascii := plain(r); {
	case ascii == ' ':
		return fmt.Sprintf("a full-width or invisible space (%U); type an ordinary space instead", r)
	case unicode.IsLetter(ascii) || unicode.IsDigit(ascii):
		return "full-width letters or digits; type them half-width instead"
	default:
		return fmt.Sprintf(`full-width "%c"; type "%c" instead`, r, ascii)
	}
}

// syntaxHints replace the library's messages, which quote the text that they stumble on.
var syntaxHints = []struct{ contains, hint string }{
	{"escape", backslashHint},
	{"hexadecimal digits after", backslashHint},
	{"expected '.' or '='", "expected key = value, a [section], or a # comment"},
	{"key separator", "expected key = value, a [section], or a # comment"},
	{"key name appears blank", `expected a key before "="`},
	{"expected value", "expected a value"},
	{"table name", "expected a section name in brackets, such as [name] or [[name]]"},
	{"table array name", `expected "]]" after the section name`},
	{"array terminator", `expected "," or "]"; a comma or bracket is missing here or on the line before`},
	{"inline table terminator", `expected "," or "}"; a comma or brace is missing here or on the line before`},
	{"top-level item to end", "expected the line to end after the value; a comment starts with #"},
	{"unexpected comma", "one comma too many"},
	{"control character", "a control character; delete it"},
	{"datetime", "not a valid date or time"},
	{"out of range", "the number is too large; an address or other text needs quotes"},
	{"EOF", "the file ends before a quote or bracket is closed"},
}

const backslashHint = `a backslash has a special meaning between double quotes; use single quotes, as in 'C:\data'`

func syntaxFault(file string, err error) Fault {
	fault := Fault{File: file, Message: "this is not valid TOML; text needs straight double quotes around it"}
	var parse toml.ParseError
	if !errors.As(err, &parse) {
		return fault
	}
	fault.Line = parse.Position.Line
	if rest, ok := strings.CutPrefix(parse.Message, "Key '"); ok {
		fault.Key, _, _ = strings.Cut(rest, "' ")
		fault.Message = "appears twice; a key or [section] may stand only once, and a repeated section is written [[section]]"
		return fault
	}
	fault.Key = parse.LastKey
	for _, h := range syntaxHints {
		if strings.Contains(parse.Message, h.contains) {
			fault.Message = h.hint
			break
		}
	}
	return fault
}

// Closest returns the candidate that word is most likely a misspelling of, or "".
func Closest(word string, candidates []string) string {
	fold := strings.NewReplacer("-", "", "_", "", " ", "")
	w := []rune(fold.Replace(strings.ToLower(word)))
	best, bestCost := "", 1+max(1, len(w)/3)
	for _, candidate := range candidates {
		c := []rune(fold.Replace(strings.ToLower(candidate)))
		cost := bestCost
		if n := min(len(w), len(c)); n >= 3 && string(w[:n]) == string(c[:n]) {
			cost = 1 // "lat" for latitude, "baudrate" for baud
		}
		if max(len(w)-len(c), len(c)-len(w)) < bestCost {
			cost = min(cost, distance(w, c))
		}
		if cost < bestCost {
			best, bestCost = candidate, cost
		}
	}
	return best
}

// DidYouMean returns `; did you mean "x"?` for the [Closest] candidate, or "", to end a message with.
func DidYouMean(word string, candidates []string) string {
	if c := Closest(word, candidates); c != "" {
		return fmt.Sprintf("; did you mean %q?", c)
	}
	return ""
}

// distance counts the insertions, deletions, changes and swaps that turn a into b.
func distance(a, b []rune) int {
	older, above, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		older, above, row = above, row, older
		row[0] = i + 1
		for j := range b {
			change := above[j]
			if a[i] != b[j] {
				change++
			}
			row[j+1] = min(change, above[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}

// alternatives joins words as "a, b or c".
func alternatives(words []string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:len(words)-1], ", ") + " or " + words[len(words)-1]
}
