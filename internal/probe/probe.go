// Package probe finds a field control module, shows its devices, and tests it
// against the standard, before there is a wiring file.
//
// It changes no device. Only a map write can, and the probe has no way to send one.
package probe

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"lampgate/fieldproto"
	"lampgate/tables"
)

// A Verdict is the outcome of one check.
type Verdict string

// The verdicts.
const (
	Pass Verdict = "ok"
	Skip Verdict = "skip" // it does not apply to this module
	Warn Verdict = "WARN" // something is amiss, and the gateway works all the same
	Fail Verdict = "FAIL" // a rule that the gateway relies on is broken
)

// A Finding is the outcome of checking one rule of the standard.
type Finding struct {
	Verdict       Verdict
	Section, Rule string
	Detail        string
}

func (f Finding) String() string {
	line := fmt.Sprintf("  %-4s  %-7s  %s", f.Verdict, f.Section, f.Rule)
	if f.Detail != "" {
		line += ": " + f.Detail
	}
	return line
}

// A Report is what was learnt of one module.
type Report struct {
	*Link
	Usable   bool // it passed the bring-up of 5.3.4, so the gateway would use it
	Info     tables.Info
	Protocol tables.Protocol
	Devices  []tables.Listing
	Models   map[tables.Address]string // of the devices that answered
	Findings []Finding
}

// Count returns how many findings have a verdict.
func (r *Report) Count(v Verdict) (n int) {
	for _, f := range r.Findings {
		if f.Verdict == v {
			n++
		}
	}
	return n
}

// harmless is the client without its map write.
type harmless interface {
	GetVersion(context.Context) (uint32, error)
	Reset(context.Context) error
	ReadTable(ctx context.Context, id, offset, size uint16) ([]byte, error)
	WriteTable(ctx context.Context, id, offset uint16, data []byte) error
	MapRead(context.Context, fieldproto.Mapping) error
	MapStatus(ctx context.Context, buffer uint16) (fieldproto.MapStatus, error)

	SetLimits(fieldproto.Limits)
	Limits() fieldproto.Limits
	MaxRead() int
	MaxWrite() int
}

// An exam is one run of the checks.
type exam struct {
	*Report
	module   harmless
	out      io.Writer
	thorough bool
	listed   bool // the device list could be read
	troubles map[tables.Address]trouble
}

// A check is one rule. Its test returns a detail for a pass, or what is wrong.
type check struct {
	section, rule string
	ifBroken      Verdict
	test          func(*exam, context.Context) (string, error)
}

// A skippedError says why a check does not apply.
type skippedError string

func (s skippedError) Error() string { return string(s) }

// Examine brings a module up, reads its devices and runs the checks, and tells
// out of each step. It reads the endpoints of one device of each model, or of
// all if thorough. The error is ctx's or the link's; the report is never nil.
func Examine(ctx context.Context, out io.Writer, l *Link, thorough bool) (*Report, error) {
	e := &exam{Report: &Report{Link: l}, module: l.client, out: out, thorough: thorough}
	fmt.Fprintln(out, "\nModule")
	for _, c := range bringUp {
		if err := e.run(ctx, c); err != nil || e.Count(Fail) > 0 {
			return e.Report, err
		}
	}
	e.Usable = true
	if err := e.run(ctx, lists...); err != nil {
		return e.Report, err
	}
	fmt.Fprintln(out, "\nDevices")
	e.survey(ctx)
	fmt.Fprintln(out, "\nChecks")
	if err := e.run(ctx, slices.Concat(deviceChecks, commandChecks, lineChecks)...); err != nil {
		return e.Report, err
	}
	fmt.Fprintf(out, "\nPassed: %d. Warnings: %d. Failed: %d. Nothing was written to any device.\n", e.Count(Pass), e.Count(Warn), e.Count(Fail))
	return e.Report, nil
}

func (e *exam) run(ctx context.Context, checks ...check) error {
	for _, c := range checks {
		detail, err := c.test(e, ctx)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		f := Finding{Pass, c.section, c.rule, detail}
		if _, skipped := errors.AsType[skippedError](err); skipped {
			f.Verdict, f.Detail = Skip, err.Error()
		} else if err != nil {
			f.Verdict, f.Detail = c.ifBroken, err.Error()
		}
		e.Findings = append(e.Findings, f)
		fmt.Fprintln(e.out, f)

		// Each further check would wait out its time-out on a module that is gone.
		if linkFailed(err) {
			if err := e.module.Reset(ctx); linkFailed(err) {
				return fmt.Errorf("the module has stopped answering: %w", err)
			}
		}
	}
	return nil
}

func linkFailed(err error) bool {
	return errors.Is(err, fieldproto.ErrNoAck) || errors.Is(err, fieldproto.ErrTimeout) || errors.Is(err, fieldproto.ErrClosed)
}

// codeOf returns the code that a module refused a command with, or CodeOK.
func codeOf(err error) fieldproto.Code {
	if refusal, ok := errors.AsType[*fieldproto.Error](err); ok {
		return refusal.Code
	}
	return fieldproto.CodeOK
}

// refusedWith checks the outcome of a command that the standard has a module refuse.
func refusedWith(want fieldproto.Code, err error) (string, error) {
	switch got := codeOf(err); {
	case got == want:
		return "", nil
	case err == nil:
		return "", errors.New("it was accepted")
	case got != fieldproto.CodeOK:
		return "", fmt.Errorf("the answer was 0x%02X", uint16(got))
	}
	return "", err
}

// read returns size bytes of one of the module's tables, or fewer where it ends.
func (e *exam) read(ctx context.Context, id uint16, offset, size int) (data []byte, err error) {
	for full := true; full && len(data) < size; {
		want := min(size-len(data), e.module.MaxRead())
		chunk, err := e.module.ReadTable(ctx, id, uint16(offset+len(data)), uint16(want))
		if err != nil {
			return nil, err
		}
		data, full = append(data, chunk...), len(chunk) == want
	}
	return data, nil
}

func parsed[T any](ctx context.Context, e *exam, id uint16, offset, size int, parse func([]byte) (T, error)) (table T, err error) {
	image, err := e.read(ctx, id, offset, size)
	if err != nil {
		return table, err
	}
	return parse(image)
}
