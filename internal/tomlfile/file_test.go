package tomlfile

import (
	"errors"
	"math"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

type sample struct {
	Name, Password, Mode, Path string
	Baud                       int
	Scale                      float64
	On                         bool
	Every                      time.Duration
	Size                       int64
	Tags                       []string
	Levels                     []int
}

// read is a reader that uses every getter.
func read(text string) (sample, error) {
	f, err := Parse("f.toml", []byte(text), "base")
	if err != nil {
		return sample{}, err
	}
	t := f.Root()
	s := sample{
		Name:     t.String("name", "none"),
		Password: t.String("password", ""),
		Mode:     t.Enum("mode", "phase", "phase", "line"),
		Path:     t.Path("path"),
		Baud:     t.Int("baud", 9600, 1200, 115200),
		Scale:    t.Float("scale", 1, math.Inf(-1), math.Inf(1)),
		On:       t.Bool("on", false),
		Every:    t.Duration("every", time.Minute, time.Second, time.Hour),
		Size:     t.Size("size", 1<<20, 1<<10, 1<<30),
	}
	for _, v := range t.List("tags") {
		tag, _ := v.Text()
		s.Tags = append(s.Tags, tag)
	}
	t.Table("poll").Int("tries", 1, 1, 9)
	for _, bus := range t.Tables("bus") {
		bus.OneOf("serial", "tcp")
		for _, step := range bus.Tables("steps") {
			step.Require("level")
			s.Levels = append(s.Levels, step.Int("level", 0, 0, 100))
		}
	}
	return s, f.Err()
}

func TestValuesAreReadAndAbsentOnesTakeTheirDefault(t *testing.T) {
	got, err := read(`
name = "“路燈”，一號" # “quotes” and ，are fine in text and comments
mode = "LINE"
path = 'data/x'
scale = 2
on = true
every = "1m 30s"
size = "1.5 MiB"
tags = "one"
[[bus]]
tcp = 1
steps = [{ level = 0x10 }, { level = 1_0 }]
`)
	want := sample{
		Name: "“路燈”，一號", Mode: "line", Path: filepath.Join("base", "data", "x"), Baud: 9600, Scale: 2, On: true,
		Every: 90 * time.Second, Size: 3 << 19, Tags: []string{"one"}, Levels: []int{16, 10},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func TestEachMistakeGetsOneFaultWithTheFix(t *testing.T) {
	for text, want := range map[string]string{
		`naem = "a"`:                `naem: unknown key; did you mean "name"?`,
		`BaudRate = 1`:              `BaudRate: unknown key; did you mean "baud"?`,
		`tries = 1`:                 `(tries belongs under [poll])`,
		`[pol]`:                     `did you mean "poll"?`,
		`[[poll]]`:                  `write [poll], with single brackets`,
		"[bus]\ntcp = 1":            `write [[bus]], with double brackets`,
		`[[bus]]`:                   `bus: expected one of the keys serial or tcp`,
		`bus = [{serail = 1}]`:      `bus.serail: unknown key; did you mean "serial"?`,
		`bus = [{serial=1, tcp=1}]`: `bus.tcp: cannot be used together with serial`,
		`bus=[{tcp=1,steps=[{}]}]`:  `bus.steps.level: missing`,
		`name = “a”`:                `name: curly quotes`,
		`name = "a”`:                `name: curly quotes`,
		`name = 「a」`:                `name: curly quotes`,
		`tags = ["a”, "b"]`:         `tags: curly quotes`,
		`name = "a`:                 `name: the closing quote is missing`,
		`name ＝ "a"`:                `name: full-width "＝"; type "=" instead`,
		`tags = ["a"，"b"，"c"]`:      `tags: full-width "，"; type "," instead`,
		"name =\u3000\"a\"":         `invisible space (U+3000)`,
		`baud = ９６００`:               `baud: full-width letters or digits`,
		`every = "３０s"`:             `every: full-width letters or digits`,
		`mode = "line "`:            `mode: there is a space`,
		`every = 5`:                 `needs a unit (ms, s, m or h) and quotes, such as "5s"`,
		`every = "5"`:               `such as "5s"`,
		`every = 5s`:                `every: expected text in quotes`,
		`every = -5`:                `expected a positive number with a unit`,
		`every = "5 min"`:           `the units are ms, s, m and h`,
		`every = "2h"`:              `from 1s to 1h, found 2h`,
		`size = 64`:                 `such as "64MB"`,
		`size = "2GB"`:              `from "1KB" to "1GB"`,
		`name = 00124B0000000001`:   `name: expected text in quotes`,
		`name = 0x00124B0000000001`: `name: expected text in quotes`,
		`name = 1234E50000000001`:   `name: expected text in quotes`,
		`name = ["a"]`:              `expected text in quotes, found a list`,
		`scale = nan`:               `nan and inf are not allowed`,
		`baud = -1`:                 `from 1200 to 115200; it cannot be negative`,
		`baud = 300`:                `from 1200 to 115200, found 300`,
		`baud = "9600"`:             `without quotes`,
		`baud = 9,600`:              `baud: expected a whole number`,
		`on = True`:                 `on: expected true or false`,
		`mode = "lien"`:             `expected "phase" or "line"; did you mean "line"?`,
		`path = "C:\data"`:          `use single quotes`,
		`path = "C:\temp"`:          `use single quotes`,
		`name: "a"`:                 `expected key = value`,
		"name =\n":                  `expected a value`,
		`tags = ["a" "b"]`:          `a comma or bracket is missing`,
		`poll = {tries=1, tries=2}`: `poll.tries: appears twice`,

		"tags = " + strings.Repeat("[", 1000):   `nested more than 16 levels`,
		strings.Repeat("a.", 1000) + "a = true": `nested more than 16 levels`,
	} {
		_, err := read("# first line\n" + text)
		var faults Faults
		if !errors.As(err, &faults) || len(faults) != 1 || faults[0].Line != 2 || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s\n got: %v\nwant: one fault on line 2 with: %s", text, err, want)
		}
	}
}

func TestFaultsHaveTheirOwnLineHoweverDeepTheyAre(t *testing.T) {
	_, err := read(`name = """
[[bus]] \"""
level = 1 """"
tags = [
  "a", # ], "
  7,
]
[[bus]]
serial = “x”
steps = [
  { level = 1 },

  { level = 101 },
  {
    "level" = 102,
  },
]
[[bus]]
tcp = 1
[[bus.steps]]
level = 1
[[ bus . steps ]]
'level' = 103
[[bus.steps]]
`)
	want := `f.toml: line 6: tags: expected text in quotes; put " before and after the value
f.toml: line 9: bus.serial: curly quotes; type straight ones (") instead
f.toml: line 13: bus.steps.level: expected a whole number from 0 to 100, found 101
f.toml: line 15: bus.steps.level: expected a whole number from 0 to 100, found 102
f.toml: line 23: bus.steps.level: expected a whole number from 0 to 100, found 103
f.toml: line 24: bus.steps.level: missing; it is required`
	if err == nil || err.Error() != want {
		t.Errorf("got:\n%v\nwant:\n%s", err, want)
	}
}

func TestFaultsDoNotEchoASecret(t *testing.T) {
	for _, text := range []string{
		`password = qzqz`, `password = “qzqz”`, `password = "qzqz`, `password = "a"qzqz"`, `pasword = "qzqz"`,
		`password = "\uqzqz"`, `password = "\qz"`, `password = 7878`, `password = 07878`, `password = 78787878787878787878`,
		`password = 7878-78-78`, `password = ["qzqz"]`, `password "qzqz"`, `password: qzqz`, "password =\nqzqz", `qzqz`, "qzqz\n",
		`mode = "qzqz"`, `every = "qzqz"`, `baud = "qzqz"`,
	} {
		if _, err := read(text); err == nil || strings.Contains(err.Error(), "qz") || strings.Contains(err.Error(), "78") {
			t.Errorf("%s: got %v, want a fault without the secret", text, err)
		}
	}
}
