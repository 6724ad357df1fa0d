// Package config reads the wiring file.
//
// Each section has a file of its own, with three things: the section's type,
// a method of [reader] that fills it in, and a describe method that prints it
// for "lampgate check". This file calls them in order.
package config

import (
	"fmt"
	"io"

	"lampgate/internal/tomlfile"
	"lampgate/tables"
)

// Config is a wiring file that has no fault, with every default filled in.
type Config struct {
	Gateway  Gateway
	MQTT     *MQTT // nil without its section
	Poll     Poll
	Modules  []Module
	Modbus   []Modbus
	Devices  []Device // those that the file or the pole list mentions; others are discovered
	Groups   []Group  // without the group "all"
	Lighting Lighting
	Faults   Faults
	Dreams   *Dreams  // nil without its section
	Console  *Console // nil without its section
}

// Load reads the wiring file at path, and the files that it refers to.
// If the file can be opened, any error is [tomlfile.Faults].
func Load(path string) (*Config, error) {
	file, err := tomlfile.Load(path)
	if err != nil {
		return nil, err
	}
	return read(file)
}

// Parse is [Load] for a file that is in memory. Relative paths start at dir.
func Parse(data []byte, dir string) (*Config, error) {
	file, err := tomlfile.Parse("", data, dir)
	if err != nil {
		return nil, err
	}
	return read(file)
}

// DataDir returns the data folder of the wiring file at path, whatever else is
// wrong with it, so that a running gateway can be reached in mid-edit.
func DataDir(path string) (string, error) {
	file, err := tomlfile.Load(path)
	if err != nil {
		return "", err
	}
	if dir := file.Root().Table("gateway").Path("data_dir"); dir != "" {
		return dir, nil
	}
	return "", fmt.Errorf("%s has no gateway.data_dir", path)
}

func read(file *tomlfile.File) (*Config, error) {
	r := newReader(file)
	r.readGateway()
	r.readMQTT()
	r.readPoll()
	r.readDevices() // before every section that refers to a device or a group
	r.readModules()
	r.readModbus()
	r.readLighting()
	r.readFaults()
	r.readDreams()
	r.readConsole()
	r.requireLink()
	if err := file.Err(); err != nil {
		return nil, err
	}
	return r.cfg, nil
}

// Describe writes the wiring as it was understood, for a person. It shows no secret.
func (c *Config) Describe(w io.Writer) error {
	p := newPrinter(w, c.Names())
	c.Gateway.describe(p)
	c.MQTT.describe(p)
	c.Poll.describe(p)
	for _, m := range c.Modules {
		m.describe(p)
	}
	for _, bus := range c.Modbus {
		bus.describe(p)
	}
	describeDevices(p, c.Devices)
	for _, g := range c.Groups {
		g.describe(p)
	}
	c.Lighting.describe(p)
	c.Faults.describe(p)
	c.Dreams.describe(p)
	c.Console.describe(p)
	return p.flush()
}

// Names returns the name of each device that has one.
func (c *Config) Names() map[tables.Address]string {
	names := make(map[tables.Address]string, len(c.Devices))
	for _, d := range c.Devices {
		if d.Name != "" {
			names[d.Address] = d.Name
		}
	}
	return names
}
