package config

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"
)

var repository = os.DirFS("../..")

func TestEveryShippedWiringLoads(t *testing.T) {
	names, err := fs.Glob(repository, "configs/*.toml")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range append(names, "packaging/lampgate.toml") {
		c, err := Load(filepath.Join("../..", name))
		if err != nil {
			t.Error(err)
		} else if !strings.HasPrefix(describe(t, c), "Gateway "+c.Gateway.ID) {
			t.Errorf("%s is not described", name)
		}
	}
}

func TestEveryWiringInTheManualLoads(t *testing.T) {
	dir := exampleFolder(t)
	for _, b := range manualBlocks(t, "toml") {
		if _, err := Parse([]byte(complete(t, b)), dir); err != nil {
			t.Errorf("%s:\n%v", b.where, err)
		}
	}
}

func TestEveryPoleListInTheManualLoads(t *testing.T) {
	for _, b := range manualBlocks(t, "csv") {
		if c, err := withPoleList(t, b.text, ""); err != nil || len(c.Devices) == 0 {
			t.Errorf("%s gives no devices: %v", b.where, err)
		}
	}
}

type block struct{ where, text string }

// manualBlocks returns the code blocks whose opening fence has exactly this label.
func manualBlocks(t *testing.T, label string) []block {
	t.Helper()
	fenced := regexp.MustCompile("(?ms)^ *```" + label + "\n(.*?)^ *```")
	var blocks []block
	for _, pattern := range []string{"README*.md", "docs/*.md", "docs/*/*.md"} {
		pages, _ := fs.Glob(repository, pattern) // fails only on a bad pattern
		for _, page := range pages {
			data, err := fs.ReadFile(repository, page)
			if err != nil {
				t.Fatal(err)
			}
			text := strings.ReplaceAll(string(data), "\r\n", "\n")
			for _, m := range fenced.FindAllStringSubmatchIndex(text, -1) {
				where := fmt.Sprintf("the block after %s:%d", page, strings.Count(text[:m[2]], "\n"))
				blocks = append(blocks, block{where, text[m[2]:m[3]]})
			}
		}
	}
	if len(blocks) == 0 {
		t.Fatalf("the manual has no block labelled %q", label)
	}
	return blocks
}

// exampleFolder holds a copy of configs, and a stand-in for each kind of file that a wiring names.
func exampleFolder(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("../../configs")); err != nil {
		t.Fatal(err)
	}
	writeKeyPair(t, dir, "example")
	writeFile(t, dir, "example.password", "secret")
	writeFile(t, dir, "example.csv", "address,name\n")
	return dir
}

var standIns = map[string]string{
	"ca_file": "example.crt", "cert_file": "example.crt", "key_file": "example.key",
	"password_file": "example.password", "pole_list": "example.csv",
}

// complete makes a whole wiring of a fragment, keeping its line numbers. It adds
// the required sections, and the groups that the fragment uses but does not define.
func complete(t *testing.T, b block) string {
	t.Helper()
	text := b.text
	for key, file := range standIns {
		text = regexp.MustCompile(`\b`+key+` *= *"[^"]*"`).ReplaceAllString(text, key+` = "`+file+`"`)
	}
	var has struct {
		Gateway, Module, Modbus any
		Group                   []struct{ Name string }
	}
	if _, err := toml.Decode(text, &has); err != nil {
		t.Errorf("%s: %v", b.where, err)
	}
	if has.Gateway == nil {
		text += baseGateway + "latitude = 25.04\nlongitude = 121.51\n"
	}
	if has.Module == nil && has.Modbus == nil {
		text += "[[module]]\nname = 'example'\nlisten = '127.0.0.1:0'\n"
	}
	if has.Gateway != nil && (has.Module != nil || has.Modbus != nil) {
		return text // it claims to be whole
	}
	defined := map[string]bool{"all": true}
	for _, g := range has.Group {
		defined[g.Name] = true
	}
	for _, m := range regexp.MustCompile(`\bgroup *= *"([^"]*)"`).FindAllStringSubmatch(text, -1) {
		if group := m[1]; !defined[group] {
			defined[group] = true
			text += fmt.Sprintf("[[group]]\nname = %q\ndevices = ['00124B0000000001']\n", group)
		}
	}
	return text
}
