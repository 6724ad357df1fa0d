package api

import "time"

// A Day is the cabinet's power over the last 24 hours.
type Day struct {
	From  time.Time  `json:"from"`
	Step  int        `json:"step_seconds"`
	Watts []*float32 `json:"watts"` // the mean of each step; nil where nothing was read
	Now   *Load      `json:"now"`   // nil unless a meter says
}

// A Night is what the programs will do from one noon to the next.
type Night struct {
	From    time.Time `json:"from"`
	To      time.Time `json:"to"`
	Sunset  time.Time `json:"sunset,omitzero"`
	Sunrise time.Time `json:"sunrise,omitzero"`
	Groups  []Plan    `json:"groups"` // those that have a program
}

// A Plan is one group's night.
type Plan struct {
	Group string `json:"group"`
	Steps []Step `json:"steps"` // in order; the first is at the night's start
}

// A Step is a level that holds until the next one.
type Step struct {
	At    time.Time `json:"at"`
	Level int       `json:"level"`
}
