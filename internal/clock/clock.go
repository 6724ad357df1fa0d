// Package clock tells the time of day and whether to believe it.
//
// A cabinet without a battery starts in 1970 and is stepped when its modem
// connects. Durations therefore come from package time, whose monotonic clock
// never steps, and only the time of day comes from here.
package clock

import (
	"sync/atomic"
	"time"
)

// The years in which a clock is believed. The first precedes every release.
const (
	firstYear = 2026
	lastYear  = 2099
)

// A Clock is a time of day that may be wrong and may step.
// The zero value is the system's clock. It is safe for concurrent use.
type Clock struct {
	// NeedSync withholds belief until the kernel reports a time source. It is
	// for boxes that restore their last known time at boot, which looks
	// plausible however long the power was off.
	NeedSync bool

	offset atomic.Int64 // from the system's clock, in nanoseconds
	synced atomic.Bool
}

// At returns a clock that reads t now and runs on from there.
func At(t time.Time) *Clock {
	c := new(Clock)
	c.Step(t)
	return c
}

// Step makes c read t. It leaves the system's clock alone.
func (c *Clock) Step(t time.Time) {
	c.offset.Store(int64(t.Sub(time.Now().Round(0))))
}

// Now returns the time of day, with no monotonic reading.
func (c *Clock) Now() time.Time {
	return time.Now().Round(0).Add(time.Duration(c.offset.Load()))
}

// Good reports whether the time of day is believable.
func (c *Clock) Good() bool {
	if c.NeedSync && !c.synced.Load() {
		if !kernelSynced() {
			return false
		}
		c.synced.Store(true) // a clock that was once set drifts too little to matter
	}
	year := c.Now().UTC().Year()
	return firstYear <= year && year <= lastYear
}
