package tables

import "slices"

var meterSettings = []Field{ // table 23
	{0x00, "SMPL", octet, readWrite, in("s")},
	{0x01, "CLR", octet, action, wipe{}},
}

var meterCircuit = []Field{ // table 24
	{0x02, "V", word, read, signed(1, "V")},
	{0x04, "A", word, read, signed(1, "A")},
	{0x06, "PF", word, read, measured(0, "%")},
	{0x08, "W", dword, read, signed(2, "W")},
	{0x0C, "KWH", dword, read, measured(2, "kWh")},
	{0x10, "SKWH", dword, read, measured(2, "kWh")},
	{0x14, "VA", dword, read, signed(2, "VA")},
	{0x18, "VAR", dword, read, signed(2, "var")},
	{0x1C, "KVAH", dword, read, measured(2, "kVAh")},
	{0x20, "KVARH", dword, read, measured(2, "kvarh")},
	{0x24, "HZ", word, read, measured(1, "Hz")},
	{0x26, "HOUR", word, read, measured(0, "h")},
}

var singlePhaseMeter = &Table{
	Name: "single-phase meter", Section: "8.2.1",
	fields: slices.Concat(meterSettings, meterCircuit),
}

var twoCircuitMeter = &Table{
	Name: "two-circuit meter", Section: "8.2.2",
	fields: slices.Concat(meterSettings, meterCircuit, circuit(0x28, ".A"), circuit(0x4E, ".B")),
}

var threePhaseMeter = &Table{
	Name: "three-phase meter", Section: "8.2.3",
	fields: slices.Concat(meterSettings, meterCircuit, circuit(0x28, ".R"), circuit(0x4E, ".S"), circuit(0x74, ".T")),
}

// circuit repeats table 24 at another offset (tables 27, 28 and 31 to 33).
func circuit(offset int, suffix string) []Field {
	fields := slices.Clone(meterCircuit)
	for i := range fields {
		fields[i].Offset += offset - meterCircuit[0].Offset
		fields[i].Name += suffix
	}
	return fields
}
