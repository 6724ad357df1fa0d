package tables

var binarySwitch = &Table{
	Name: "switch", Section: "8.2.8",
	fields: []Field{
		{0x00, "TYPE", octet, read, plain},
		{0x01, "CLUSTER", octet, layout, always(0xC9)},
		{0x02, "SWITCH", octet, readWrite, flag{toggles: true}},
	},
	event: payload([]Field{ // figure 31
		{0, "SWITCH", octet, read, flag{}},
	}),
}

var timer = &Table{
	Name: "timer", Section: "8.2.9",
	fields: []Field{
		{0x00, "CAP", word, read, plain},
		{0x02, "CLOCK", word, readWrite, timeOfDay{}},
	},
	sized:    true,
	optional: []string{"DATA"},
	more: func(image []byte) ([]Field, error) {
		capacity := int(getUint(image[:word]))
		data := Field{0x04, "DATA", word * capacity, readWrite, schedule{}}
		if data.end() > len(image) {
			return nil, malformed("the timer's CAP is %d, but its table has only %d bytes", capacity, len(image))
		}
		if capacity == 0 {
			data.access = read // there is no write of no bytes
		}
		return []Field{data}, nil
	},
}

// BlankTimer returns the image of a timer with room for capacity entries, all unused.
func BlankTimer(capacity uint16) []byte {
	image := timer.Blank()
	timer.put(image, "CAP", uint64(capacity))
	for range capacity {
		image = append(image, 0xFF, 0xFF)
	}
	return image
}

var dimmer = &Table{
	Name: "dimmer", Section: "8.2.10",
	fields: []Field{
		{0x00, "TYPE", octet, read, plain},
		{0x01, "CLUSTER", octet, layout, always(0xCB)},
		{0x02, "LEVEL", octet, readWrite, percent},
	},
	event: payload([]Field{ // figure 34
		{0, "LEVEL", octet, read, percent},
	}),
}

// Table 22 gives cluster 204 three channels and 8.2.11 two, so the size decides.
var dimmer2 = &Table{
	Name: "two-channel dimmer", Section: "8.2.11",
	fields: []Field{
		{0x00, "TYPE", octet, read, plain},
		{0x01, "CLUSTER", octet, layout, always(0xCC)},
		{0x02, "LEVEL.1", octet, readWrite, percent},
		{0x03, "LEVEL.2", octet, readWrite, percent},
	},
	sized:    true,
	optional: []string{"LEVEL.3"},
	more: func(image []byte) ([]Field, error) {
		if len(image) < 5 {
			return nil, nil
		}
		return []Field{{0x04, "LEVEL.3", octet, readWrite, percent}}, nil
	},
	event: payload([]Field{ // figure 35
		{0, "LEVEL.1", octet, read, percent},
		{1, "LEVEL.2", octet, read, percent},
	}),
}

var dimmer3 = &Table{
	Name: "three-channel dimmer", Section: "8.2.12",
	fields: []Field{
		{0x00, "TYPE", octet, read, plain},
		{0x01, "CLUSTER", octet, layout, always(0xCD, 0xCC)}, // the text has one, table 47 the other
		{0x02, "LEVEL.1", octet, readWrite, percent},
		{0x03, "LEVEL.2", octet, readWrite, percent},
		{0x04, "LEVEL.3", octet, readWrite, percent},
	},
	event: payload([]Field{ // figure 36
		{0, "LEVEL.1", octet, read, percent},
		{1, "LEVEL.2", octet, read, percent},
		{2, "LEVEL.3", octet, read, percent},
	}),
}
