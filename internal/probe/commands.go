package probe

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"lampgate/fieldproto"
	"lampgate/tables"
)

const (
	firstBuffer = tables.InfoID + 1
	noTable     = 0x7E57 // far from the standard's ids, and from likely private ones
)

var commandChecks = []check{
	{"6.2.2", "a reset leaves every buffer idle", Fail, (*exam).idleAfterReset},
	{"7.2.6", "a buffer keeps MAP.SIZE bytes, sent in frames of MAX.LEN", Fail, (*exam).bufferKeepsData},
	{"5.2.2", "SIM.OP commands can be in progress at once", Warn, (*exam).simultaneous},
	{"6.2.3.3", "a read past the end returns what there is", Warn, (*exam).readPastTheEnd},
	{"6.2.3.3", "an unknown table gets 0x04", Warn, func(e *exam, ctx context.Context) (string, error) {
		_, err := e.module.ReadTable(ctx, noTable, 0, 1)
		return refusedWith(fieldproto.CodeNoTable, err)
	}},
	{"6.2.3.3", "an offset outside a table gets 0x05", Warn, func(e *exam, ctx context.Context) (string, error) {
		_, err := e.module.ReadTable(ctx, tables.VersionID, 2*tables.VersionSize, 1)
		return refusedWith(fieldproto.CodeOutOfRange, err)
	}},
	{"6.2.4.3", "a write to a constant gets 0x06", Warn, func(e *exam, ctx context.Context) (string, error) {
		// These are the bytes that it holds, in case it does not refuse.
		return refusedWith(fieldproto.CodeBadValue, e.module.WriteTable(ctx, tables.VersionID, 0, tables.ModuleVersion().Bytes()))
	}},
	{"6.3.4", "the status of an unknown buffer is 0x04", Warn, func(e *exam, ctx context.Context) (string, error) {
		_, err := e.module.MapStatus(ctx, noTable)
		return refusedWith(fieldproto.CodeNoTable, err)
	}},
	{"6.3.2.3", "a map read of no bytes gets 0x03", Warn, func(e *exam, ctx context.Context) (string, error) {
		_, err := e.mapRead(ctx, fieldproto.Mapping{Buffer: firstBuffer, Device: uint64(e.stranger())})
		return refusedWith(fieldproto.CodeBadLength, err)
	}},
	{"6.3.4", "an unlisted device gets 0x41", Warn, func(e *exam, ctx context.Context) (string, error) {
		_, err := e.mapRead(ctx, fieldproto.Mapping{Buffer: firstBuffer, Device: uint64(e.stranger()), Size: 1})
		return refusedWith(fieldproto.CodeUnknownDevice, err)
	}},
	{"6.3.4", "a table that a device lacks gets 0x45", Warn, (*exam).tableThatADeviceLacks},
}

func (e *exam) idleAfterReset(ctx context.Context) (string, error) {
	if err := e.module.Reset(ctx); err != nil {
		return "", err
	}
	for n := range e.Protocol.MapCap {
		switch status, err := e.module.MapStatus(ctx, firstBuffer+n); {
		case err != nil:
			return "", fmt.Errorf("buffer 0x%04X: %w", firstBuffer+n, err)
		case status.Code != fieldproto.CodeOK:
			return "", fmt.Errorf("buffer 0x%04X has the status 0x%02X", firstBuffer+n, uint16(status.Code))
		}
	}
	return "", nil
}

func (e *exam) bufferKeepsData(ctx context.Context) (string, error) {
	// The end of the last buffer, so that neither limit can be overstated. A
	// module that takes AA AA in a payload for a new frame fails too.
	buffer, size := firstBuffer+e.Protocol.MapCap-1, min(int(e.Protocol.MapSize), 2*e.module.MaxRead())
	start := int(e.Protocol.MapSize) - size
	pattern := make([]byte, size)
	for i := range pattern {
		pattern[i] = byte(i)
	}
	copy(pattern, "\xAA\xAA\x00\x04")

	// From offset 0 first, for a module that counts its valid bytes.
	for _, offset := range slices.Compact([]int{0, start}) {
		at := offset
		for chunk := range slices.Chunk(pattern, e.module.MaxWrite()) {
			if err := e.module.WriteTable(ctx, buffer, uint16(at), chunk); err != nil {
				return "", fmt.Errorf("%d bytes at offset %d: %w", len(chunk), at, err)
			}
			at += len(chunk)
		}
		if got, err := e.read(ctx, buffer, offset, size); err != nil {
			return "", err
		} else if !bytes.Equal(got, pattern) {
			return "", fmt.Errorf("buffer 0x%04X gave back other bytes than were written at offset %d", buffer, offset)
		}
	}
	return "", nil
}

func (e *exam) simultaneous(ctx context.Context) (string, error) {
	n, overloads := e.module.Limits().SimOp, e.counters.Overloads.Load()
	if n == 1 {
		return "", skippedError("SIM.OP is 1")
	}
	image, errs := tables.ModuleVersion().Bytes(), make([]error, n)
	var reads sync.WaitGroup
	for i := range n {
		reads.Go(func() {
			offset := i % len(image)
			got, err := e.read(ctx, tables.VersionID, offset, len(image)-offset)
			if errs[i] = err; err == nil && !bytes.Equal(got, image[offset:]) {
				errs[i] = errors.New("a confirm had the data of another command")
			}
		})
	}
	reads.Wait()
	if i := slices.IndexFunc(errs, func(err error) bool { return err != nil }); i >= 0 {
		return "", errs[i]
	}
	if refused := e.counters.Overloads.Load() - overloads; refused > 0 {
		return "", fmt.Errorf("%d commands got 0x02 %d times", n, refused)
	}
	return "", nil
}

func (e *exam) readPastTheEnd(ctx context.Context) (string, error) {
	got, err := e.module.ReadTable(ctx, tables.VersionID, 4, 16)
	if want := tables.VersionSize - 4; err == nil && len(got) != want {
		err = fmt.Errorf("%d bytes came, where %d are left", len(got), want)
	}
	return "", err
}

// stranger returns an address that is not listed, and looks like no broadcast.
func (e *exam) stranger() tables.Address {
	address := tables.Address(0x0200_0000_0000_7E57)
	for slices.ContainsFunc(e.Devices, func(d tables.Listing) bool { return d.Address == address }) {
		address++
	}
	return address
}

func (e *exam) tableThatADeviceLacks(ctx context.Context) (string, error) {
	for _, d := range e.Devices {
		if _, answered := e.Models[d.Address]; answered && len(d.Clusters) < 0xFF {
			beyond := tables.InfoID + uint16(len(d.Clusters)) + 1
			_, err := e.mapRead(ctx, fieldproto.Mapping{Buffer: firstBuffer, Device: uint64(d.Address), Table: beyond, Size: 1})
			return refusedWith(fieldproto.CodeDeviceNoTable, err)
		}
	}
	return "", skippedError("no device answered")
}
