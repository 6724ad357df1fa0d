package main

import (
	"fmt"
	"strconv"
	"strings"

	"lampgate/internal/config"
	"lampgate/internal/control"
)

// runningFlags are those of every command that talks to the running gateway.
type runningFlags struct {
	wiringFlag
	DataDir string `placeholder:"DIR" help:"The gateway's data folder, in place of the wiring file that names it."`
	JSON    bool   `help:"Print JSON."`
}

func (f runningFlags) client() (*control.Client, error) {
	if f.DataDir != "" {
		return control.NewClient(f.DataDir), nil
	}
	dir, err := config.DataDir(f.Config)
	return control.NewClient(dir), err
}

// splitTarget reads "pole-1", "pole-1/2" or "group/street". As people expect,
// the second part may also stand as the first of the arguments that follow.
func splitTarget(target string, args []string) (device, part string, rest []string) {
	device, part, _ = strings.Cut(target, "/")
	if part == "" && len(args) > 0 {
		if _, err := strconv.ParseUint(args[0], 10, 64); err == nil || device == "group" {
			return device, args[0], args[1:]
		}
	}
	return device, part, args
}

func count[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
