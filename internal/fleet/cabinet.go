package fleet

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"lampgate/fieldproto"
	"lampgate/internal/gateway"
	"lampgate/internal/module"
	"lampgate/internal/sim"
	"lampgate/internal/store"
	"lampgate/tables"
)

const lampsPerCabinet = 4

// A cabinet is the real gateway, with a few lamps and a door behind one module.
type cabinet struct {
	*gateway.Gateway
	id    string
	door  *sim.Device
	polls atomic.Int64 // of the event list
	close func()
}

// startCabinet adds keys, which are lines of TOML, to the section [mqtt].
func startCabinet(id string, brokers []string, keys, dir string) (*cabinet, error) {
	wiring := filepath.Join(dir, id+".toml")
	err := os.WriteFile(wiring, fmt.Appendf(nil, `
[gateway]
id = %q
data_dir = %[1]q

[mqtt]
brokers = ["%s"]
%s

[[module]]
name = "plc"
listen = "127.0.0.1:7100" # never opened: the link is in memory
`, id, strings.Join(brokers, `", "`), keys), 0o600)
	if err != nil {
		return nil, err
	}
	field := sim.NewCabinet(1)
	c := &cabinet{id: id, door: field.NewDevice(0xD1, sim.Alarm(sim.DoorOpen))}
	plc := field.NewModule(sim.ModuleConfig{
		Config: module.Config{EventCap: 256}, Link: fieldproto.Config{Stream: fieldproto.Reliable},
		Wrap: func(h fieldproto.Handler) fieldproto.Handler { return pollCounter{h, &c.polls} },
	})
	plc.Add(append(field.NewLamps(sim.FirstLamp, lampsPerCabinet), c.door)...)
	c.Gateway, err = gateway.Load(wiring, gateway.Options{
		Store: store.Options{NoSync: true}, // real cabinets do not queue for one disk
		Links: map[string]gateway.Dialer{"plc": plc.Dial},
	})
	if err != nil {
		field.Close()
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { c.Run(ctx) })
	c.close = func() { stop(); running.Wait(); field.Close() }
	return c, nil
}

// armed reports whether an alarm would be delivered. At its first poll, a
// gateway only notes where the list stands.
func (c *cabinet) armed() bool { return c.polls.Load() > 1 }

type pollCounter struct {
	fieldproto.Handler
	polls *atomic.Int64
}

func (p pollCounter) ReadTable(id, offset, size uint16) ([]byte, fieldproto.Code) {
	if id == tables.EventListID {
		p.polls.Add(1)
	}
	return p.Handler.ReadTable(id, offset, size)
}
