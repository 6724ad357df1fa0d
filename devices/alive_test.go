package devices_test

import (
	"context"
	"io"
	"testing"
	"time"

	"lampgate/devices"
	"lampgate/fieldproto"
	"lampgate/internal/module"
	"lampgate/internal/sim"
	"lampgate/tables"
)

// A jammed witness does not return from one of its methods until it is freed.
type jammed struct {
	*witness
	in    string
	freed chan struct{}
}

func (j jammed) pass(method string) {
	if method == j.in {
		<-j.freed
	}
}

func (j jammed) Updated(devices.State, bool)                  { j.pass("Updated") }
func (j jammed) Record(string, []devices.Event, []byte) error { j.pass("Record"); return nil }
func (j jammed) RecordReadings([]devices.State) error         { j.pass("RecordReadings"); return nil }

func TestAliveFindsWhatIsStuck(t *testing.T) {
	for method, want := range map[string]string{
		"Updated":        "an observer of the monitor has not returned",
		"Record":         `module "plc" has been neither polled nor dialled`,
		"Dial":           `module "plc" has been neither polled nor dialled`,
		"RecordReadings": "storing readings has taken",
	} {
		simulate(t, func(r *rig) {
			plc, _ := r.wire("plc", sim.ModuleConfig{}, r.NewLamps(1, 1)...)
			j := jammed{r.seen, method, make(chan struct{})}
			r.cfg.Observer, r.cfg.Journal, r.cfg.Poll.Readings = j, j, time.Minute
			r.cfg.Modules[0].Dial = func(ctx context.Context) (io.ReadWriteCloser, error) {
				j.pass("Dial")
				return plc.Dial(ctx)
			}
			r.start(30 * second)
			r.equal("at first", r.Alive(), nil)
			wait(150 * second)
			r.contains(method, r.Alive(), want)
			close(j.freed)
			wait(2 * second)
			r.equal("once freed", r.Alive(), nil)
		})
	}
}

func TestAliveBearsWithALongListOnASlowLine(t *testing.T) {
	simulate(t, func(r *rig) {
		cfg := sim.ModuleConfig{Link: fieldproto.Config{Baud: 1200}, Config: module.Config{Protocol: tables.Protocol{MapCap: 1}}}
		r.wire("plc", cfg, r.dimmers(2500)...)
		r.start(0)
		for range 50 {
			wait(10 * second)
			r.equal("alive", r.Alive(), nil)
		}
		r.equal("devices", r.link().Devices, 2500)
	})
}
