// Package tomlfile reads a TOML file that a person wrote, and tells that person
// everything that is wrong with it at once.
//
// Getters never fail. One that meets a bad value records a fault, with the
// file, line and key, and returns its default, so a reader is straight-line
// code that ends by asking [File.Err]:
//
//	f, err := tomlfile.Load(path)
//	if err != nil {
//		return err
//	}
//	for _, t := range f.Root().Tables("module") {
//		t.Require("name")
//		name := t.String("name", "")
//		baud := t.Int("baud", 9600, 1200, 115200)
//		...
//	}
//	return f.Err()
//
// A key that no getter asked for is a fault. The faults made here never quote
// text from a value, since a misplaced line may hold a password.
package tomlfile

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"lampgate/internal/textfile"
)

// MaxSize is the size of the largest file that is read, in bytes.
const MaxSize = 4 << 20

// A Fault is one thing that is wrong with a file.
type Fault struct { //nolint:errname // the manual's word for it
	File    string
	Line    int    // from 1; 0 if no line is to blame
	Key     string // dotted, such as "module.baud"; may be empty
	Message string
}

func (f Fault) Error() string {
	var parts []string
	if f.File != "" {
		parts = append(parts, f.File)
	}
	if f.Line > 0 {
		parts = append(parts, fmt.Sprintf("line %d", f.Line))
	}
	if f.Key != "" {
		parts = append(parts, f.Key)
	}
	return strings.Join(append(parts, f.Message), ": ")
}

// Faults is an error that lists faults, one to a line.
type Faults []Fault //nolint:errname // reads as the list that it is

func (fs Faults) Error() string {
	lines := make([]string, len(fs))
	for i, f := range fs {
		lines[i] = f.Error()
	}
	return strings.Join(lines, "\n")
}

// A File is a parsed file and the faults found in it so far.
// It is not safe for concurrent use.
type File struct {
	name, dir string
	root      *Table
	tables    []*Table // every table that was opened, to find the keys nobody read
	faults    Faults
	foreign   Faults // in files that this one refers to
}

// Load parses the file at path. An error in its encoding or syntax is [Faults].
func Load(path string) (*File, error) {
	data, err := textfile.ReadBytes(path, MaxSize)
	if err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	return Parse(path, data, dir)
}

// Parse parses data, in any encoding that [textfile.Decode] knows. Faults carry
// name, and relative paths start at dir. The error is [Faults].
//
// Slips whose meaning is plain, such as curly quotes, do not fail Parse: they
// are reported by [File.Err], together with whatever else is wrong.
func Parse(name string, data []byte, dir string) (*File, error) {
	if len(data) > MaxSize {
		return nil, Faults{{File: name, Message: fmt.Sprintf("the file is larger than the limit of %d bytes", MaxSize)}}
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, Faults{{File: name, Message: err.Error()}}
	}
	s := scan(name, text)
	if s.fatal {
		return nil, s.faults
	}
	var values map[string]any
	if _, err := toml.Decode(s.out.String(), &values); err != nil {
		return nil, append(s.faults, syntaxFault(name, err))
	}
	f := &File{name: name, dir: dir, faults: s.faults}
	f.root = Value{file: f, raw: values, at: s.root}.Table()
	return f, nil
}

// Root returns the top-level table.
func (f *File) Root() *Table { return f.root }

// Include adds faults found in another file that this one refers to.
func (f *File) Include(faults ...Fault) { f.foreign = append(f.foreign, faults...) }

// Err returns nil, or [Faults] in the order of their lines. Call it after all
// reading, since it counts each key that was not read as unknown.
func (f *File) Err() error {
	all := slices.Clone(f.faults)
	for _, t := range f.tables {
		all = append(all, t.keyFaults()...)
	}
	slices.SortStableFunc(all, func(a, b Fault) int { return cmp.Compare(a.Line, b.Line) })
	if all = slices.Compact(append(all, f.foreign...)); len(all) == 0 {
		return nil
	}
	return all
}
