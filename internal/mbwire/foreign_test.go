package mbwire

import (
	"errors"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/simonvetter/modbus"
)

// A foreignUnit is unit 255 of a server that we did not write. An input register holds its own address.
type foreignUnit struct {
	modbus.RequestHandler
	mu      sync.Mutex
	holding [200]uint16
}

func (u *foreignUnit) HandleHoldingRegisters(req *modbus.HoldingRegistersRequest) ([]uint16, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	switch {
	case req.UnitId != 255:
		return nil, modbus.ErrGWTargetFailedToRespond
	case int(req.Addr)+int(req.Quantity) > len(u.holding):
		return nil, modbus.ErrIllegalDataAddress
	}
	copy(u.holding[req.Addr:], req.Args)
	return slices.Clone(u.holding[req.Addr:][:req.Quantity]), nil
}

func (*foreignUnit) HandleInputRegisters(req *modbus.InputRegistersRequest) (words []uint16, _ error) {
	for i := range req.Quantity {
		words = append(words, req.Addr+i)
	}
	return words, nil
}

// startForeign returns the server's address. It takes no listener, so a port is found for it.
func startForeign(t *testing.T) string {
	t.Helper()
	for range 10 {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		l.Close()
		server, err := modbus.NewServer(&modbus.ServerConfiguration{URL: "tcp://" + l.Addr().String()}, new(foreignUnit))
		if err == nil && server.Start() == nil {
			t.Cleanup(func() { _ = server.Stop() })
			return l.Addr().String()
		}
	}
	t.Fatal("the server does not start")
	return ""
}

func TestAgainstAServerThatWeDidNotWrite(t *testing.T) {
	client, err := Endpoint{Transport: TCP, Address: startForeign(t)}.Open(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	many := slices.Repeat([]uint16{0xBEEF, 1, 0x8000}, MaxWrite/3)
	for _, step := range []struct {
		Request
		want []uint16
		err  error
	}{
		{Request: Request{Unit: 255, Function: WriteMultiple, Address: 11, Values: many}},
		{Request: Request{Unit: 255, Function: WriteSingle, Address: 10, Values: []uint16{0xFC4A}}},
		{Request: Request{Unit: 255, Function: ReadHolding, Address: 9, Count: MaxRead}, want: append([]uint16{0, 0xFC4A}, many...)},
		{Request: Request{Unit: 255, Function: ReadInput, Address: 0xFFFE, Count: 2}, want: []uint16{0xFFFE, 0xFFFF}},
		{Request: Request{Unit: 255, Function: ReadHolding, Address: 199, Count: 2}, err: ErrIllegalAddress},
		{Request: Request{Unit: 1, Function: ReadHolding, Count: 1}, err: ErrNoTarget},
	} {
		got, err := client.Do(t.Context(), step.Request, Timing{Timeout: 30 * time.Second})
		if !slices.Equal(got, step.want) || !errors.Is(err, step.err) || Refused(err) != errors.Is(err, ErrIllegalAddress) {
			t.Errorf("%v at %d: got %X, %v", step.Function, step.Address, got, err)
		}
	}
}
