package bench

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"lampgate/internal/clock"
	"lampgate/internal/gateway"
)

// prepare makes the folder for everything that the run writes.
func (b *Bench) prepare() (cleanUp func(), err error) {
	b.sizes, b.Log = cmp.Or(b.sizes, fullSize), cmp.Or(b.Log, slog.New(slog.DiscardHandler))
	b.scratch, err = os.MkdirTemp(b.Dir, "lampsim-bench-")
	return func() { os.RemoveAll(b.scratch) }, err
}

func (b *Bench) folder() (string, error) { return os.MkdirTemp(b.scratch, "") }

// wiringHead starts every wiring file. With no address the broker is in memory.
func wiringHead(broker string) string {
	return fmt.Sprintf(`
[gateway]
id = "bench"
data_dir = "data"
timezone = "Asia/Taipei"
latitude = 25.04
longitude = 121.51
[mqtt]
brokers = ["tcp://%s"]
`, cmp.Or(broker, "127.0.0.1:1883"))
}

func (p profile) wiring(port string) string {
	return fmt.Sprintf("[[module]]\nname = \"plc\"\nserial = %q\nbaud = %d\n", port, p.baud)
}

// evening is a boundary of the readings' period.
var evening = time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)

// A rig is a gateway in this process, with a street and a server in memory.
type rig struct {
	street  *street
	server  *server
	dir     string          // a new one if empty
	wiring  string          // beyond the street's module
	options gateway.Options // the clock is just past a boundary if nil
}

// start runs the gateway until stop is called.
func (b *Bench) start(ctx context.Context, r rig) (g *gateway.Gateway, stop func(), err error) {
	if r.dir == "" {
		if r.dir, err = b.folder(); err != nil {
			return nil, nil, err
		}
	}
	opts := r.options
	if opts.Links == nil {
		opts.Links = map[string]gateway.Dialer{}
	}
	opts.Links["plc"], opts.DialBroker = r.street.module.Dial, r.server.Dial
	opts.Clock = cmp.Or(opts.Clock, clock.At(evening.Add(time.Second)))
	if g, err = b.NewGateway(wiringHead("")+r.street.wiring("plc")+r.wiring, r.dir, opts); err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { g.Run(ctx) })
	return g, func() { cancel(); running.Wait() }, nil
}
