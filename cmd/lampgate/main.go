// Command lampgate is the gateway in a street-light cabinet, and the tools to commission it.
package main

import (
	"runtime/debug"

	"github.com/alecthomas/kong"

	"lampgate/internal/cli"
)

// version is set by the linker when packages are built.
var version string

type commands struct {
	Run   runCmd   `cmd:"" group:"The wiring file:" help:"Run the gateway."`
	Check checkCmd `cmd:"" group:"The wiring file:" help:"Print the wiring as understood, or every fault in it."`
	Plan  planCmd  `cmd:"" group:"The wiring file:" help:"Print a night's sunset, sunrise and steps."`

	Status  statusCmd  `cmd:"" group:"The running gateway:" help:"Show its links, backlogs and open faults."`
	Devices devicesCmd `cmd:"" group:"The running gateway:" help:"List its devices, or show one."`
	Get     getCmd     `cmd:"" group:"The running gateway:" help:"Read a device now."`
	Set     setCmd     `cmd:"" group:"The running gateway:" help:"Write to a device or a group."`
	Trace   traceCmd   `cmd:"" group:"The running gateway:" help:"Watch decoded frames."`

	Probe    probeCmd    `cmd:"" group:"Before there is a wiring file:" help:"Find a field control module, test it, and print a wiring file."`
	Meter    meterCmd    `cmd:"" group:"Before there is a wiring file:" help:"Find, read and write Modbus devices."`
	Decode   decodeCmd   `cmd:"" group:"Before there is a wiring file:" help:"Explain a field, DNP3 or Modbus frame."`
	Password passwordCmd `cmd:"" group:"Before there is a wiring file:" help:"Make the console's password_hash."`

	Version kong.VersionFlag `help:"Print the version."`
}

func main() {
	cli.Main(new(commands), kong.Name("lampgate"), kong.Vars{"version": "lampgate " + release()},
		kong.Description("A gateway for street-light and parking-lot cabinets."))
}

// release names this build: by its package, or else by its commit.
func release() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
