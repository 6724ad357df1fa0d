// Package profiles holds the Modbus device profiles that are built into the gateway.
package profiles

import "embed"

// Files has one TOML file for each profile.
//
//go:embed *.toml
var Files embed.FS
