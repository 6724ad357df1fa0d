package probe

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"lampgate/internal/clock"
	"lampgate/tables"
)

// The first must stay first: the others spoil the line on purpose.
var lineChecks = []check{
	{"5.1", "the line is clean", Warn, (*exam).cleanLine},
	{"5.1.1.1", "a confirm is repeated until it is acknowledged", Warn, (*exam).repeatsConfirms},
	// A module that fails either can switch a lamp twice, or the wrong lamp.
	{"5.1.1.2", "a repeated frame is acknowledged and not executed", Fail, (*exam).dropsDuplicates},
	{"5.1.1.2", "a damaged frame is ignored", Fail, (*exam).dropsDamage},
}

const (
	// settle is the wait for a confirm that should not come.
	settle = 500 * time.Millisecond
	// A module chooses its own ACK_TIMEOUT. This is ten times the usual one.
	longestAckTimeout = 3 * time.Second

	errNoAcks = skippedError("TCP has no ACKs")
)

func (e *exam) cleanLine(context.Context) (string, error) {
	c := &e.counters
	frames := c.FramesSent.Load() + c.FramesReceived.Load()
	repeated, damaged := c.Retries.Load()+c.Duplicates.Load(), c.BadFrames.Load()
	if repeated+damaged+c.DiscardedBytes.Load() > 0 {
		return "", fmt.Errorf("of %d frames, %d were repeated and %d damaged, and %d bytes were discarded; check the cable and its ground, or lower the baud rate",
			frames, repeated, damaged, c.DiscardedBytes.Load())
	}
	return fmt.Sprintf("%d frames", frames), nil
}

func (e *exam) readOneByte(ctx context.Context) error {
	_, err := e.module.ReadTable(ctx, tables.VersionID, 0, 1)
	return err
}

// rises reports whether a counter passes from before wait is over.
func rises(ctx context.Context, counter *atomic.Uint64, from uint64, wait time.Duration) bool {
	for start := time.Now(); counter.Load() == from; {
		if time.Since(start) >= wait || !clock.Sleep(ctx, 10*time.Millisecond) {
			return false
		}
	}
	return true
}

func (e *exam) repeatsConfirms(ctx context.Context) (string, error) {
	if !e.basic() {
		return "", errNoAcks
	}
	duplicates := e.counters.Duplicates.Load()
	e.tap.loseNextAck()
	if err := e.readOneByte(ctx); err != nil {
		return "", err
	}
	if !rises(ctx, &e.counters.Duplicates, duplicates, longestAckTimeout) {
		return "", fmt.Errorf("an ACK was withheld, and nothing came again in %v", longestAckTimeout)
	}
	return "", nil
}

// resend reads, and sends that frame again behind the client's back. It reports
// whether any frame came back, and whether a confirm did.
func (e *exam) resend(ctx context.Context, seqShift byte) (answered, executed bool, err error) {
	if err := e.readOneByte(ctx); err != nil {
		return false, false, err
	}
	frames, strays := e.counters.FramesReceived.Load(), e.counters.Strays.Load()
	if err := e.tap.resend(seqShift); err != nil {
		return false, false, err
	}
	executed = rises(ctx, &e.counters.Strays, strays, settle)
	return e.counters.FramesReceived.Load() > frames, executed, nil
}

func (e *exam) dropsDuplicates(ctx context.Context) (string, error) {
	if !e.basic() {
		return "", errNoAcks
	}
	for range 3 { // the line may lose the repeat, or its ACK
		switch acknowledged, executed, err := e.resend(ctx, 0); {
		case err != nil:
			return "", err
		case executed:
			return "", errors.New("it was confirmed twice")
		case acknowledged:
			return "", nil
		}
	}
	return "", errors.New("it got no ACK")
}

func (e *exam) dropsDamage(ctx context.Context) (string, error) {
	_, executed, err := e.resend(ctx, 0x80)
	switch {
	case err != nil:
		return "", err
	case executed:
		return "", errors.New("a read with a wrong CRC was confirmed")
	}
	return "", e.readOneByte(ctx) // and the module is still in step
}
