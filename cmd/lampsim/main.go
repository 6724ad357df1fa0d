// Command lampsim holds the demo, the simulated peers of a gateway, and the benchmarks.
package main

import (
	"github.com/alecthomas/kong"

	"lampgate/internal/cli"
)

type commands struct {
	Demo demoCmd `cmd:"" help:"Run the real gateway with a simulated cabinet and a broker."`

	Module moduleCmd `cmd:"" group:"Simulated peers:" help:"Play a field control module with its lamps."`
	Meter  meterCmd  `cmd:"" group:"Simulated peers:" help:"Play Modbus meters and inverters."`
	Master masterCmd `cmd:"" group:"Simulated peers:" help:"Play the DREAMS master."`

	Bench    benchCmd    `cmd:"" group:"Measurements:" help:"Measure the gateway's speed and size."`
	Campaign campaignCmd `cmd:"" group:"Measurements:" help:"Put the gateway through faults, and check that nothing is lost."`
	City     cityCmd     `cmd:"" group:"Measurements:" help:"Run many gateways on a broker cluster that loses a node."`
}

func main() {
	cli.Main(new(commands), kong.Name("lampsim"), kong.Description("Simulators for lampgate."))
}
