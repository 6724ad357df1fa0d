package mbdevice

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/mbwire"
)

// A Scan searches for devices. It only reads.
type Scan struct {
	// Lines are the settings to try, the likeliest first.
	Lines []mbwire.Endpoint
	Units []uint8
	// Timeout is how long each unit is waited for. A slower one is still found,
	// if its reply comes while others are being asked.
	Timeout time.Duration
	// All goes on to the other settings after one has worked.
	All bool
	// Profile, if set, says what to ask, for devices that ignore what they do not know.
	Profile *Profile
	// Progress, if set, is told of each question before it is asked, and of how many there are at most.
	Progress func(line mbwire.Endpoint, unit uint8, done, total int)
}

// A Find is a device that answered.
type Find struct {
	Line    mbwire.Endpoint
	Unit    uint8
	Profile string // the built-in that fits it, if any
}

// Findings are the outcome of a scan.
type Findings struct {
	Found   []Find
	Garbled bool // something came that was no reply
}

const (
	// glanceUnits is how many units are first tried at every setting. Most devices leave the factory as unit 1.
	glanceUnits = 3
	patience    = time.Second
)

type scanner struct {
	Scan
	Findings
	done, total int
}

// Run returns what it has found, even with an error.
func (s Scan) Run(ctx context.Context) (Findings, error) {
	sc := scanner{Scan: s, total: len(s.Lines) * len(s.Units)}
	n := min(glanceUnits, len(s.Units))
	for _, line := range s.Lines {
		if err := sc.sweep(ctx, line, s.Units[:n]); err != nil {
			return sc.Findings, err
		}
		if len(sc.Found) > 0 && !s.All {
			sc.total = sc.done + len(s.Units) - n
			err := sc.sweep(ctx, line, s.Units[n:])
			return sc.Findings, err
		}
	}
	for _, line := range s.Lines {
		if err := sc.sweep(ctx, line, s.Units[n:]); err != nil || len(sc.Found) > 0 && !s.All {
			return sc.Findings, err
		}
	}
	return sc.Findings, nil
}

func (s *scanner) sweep(ctx context.Context, line mbwire.Endpoint, units []uint8) error {
	if len(units) == 0 {
		return nil
	}
	client, err := line.Open(ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	var late []uint8
	client.Trace(func(d fieldproto.Direction, b []byte) {
		const requestSize = 8 // that is our own echo
		if d == fieldproto.Discarded && len(b) != requestSize && mbwire.GoodCRC(b) && slices.Contains(s.Units, b[0]) && !slices.Contains(late, b[0]) {
			late = append(late, b[0])
		}
	})
	for _, unit := range units {
		if s.Progress != nil {
			s.Progress(line, unit, s.done, s.total)
		}
		s.done++
		if err := s.try(ctx, client, Find{Line: line, Unit: unit}, s.Timeout); err != nil {
			return err
		}
	}
	for _, unit := range late {
		if err := s.try(ctx, client, Find{Line: line, Unit: unit}, max(patience, s.Timeout)); err != nil {
			return err
		}
	}
	return nil
}

// try asks one unit. An exception shows that it is there as well as a value does.
func (s *scanner) try(ctx context.Context, bus Bus, f Find, timeout time.Duration) (err error) {
	if slices.ContainsFunc(s.Found, func(known Find) bool { return known.Unit == f.Unit && known.Line.Baud == f.Line.Baud }) {
		return nil // a unit with two stop bits may answer to one as well
	}
	d := Device{Profile: s.Profile, Bus: bus, Unit: f.Unit, Timing: f.Line.Timing(mbwire.Timing{Timeout: timeout}, mbwire.Timing{})}
	if s.Profile != nil {
		_, err = d.Probe(ctx)
	} else {
		_, err = bus.Do(ctx, mbwire.Request{Unit: f.Unit, Function: mbwire.ReadHolding, Count: 2}, d.Timing)
	}
	switch {
	case unlessRefused(err) == nil:
		d.Timing.Timeout = max(patience, timeout)
		f.Profile = d.identify(ctx)
		s.Found = append(s.Found, f)
	case errors.Is(err, mbwire.ErrBadReply):
		s.Garbled = true
	case errors.Is(err, mbwire.ErrLink), ctx.Err() != nil:
		return cmp.Or(ctx.Err(), err)
	}
	return nil
}

// identify returns the first built-in meter under whose profile the device gives
// a wiring, and its own unit id if the profile has that.
func (d Device) identify(ctx context.Context) string {
	d.Once = true
	for _, name := range BuiltIn() {
		p, err := Load(name)
		if err != nil || p.wiringFrom == nil {
			continue
		}
		var id *Value
		if i := slices.IndexFunc(p.Values, func(v *Value) bool { return v.Sets == SetsUnit }); i >= 0 {
			id = p.Values[i]
		}
		d.Profile = p
		if known, err := d.read(ctx, p.wiringFrom, id); err == nil && p.wiring(known) != "" && (id == nil || known[id.Index] == float64(d.Unit)) {
			return name
		}
	}
	return ""
}
