package gateway

import (
	"flag"
	"math/rand/v2"
	"testing"
	"time"

	"lampgate/internal/lighting/sun"
	"lampgate/internal/sim"
	"lampgate/internal/sim/mqttsim"
)

var streetDays = flag.Int("lighting.days", 1, "the simulated days of TestTheStreetRunsByItself")

// A whole gateway with no broker is restarted, and its lamps lose power, each
// about twice a day. Every minute, their true light is held against the sun.
func TestTheStreetRunsByItself(t *testing.T) {
	const (
		poll     = 10 * time.Minute // slow, to keep a year affordable
		recovery = 5 * time.Second
	)
	lampsOnly := func(a *avenue, _ *Options) { a.plc.Remove(a.free, a.eye, a.pir) }
	onAvenue(t, "1 12:00:00", avenueProgram+"[poll]\nevents = '10m'\nstate = '10m'\nreadings = '24h'", lampsOnly, func(a *avenue) {
		a.broker.SetMode(mqttsim.Down)
		lamps, luck, position := []*sim.Device{a.dimmer, a.relay, a.both, a.rgb}, rand.New(rand.NewPCG(3, 3)), a.Lighting().Site().Position
		night := func(ago time.Duration) bool { return position.Elevation(a.clock.Now().Add(-ago)) < sun.Horizon }
		excusedUntil := map[*sim.Device]time.Time{}
		check := func() (excused int) {
			for _, lamp := range lamps {
				switch lit := lamp.Light() > 0; {
				case lit == night(0) || lit == night(recovery) || lit == night(-time.Second):
				case time.Now().Before(excusedUntil[lamp]):
					excused++
				default:
					a.t.Fatalf("at %v, lamp %v gives %g%%", a.now(), lamp.Address(), lamp.Light())
				}
			}
			return excused
		}
		var restarts, cuts, excused int
		for end := time.Now().AddDate(0, 0, *streetDays); time.Now().Before(end); time.Sleep(time.Minute) {
			excused += check()
			switch lamp := lamps[luck.IntN(len(lamps))]; luck.IntN(12 * 60) {
			case 0:
				restarts++
				a.restart(func() {
					lamp.PowerCycle()
					time.Sleep(time.Duration(luck.IntN(30)) * time.Minute)
				})
				excused += check()
			case 1:
				cuts++
				lamp.SetPowerOnLevel(uint8(100 * luck.IntN(2)))
				lamp.PowerCycle()
				excusedUntil[lamp] = time.Now().Add(poll + recovery)
			}
		}
		t.Logf("%d days, %d restarts, %d power cuts; %d lamp-minutes wrong until the next poll", *streetDays, restarts, cuts, excused)
		if restarts == 0 || cuts == 0 {
			a.t.Error("nothing went wrong, so nothing was shown")
		}
	})
}
