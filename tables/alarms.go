package tables

import (
	"math"
	"slices"
)

var alarmSettings = []Field{ // the head of tables 36, 38 and 40
	{0x00, "ARM", octet, readWrite, flag{}},
	{0x01, "FREQ", octet, readWrite, in("s").within(1, 255)},
	{0x02, "DURATION", word, readWrite, in("s")},
}

var triggerAlarm = &Table{
	Name: "trigger alarm", Section: "8.2.5",
	fields: slices.Concat(alarmSettings, []Field{
		{0x04, "CLUSTER", octet, layout, always(0x98)},
		{0x05, "TYPE", octet, read, plain},
		{0x06, "COUNT", word, read, plain},
		{0x08, "STAT", octet, read, flag{}},
	}),
	event: payload([]Field{ // figure 28
		{0, "COUNT", word, read, plain},
		{2, "TYPE", octet, read, plain},
	}),
}

var thresholdAlarm = &Table{
	Name: "threshold alarm", Section: "8.2.6",
	fields: slices.Concat(alarmSettings, []Field{
		{0x08, "CLUSTER", octet, layout, always(0x99)},
		{0x09, "TYPE", octet, read, plain},
		{0x0C, "COUNT", word, read, plain},
		{0x0E, "STAT", octet, read, flag{}},
	}),
	optional: []string{"THRES.HI", "THRES.LO"},
	more: func(image []byte) ([]Field, error) {
		reading := Quantity(image[0x09]).form() // TYPE selects the unit
		return []Field{
			{0x04, "THRES.HI", word, readWrite, threshold(reading, math.MaxInt16)},
			{0x06, "THRES.LO", word, readWrite, threshold(reading, math.MinInt16)},
			{0x0A, "ALARM", word, read, reading},
		}, nil
	},
	event: func(data []byte) []Field { // figure 29
		return []Field{
			{0, "ALARM", word, read, Quantity(data[2]).form()},
			{2, "TYPE", octet, read, plain},
		}
	},
}

// threshold is a reading's form in which null is written as off. Any count out
// of range turns a threshold off (8.2.6); one that no reading can pass is silent
// even in a device that only compares.
func threshold(reading number, off int64) number {
	lo, hi, _ := reading.limits(word)
	reading.off = off
	return reading.within(lo, min(hi, math.MaxInt16-1))
}

var ledStatus = &Table{
	Name: "LED status", Section: "8.2.7",
	fields: slices.Concat(alarmSettings, []Field{
		{0x04, "THRES", word, readWrite, percent},
		{0x06, "CLUSTER", octet, layout, always(0x9A)},
		{0x07, "HEALTH", octet, read, percent},
		{0x08, "UNIT", word, read, plain},
		{0x0A, "ACCUM", dword, read, number{unit: "h", decimals: 1}},
	}),
	event: payload([]Field{ // figure 30
		{0, "UNIT", word, read, plain},
		{2, "HEALTH", octet, read, percent},
	}),
}
