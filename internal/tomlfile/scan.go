package tomlfile

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxDepth bounds the nesting of keys, lists and inline tables.
const maxDepth = 16

// A place says where a value stands in the file. Places form the same tree as the values.
type place struct {
	line     int
	keys     map[string]*place
	items    []*place
	bare     string // the spelling of a value that has no quotes
	unquoted bool   // bare is no TOML value, so the scanner made a string of it
	refused  bool   // a getter has found fault with it; more faults would be echoes
	table    *Table // once it has been read as one
}

func (p *place) key(name string, line int) *place {
	if p.keys[name] == nil {
		if p.keys == nil {
			p.keys = map[string]*place{}
		}
		p.keys[name] = &place{line: line}
	}
	return p.keys[name]
}

func (p *place) addItem(line int) *place {
	item := &place{line: line}
	p.items = append(p.items, item)
	return item
}

// A scanner walks a file ahead of the TOML library, for two things that the
// library does not do. It notes the line of every value. And it reports typing
// slips and mends them in a copy, line for line, so that one slip does not hide
// all later faults. Judging the syntax remains the library's job: where the
// scanner is lost, it copies the rest of the line unchanged.
type scanner struct {
	file   string
	rest   string
	line   int
	key    string // the dotted key being scanned, for faults
	out    strings.Builder
	root   *place
	faults Faults
	fatal  bool
}

func scan(file, text string) *scanner {
	s := &scanner{file: file, rest: text, line: 1, root: &place{}}
	table, name := s.root, ""
	for s.blank(); s.rest != "" && !s.fatal; s.blank() {
		if s.accept('[') {
			table, name = s.header()
		} else {
			s.pair(table, name, 0)
		}
		s.spaces()
		s.accept('#')
		s.copy(len(s.restOfLine()))
		s.key = ""
	}
	return s
}

func (s *scanner) header() (*place, string) {
	isList := s.accept('[')
	p := s.dottedKey(s.root, "")
	s.accept(']')
	if isList {
		s.accept(']')
		p = p.addItem(s.line)
	}
	return p, s.key
}

func (s *scanner) pair(table *place, name string, depth int) bool {
	p := s.dottedKey(table, name)
	if !s.accept('=') {
		return false
	}
	s.spaces()
	s.value(p, depth)
	return true
}

func (s *scanner) dottedKey(p *place, name string) *place {
	for range maxDepth {
		s.spaces()
		part, ok := s.quoted()
		if !ok {
			part = s.bareKey()
		}
		if len(p.items) > 0 { // [a.b] belongs to the latest [[a]]
			p = p.items[len(p.items)-1]
		}
		p, name = p.key(part, s.line), join(name, part)
		if s.spaces(); !s.accept('.') {
			s.key = name
			return p
		}
	}
	s.tooDeep()
	return p
}

func (s *scanner) bareKey() string {
	var key []rune
	for {
		r := s.peek()
		if r != '_' && r != '-' && (r >= utf8.RuneSelf || !unicode.IsLetter(r) && !unicode.IsDigit(r)) {
			return string(key)
		}
		s.accept(r)
		key = append(key, r)
	}
}

func (s *scanner) value(p *place, depth int) {
	name := s.key
	switch {
	case depth > maxDepth:
		s.tooDeep()
	case s.accept('['):
		s.sequence(']', func() bool {
			s.key = name
			s.value(p.addItem(s.line), depth+1)
			return true
		})
	case s.accept('{'):
		s.sequence('}', func() bool { return s.pair(p, name, depth+1) })
	default:
		if _, ok := s.quoted(); !ok {
			s.bareValue(p, depth > 0)
		}
	}
}

// sequence scans the members of a list or inline table, up to its end.
func (s *scanner) sequence(end rune, member func() bool) {
	for s.blank(); !s.accept(end) && member(); s.blank() {
		if s.blank(); !s.accept(',') {
			s.accept(end)
			return
		}
	}
}

// scalar matches booleans and numbers, and what may be a date or a time.
var scalar = regexp.MustCompile(`^(true|false|[+-]?(inf|nan)|0x[\da-fA-F_]+|0o[0-7_]+|0b[01_]+|` +
	`[+-]?(0|[1-9][\d_]*)(\.[\d_]+)?([eE][+-]?\d{1,2})?|\d{4}-\d\d-\d\d([Tt ][\d:.Zz+-]+)?|\d\d:\d\d(:[\d.]+)?)$`)

func (s *scanner) bareValue(p *place, nested bool) {
	text := s.restOfLine()
	ends := func(r rune) bool { return plain(r) == '#' || nested && strings.ContainsRune(",]}", plain(r)) }
	if i := strings.IndexFunc(text, ends); i >= 0 {
		text = text[:i]
	}
	text = strings.TrimRightFunc(text, func(r rune) bool { return plain(r) == ' ' || r == '\t' })
	p.bare = strings.Map(plain, text)
	switch {
	case text == "":
	case scalar.MatchString(p.bare):
		for _, r := range p.bare {
			s.accept(r)
		}
	default:
		// Whether quotes are the fix depends on the type, which only the getter knows.
		p.unquoted = true
		s.replace(len(text), strconv.Quote(text))
	}
}

// quoted scans a string, if one starts here, and returns its text.
func (s *scanner) quoted() (string, bool) {
	open, size := utf8.DecodeRuneInString(s.rest)
	if open != '"' && open != '\'' && !isCurly(open) {
		return "", false
	}
	if triple := strings.Repeat(string(open), 3); !isCurly(open) && strings.HasPrefix(s.rest, triple) {
		end := closing(s.rest, triple)
		for end < len(s.rest) && s.rest[end] == triple[0] { // the text itself may end in quotes
			end++
		}
		s.copy(min(end, len(s.rest)))
		return "", true
	}

	line := s.restOfLine()
	end := closing(line, string(open))
	if isCurly(open) || end > len(line) || !mayFollowString(line[end:]) {
		for i, r := range line[size:] {
			after := size + i + utf8.RuneLen(r)
			if (isCurly(r) || isCurly(open) && (r == '"' || r == '\'')) && mayFollowString(line[after:]) {
				s.slip(`curly quotes; type straight ones (") instead`)
				s.replace(after, strconv.Quote(line[size:size+i]))
				return line[size : size+i], true
			}
		}
	}
	if end > len(line) {
		s.slip(`the closing quote is missing`)
		s.fatal = true
		return "", true
	}
	s.copy(end)
	if text, err := strconv.Unquote(line[:end]); err == nil && open == '"' {
		return text, true
	}
	return line[size : end-size], true
}

// closing returns the offset just past the quote that ends the string at the
// start of text, or more than len(text) if there is none.
func closing(text, quote string) int {
	for i := len(quote); i < len(text); i++ {
		if strings.HasPrefix(text[i:], quote) {
			return i + len(quote)
		}
		if text[i] == '\\' && quote[0] == '"' {
			i++
		}
	}
	return len(text) + 1
}

func mayFollowString(rest string) bool {
	for _, r := range rest {
		if r = plain(r); r != ' ' && r != '\t' {
			return strings.ContainsRune(",]}#=.", r)
		}
	}
	return true
}

func (s *scanner) spaces() {
	for more := true; more; {
		more = s.accept(' ') || s.accept('\t')
	}
}

// blank skips spaces, comments and line ends.
func (s *scanner) blank() {
	for more := true; more; more = s.accept('\n') {
		if s.spaces(); s.accept('#') {
			s.copy(len(s.restOfLine()))
		}
	}
}

func (s *scanner) peek() rune {
	r, _ := utf8.DecodeRuneInString(s.rest)
	return plain(r)
}

// accept takes the next character if it is want, or a look-alike of it.
func (s *scanner) accept(want rune) bool {
	r, size := utf8.DecodeRuneInString(s.rest)
	switch {
	case size == 0 || plain(r) != want:
		return false
	case r == want:
		s.copy(size)
	default:
		s.slip(lookAlike(r))
		s.replace(size, string(want))
	}
	return true
}

func (s *scanner) restOfLine() string {
	line, _, _ := strings.Cut(s.rest, "\n")
	return line
}

func (s *scanner) copy(n int) { s.replace(n, s.rest[:n]) }

func (s *scanner) replace(n int, with string) {
	s.out.WriteString(with)
	s.line += strings.Count(s.rest[:n], "\n")
	s.rest = s.rest[n:]
}

// slip records a fault, once for each line and kind.
func (s *scanner) slip(message string) {
	for i := len(s.faults) - 1; i >= 0 && s.faults[i].Line == s.line; i-- {
		if s.faults[i].Message == message {
			return
		}
	}
	s.faults = append(s.faults, Fault{File: s.file, Line: s.line, Key: s.key, Message: message})
}

func (s *scanner) tooDeep() {
	s.slip(fmt.Sprintf("nested more than %d levels deep", maxDepth))
	s.fatal, s.rest = true, ""
}

func join(table, key string) string {
	if strings.ContainsFunc(key, func(r rune) bool { return !unicode.IsPrint(r) }) {
		key = strconv.Quote(key)
	}
	if table == "" {
		return key
	}
	return table + "." + key
}
