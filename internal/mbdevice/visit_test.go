package mbdevice

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"lampgate/internal/mbwire"
	"lampgate/internal/sim/metersim"
)

// zeros is a unit whose registers all hold 0.
type zeros struct{}

func (zeros) Do(_ context.Context, req mbwire.Request, _ mbwire.Timing) ([]uint16, error) {
	if req.Count < 1 || req.Count > mbwire.MaxRead || int(req.Address)+req.Count > 1<<16 {
		return nil, fmt.Errorf("impossible: %+v", req)
	}
	return make([]uint16, req.Count), nil
}

// restless is a unit whose registers never hold the same twice.
type restless struct{ n uint16 }

func (r *restless) Do(_ context.Context, req mbwire.Request, _ mbwire.Timing) ([]uint16, error) {
	r.n++
	return []uint16{r.n % 7, r.n % 7}[:req.Count], nil
}

func TestAScaleThatMovesSpoilsOnlyOtherRequests(t *testing.T) {
	for address, want := range map[int]error{1: nil, 9: ErrUnstable} {
		p := mustParse(t, profileText("", fmt.Sprintf("{ name = 'B', address = %d, live = true, scale_from = 'A' },", address)))
		if _, err := NewPoller(Device{Profile: p, Bus: new(restless)}, p.Values, 0).Poll(t.Context(), false); !errors.Is(err, want) {
			t.Errorf("at %d: got %v, want %v", address, err, want)
		}
	}
}

// scan searches three speeds, of which bus has the last.
func scan(t *testing.T, bus *metersim.Bus, s Scan) (found string, garbled bool, asked int) {
	t.Helper()
	silent := metersim.NewBus(0)
	s.Lines = []mbwire.Endpoint{{Baud: 38400, Dial: silent.Dial}, {Baud: 19200, Dial: silent.Dial}, {Baud: 9600, Dial: bus.Dial}}
	for unit := range uint8(255) {
		s.Units = append(s.Units, unit+1)
	}
	s.Timeout = 100 * time.Millisecond
	s.Progress = func(_ mbwire.Endpoint, _ uint8, done, total int) {
		if done != asked || done >= total {
			t.Errorf("question %d is told as %d of %d", asked, done, total)
		}
		asked++
	}
	findings, err := s.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range findings.Found {
		found += fmt.Sprintf("%d:%d:%s ", f.Line.Baud, f.Unit, f.Profile)
	}
	return strings.TrimSpace(found), findings.Garbled, asked
}

func TestAScanFindsUnitsAndTheirSettings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := metersim.NewBus(9600)
		bus.Echo = true
		bus.Attach(200, metersim.NewSDM630(metersim.OnePhase2Wire))
		bus.Attach(255, metersim.NewInverter(1))
		if found, _, asked := scan(t, bus, Scan{}); found != "9600:200:sdm630 9600:255:" || asked != 3*255 {
			t.Errorf("found %q with %d questions", found, asked)
		}

		// One of the usual units gives the settings away, and a slow one is not lost.
		bus.Attach(1, metersim.NewS6300(metersim.S6300Config{}))
		bus.Inject(func(req metersim.Request) metersim.Fault {
			if req.Unit == 200 {
				return metersim.Fault{Late: 400 * time.Millisecond}
			}
			return metersim.Fault{}
		})
		if found, _, asked := scan(t, bus, Scan{}); found != "9600:1:s6-300 9600:255: 9600:200:sdm630" || asked != 2*3+255 {
			t.Errorf("found %q with %d questions", found, asked)
		}
	})
}

func TestAFullScanFindsTwoFactoryUnitsAtDifferentSpeeds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := Scan{Units: []uint8{1}, Timeout: time.Second, All: true}
		for _, baud := range []int{9600, 9600, 19200} {
			bus := metersim.NewBus(baud)
			bus.Attach(1, metersim.NewInverter(1))
			s.Lines = append(s.Lines, mbwire.Endpoint{Baud: baud, Dial: bus.Dial})
		}
		if f, err := s.Run(t.Context()); err != nil || len(f.Found) != 2 || f.Found[1].Line.Baud != 19200 {
			t.Errorf("%+v, %v", f, err)
		}
	})
}

func TestAScanTellsOfGarbledReplies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := metersim.NewBus(9600)
		bus.Attach(7, metersim.NewInverter(1))
		bus.Inject(func(metersim.Request) metersim.Fault {
			return metersim.Fault{Mangle: func(b []byte) []byte { b[2]++; return b }}
		})
		if found, garbled, _ := scan(t, bus, Scan{}); found != "" || !garbled {
			t.Errorf("found %q, garbled %v", found, garbled)
		}
	})
}

func TestAVisitFollowsTheUnitToItsNewID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus, meter := metersim.NewBus(9600), metersim.NewS6300(metersim.S6300Config{})
		bus.Attach(1, meter)
		bus.Attach(2, metersim.NewInverter(1))
		p, _ := Load("s6-300")
		v, err := Open(t.Context(), mbwire.Endpoint{Baud: 9600, Dial: bus.Dial}, p, 1, mbwire.Timing{})
		if err != nil {
			t.Fatal(err)
		}
		defer v.Close()
		for _, step := range []struct {
			to    float64
			fault metersim.Fault
			unit  uint8
			err   error
		}{
			{2, metersim.Fault{}, 1, ErrValue}, // it is taken
			{3, metersim.Fault{}, 3, nil},
			{4, metersim.Fault{Mute: true}, 4, nil},
			{5, metersim.Fault{Deaf: true}, 4, ErrNotKept},
		} {
			bus.Inject(func(req metersim.Request) (f metersim.Fault) {
				if req.Values != nil {
					f = step.fault
				}
				return f
			})
			if err := v.Change(t.Context(), p.Value("ADDRESS"), step.to); !errors.Is(err, step.err) || meter.Unit() != step.unit || v.Unit != step.unit {
				t.Errorf("to %v: %v; the meter is unit %d, and the visit has %d", step.to, err, meter.Unit(), v.Unit)
			}
		}
	})
}
