package devices

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/clock"
	"lampgate/tables"
)

// A buffer is one of a module's mapping tables (6.3). One goroutine owns it.
type buffer struct {
	client   *fieldproto.Client
	counters *fieldproto.Counters
	pulse    *pulse
	id       uint16
	size     int           // MAP.SIZE
	atomic   int           // ATOMIC
	patience time.Duration // how long it may stay busy

	roundTrip time.Duration // of a command that waits for no other
}

func (b *buffer) mapping(ref Ref, span tables.Span) fieldproto.Mapping {
	return fieldproto.Mapping{
		Buffer: b.id,
		Device: uint64(ref.Device),
		Table:  tables.InfoID + uint16(ref.Endpoint),
		Offset: uint16(span.Offset),
		Size:   uint16(span.Size),
	}
}

// errWiped is a module that restarted under a mapping.
var errWiped = fmt.Errorf("%w: the module seems to have restarted", errBuffers)

// watch returns a function that tells whether any frame has been repeated
// since. A module can restart between two tries of a frame, and then serve a
// wiped buffer as if nothing had happened; after a repeat, we check.
func (b *buffer) watch() func() bool {
	retries := b.counters.Retries.Load()
	return func() bool { return b.counters.Retries.Load() != retries }
}

// read carries out a map read (figure 13). It returns less than was asked for where the table ends.
func (b *buffer) read(ctx context.Context, m fieldproto.Mapping, l *latencies) ([]byte, error) {
	shaken := b.watch()
	if err := b.client.MapRead(ctx, m); err != nil {
		return nil, outOfStep(err)
	}
	size, err := b.await(ctx, l.of(m, b.atomic))
	switch {
	case err != nil:
		return nil, err
	case size == 0 && shaken():
		return nil, errWiped
	case size == 0 || size > m.Size:
		return nil, errorf(CodeBadTable, "the module got %d bytes from the device where %d were asked for", size, m.Size)
	}
	data, err := readAll(ctx, b.client, b.id, 0, int(size))
	if err != nil {
		return nil, outOfStep(err)
	}
	if shaken() {
		status, err := b.client.MapStatus(ctx, b.id)
		if err != nil {
			return nil, err
		}
		if status != (fieldproto.MapStatus{Size: size}) {
			return nil, errWiped
		}
	}
	return data, nil
}

// write carries out a map write.
func (b *buffer) write(ctx context.Context, m fieldproto.Mapping, data []byte, l *latencies) error {
	shaken := b.watch()
	offset := 0
	for chunk := range slices.Chunk(data, b.client.MaxWrite()) {
		if err := b.client.WriteTable(ctx, b.id, uint16(offset), chunk); err != nil {
			return outOfStep(err)
		}
		offset += len(chunk)
	}
	err := b.client.MapWrite(ctx, m)
	if _, refused := errors.AsType[*fieldproto.Error](err); refused || errors.Is(err, fieldproto.ErrNotSent) {
		return outOfStep(err)
	}
	if err == nil {
		err = b.confirm(ctx, m, data, l, shaken())
	}
	if failure := asError(err); err != nil && !failure.Code.FromDevice() {
		return errorf(CodeUnconfirmed, "the device may or may not have been set: %w", failure)
	}
	return err
}

// confirm waits for a map write, and makes sure that it was ours that succeeded.
func (b *buffer) confirm(ctx context.Context, m fieldproto.Mapping, data []byte, l *latencies, shaken bool) error {
	size, err := b.await(ctx, l.of(m, b.atomic))
	if err != nil {
		return err
	}
	sent := data
	if shaken {
		if sent, err = readAll(ctx, b.client, b.id, 0, len(data)); err != nil {
			return err
		}
	}
	if size != m.Size || !bytes.Equal(sent, data) {
		return errWiped
	}
	return nil
}

// await waits for the mapping to end, and returns the bytes that it moved.
// A question too early costs the line's time and one too late the buffer's,
// so the first is asked when this device's answer is due.
func (b *buffer) await(ctx context.Context, l *latency) (uint16, error) {
	start := time.Now()
	for missed, due := noMiss, l.first(); ; due = l.after(missed) {
		if !clock.Sleep(ctx, due-time.Since(start)) {
			return 0, ctx.Err()
		}
		b.pulse.beat()
		asked := time.Since(start)
		status, err := b.client.MapStatus(ctx, b.id)
		took := time.Since(start) - asked
		b.roundTrip = min(b.roundTrip, took)
		queued := took - b.roundTrip

		_, refused := errors.AsType[*fieldproto.Error](err)
		switch {
		case err != nil && !refused:
			return 0, err
		case err == nil && status.Code == fieldproto.CodeOK:
			l.learn(missed, asked, queued)
			return status.Size, nil
		case err == nil && status.Code != fieldproto.CodeBufferBusy:
			return 0, codeError(status.Code)
		case asked >= b.patience:
			return 0, errorf(fieldproto.CodeDeviceTimeout, "%w: still busy after %v", errBuffers, b.patience)
		}
		missed = asked + queued
	}
}

// errNoBuffer is a buffer that the module does not have, so nothing was mapped.
var errNoBuffer = errors.New("no such buffer")

// outOfStep marks the refusal of a buffer that should have been there, and idle.
func outOfStep(err error) error {
	switch refusal, ok := errors.AsType[*fieldproto.Error](err); {
	case ok && refusal.Code == fieldproto.CodeBufferBusy:
		return fmt.Errorf("%w: %w", errBuffers, err)
	case ok && refusal.Code == fieldproto.CodeNoTable:
		return fmt.Errorf("%w: %w", errNoBuffer, err)
	}
	return err
}

// readAll reads exactly size bytes of one of the module's own tables.
func readAll(ctx context.Context, client *fieldproto.Client, id uint16, offset, size int) ([]byte, error) {
	data := make([]byte, 0, size)
	for len(data) < size {
		want := min(size-len(data), client.MaxRead())
		chunk, err := client.ReadTable(ctx, id, uint16(offset+len(data)), uint16(want))
		if err != nil {
			return nil, err
		}
		if data = append(data, chunk...); len(chunk) < want {
			return nil, fmt.Errorf("%w: the module's table %#04x ends at %d bytes, not %d",
				tables.ErrMalformed, id, offset+len(data), offset+size)
		}
	}
	return data, nil
}
