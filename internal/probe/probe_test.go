package probe

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sigurn/crc16"
	"go.uber.org/goleak"

	"lampgate/fieldproto"
	"lampgate/internal/module"
	"lampgate/internal/sim"
	"lampgate/internal/sim/line"
	"lampgate/tables"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A bench is a module with three lamps and a device of every other cluster.
type bench struct {
	*sim.Cabinet
	module *sim.Module
	lamps  []*sim.Device
	wrap   func(io.ReadWriteCloser) io.ReadWriteCloser
	out    strings.Builder

	thorough  bool
	mapWrites int
}

// A liar is a module with some of its answers replaced.
type liar struct {
	fieldproto.Handler
	mapWrites *int
	read      func(id, offset, size uint16, data []byte, code fieldproto.Code) ([]byte, fieldproto.Code)
	write     func(id uint16, data []byte) fieldproto.Code // CodeOK passes it on
	status    func(buffer uint16, s fieldproto.MapStatus) fieldproto.MapStatus
}

func (l liar) ReadTable(id, offset, size uint16) ([]byte, fieldproto.Code) {
	data, code := l.Handler.ReadTable(id, offset, size)
	if l.read != nil {
		return l.read(id, offset, size, data, code)
	}
	return data, code
}

func (l liar) WriteTable(id, offset uint16, data []byte) fieldproto.Code {
	if l.write != nil && l.write(id, data) != fieldproto.CodeOK {
		return l.write(id, data)
	}
	return l.Handler.WriteTable(id, offset, data)
}

func (l liar) MapStatus(buffer uint16) fieldproto.MapStatus {
	if l.status != nil {
		return l.status(buffer, l.Handler.MapStatus(buffer))
	}
	return l.Handler.MapStatus(buffer)
}

func (l liar) MapWrite(m fieldproto.Mapping) fieldproto.Code {
	*l.mapWrites++
	return l.Handler.MapWrite(m)
}

// newBench checks, when the test ends, that no device was written to.
func newBench(t *testing.T, cfg sim.ModuleConfig, lies liar) *bench {
	b := &bench{Cabinet: sim.NewCabinet(1)}
	cfg.Latency = 20 * time.Millisecond
	cfg.Wrap = func(h fieldproto.Handler) fieldproto.Handler {
		lies.Handler, lies.mapWrites = h, &b.mapWrites
		return lies
	}
	b.module, b.lamps = b.NewModule(cfg), b.NewLamps(sim.FirstLamp, 3)
	b.module.Add(slices.Concat(b.lamps, b.NewAssortment(0xA1))...)
	b.lamps[0].Operate(1, tables.Attrs{"LEVEL": tables.Number(60)})
	t.Cleanup(func() {
		b.Close()
		for _, d := range b.module.Devices() {
			if n := d.Counts().Writes; n > 0 {
				t.Errorf("%v was written to %d times", d.Address(), n)
			}
		}
		if b.mapWrites > 0 || b.lamps[0].Level() != 60 {
			t.Errorf("%d map writes; the lamp is at %v", b.mapWrites, b.lamps[0].Level())
		}
		if t.Failed() {
			t.Log("\n", b.out.String())
		}
	})
	return b
}

func (b *bench) examine(ctx context.Context, t *testing.T) (*Report, error) {
	t.Helper()
	link, err := Search(ctx, &b.out, "/dev/ttyUSB0", []int{38400}, func(int) (io.ReadWriteCloser, error) {
		conn, err := b.module.Dial(ctx)
		if b.wrap != nil {
			conn = b.wrap(conn)
		}
		return conn, err
	})
	if err != nil {
		t.Fatal(err)
	}
	defer link.Close()
	return Examine(ctx, &b.out, link, b.thorough)
}

// faults returns the findings that are warnings or failures.
func faults(r *Report) (lines []string) {
	for _, f := range r.Findings {
		if f.Verdict == Warn || f.Verdict == Fail {
			lines = append(lines, fmt.Sprintf("%s %s: %s", f.Verdict, f.Rule, f.Detail))
		}
	}
	return lines
}

func limits(p tables.Protocol) sim.ModuleConfig {
	return sim.ModuleConfig{Config: module.Config{Protocol: p}}
}

func TestASoundModulePassesAndNoDeviceIsWrittenTo(t *testing.T) {
	for name, cfg := range map[string]sim.ModuleConfig{
		"usual":     {Link: fieldproto.Config{Baud: 38400, CRC: fieldproto.CRC0000}},
		"smallest":  limits(tables.Protocol{SimOp: 1, MaxLen: 32, MapCap: 1, MapSize: 32}),
		"largest":   limits(tables.Protocol{SimOp: 1000, MaxLen: 4096, MapCap: 256, MapSize: 4096}),
		"no events": {Config: module.Config{EventCap: -1}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := newBench(t, cfg, liar{})
				r, err := b.examine(t.Context(), t)
				if err != nil || !r.Usable || faults(r) != nil || r.Count(Pass) < 26 {
					t.Fatalf("error %v, faults %q", err, faults(r))
				}
				for _, d := range b.module.Devices() {
					if d.Counts().Reads == 0 || !strings.Contains(b.out.String(), "/11  "+d.Address().String()) {
						t.Errorf("%v was not read and shown", d.Address())
					}
				}
				wiring := load(t, r)
				if m := wiring.Modules[0]; m.Baud != 38400 || m.CRC != max(cfg.Link.CRC, fieldproto.CRCFFFF) || len(wiring.Devices) != 11 {
					t.Errorf("the wiring has %+v and %d devices", m, len(wiring.Devices))
				}
			})
		})
	}
}

// patched is a liar whose table has other bytes at an offset.
func patched(table uint16, at int, with string) liar {
	return liar{read: func(id, offset, _ uint16, data []byte, code fieldproto.Code) ([]byte, fieldproto.Code) {
		if i := at - int(offset); id == table && 0 <= i && i < len(data) {
			copy(data[i:], with)
		}
		return data, code
	}}
}

// recoded is a liar that refuses reads with another code.
func recoded(from, to fieldproto.Code) liar {
	return liar{read: func(_, _, _ uint16, data []byte, code fieldproto.Code) ([]byte, fieldproto.Code) {
		if code == from {
			code = to
		}
		return data, code
	}}
}

// restated is a liar that gives another map status.
func restated(from fieldproto.Code, to fieldproto.MapStatus) liar {
	return liar{status: func(_ uint16, s fieldproto.MapStatus) fieldproto.MapStatus {
		if s.Code == from {
			return to
		}
		return s
	}}
}

// crcMender makes a module that does not check the CRC.
type crcMender struct{ io.ReadWriteCloser }

func (m crcMender) Write(frame []byte) (int, error) {
	body := frame[:len(frame)-2]
	sum := crc16.Checksum(body[4:], crc16.MakeTable(crc16.CRC16_CCITT_FALSE))
	return m.ReadWriteCloser.Write(append(bytes.Clone(body), byte(sum>>8), byte(sum)))
}

func TestEachDepartureFromTheStandardIsNamed(t *testing.T) {
	for _, c := range []struct {
		want     string // the start of the first fault
		cfg      sim.ModuleConfig
		lies     liar
		prepare  func(*bench)
		unusable bool
	}{
		{want: "FAIL protocol version: 0xA0110100", cfg: limits(tables.Protocol{Version: 0xA0110100}), unusable: true},
		{want: "FAIL version table: LAYOUT 0xFD000001", lies: patched(0x0000, 0, "\xFD"), unusable: true},
		{want: "FAIL limits: malformed table: MAP.CAP is 0", lies: patched(0x0100, 0x0A, "\x00\x00"), unusable: true},
		{want: `WARN information: model "lampsim", type "PLG3", address 0000000000000000; its field interface has a fault`, lies: patched(0x1000, 0x1C, "\x0E\x01")},
		{want: "FAIL event list: LATEST is 9, but the first entry has SEQ 1", lies: patched(0x0102, 2, "\x00\x09")},
		{want: "FAIL device list: malformed table: the device list's COUNT is 12", lies: patched(0x0101, 6, "\x00\x0C")},
		{want: "FAIL the module carries out map reads: not so for 11 of 11", lies: restated(0, fieldproto.MapStatus{Code: 0xFF})},
		{want: "FAIL the module carries out map reads: not so for 11 of 11", lies: restated(0, fieldproto.MapStatus{})},
		{want: "FAIL the module carries out map reads: not so for 1 of 11", cfg: limits(tables.Protocol{MapCap: 2}), lies: patched(0x0100, 0x0A, "\x00\x03")},
		{want: "WARN every device answers: not so for 1 of 11, such as 00124B0000000002: device did not answer", prepare: func(b *bench) { b.lamps[1].SetDead(true) }},
		{want: "WARN every device answers: the module lists none", prepare: func(b *bench) { b.module.Remove(b.module.Devices()...) }},
		{want: "WARN no device reports a fault: not so for 1 of 11, such as 00124B0000000003: it has a fault", prepare: func(b *bench) { b.lamps[2].SetStatus(0x0E01) }},
		{want: "WARN devices describe themselves: not so for 1 of 12, such as 00000000000000BB: it gives endpoint 1 a table of 4 bytes",
			prepare: func(b *bench) { b.module.Add(b.NewDevice(0xBB, sim.Raw(tables.Switch, []byte{1, 0xC9, 0, 0}))) }},
		{want: "FAIL endpoints hold their clusters' tables: not so for 1 of 12, such as 00000000000000BB: endpoint 2: malformed table: CLUSTER is 201",
			prepare: func(b *bench) {
				b.module.Add(b.NewDevice(0xBB, sim.Disabled(), sim.Raw(tables.Dimmer, []byte{1, 0xC9, 0})))
			}},
		{want: "FAIL a reset leaves every buffer idle: buffer 0x1009", lies: patched(0x0100, 0x0A, "\x00\x09")},
		{want: "FAIL a buffer keeps MAP.SIZE bytes, sent in frames of MAX.LEN: 243 bytes at offset 243", lies: patched(0x0100, 0x0C, "\x02\x00")},
		{want: "FAIL a buffer keeps MAP.SIZE bytes, sent in frames of MAX.LEN: 243 bytes at offset 0", lies: liar{write: func(_ uint16, data []byte) fieldproto.Code {
			return fieldproto.CodeBadLength * fieldproto.Code(len(data)/200)
		}}},
		{want: "FAIL a buffer keeps MAP.SIZE bytes, sent in frames of MAX.LEN: buffer 0x1008 gave back other bytes", lies: patched(0x1008, 250, "\x00")},
		{want: "WARN SIM.OP commands can be in progress at once: 8 commands got 0x02", cfg: limits(tables.Protocol{SimOp: 7}), lies: patched(0x0100, 4, "\x00\x08"),
			prepare: func(b *bench) { b.module.DelayConfirms(1, 100*time.Millisecond) }},
		{want: "WARN a read past the end returns what there is: 16 bytes came", lies: liar{read: func(id, _, size uint16, data []byte, code fieldproto.Code) ([]byte, fieldproto.Code) {
			if id == 0 && code == fieldproto.CodeOK {
				data = append(data, make([]byte, size)...)
			}
			return data, code
		}}},
		{want: "WARN an unknown table gets 0x04: the answer was 0x01", lies: recoded(0x04, 0x01)},
		{want: "WARN an offset outside a table gets 0x05: the answer was 0x46", lies: recoded(0x05, 0x46)},
		{want: "WARN a write to a constant gets 0x06: the answer was 0x04", lies: liar{write: func(id uint16, _ []byte) fieldproto.Code {
			return map[uint16]fieldproto.Code{0: 0x04}[id]
		}}},
		{want: "WARN the status of an unknown buffer is 0x04: it was accepted", lies: restated(0x04, fieldproto.MapStatus{})},
		{want: "WARN an unlisted device gets 0x41: the answer was 0x43", lies: restated(0x41, fieldproto.MapStatus{Code: 0x43})},
		{want: "WARN a table that a device lacks gets 0x45: the answer was 0x44", lies: restated(0x45, fieldproto.MapStatus{Code: 0x44})},
		{want: "WARN the line is clean: of ", cfg: sim.ModuleConfig{Faults: line.Faults{Loss: 0.01, Corrupt: 0.01}}},
		{want: "WARN a confirm is repeated until it is acknowledged", cfg: sim.ModuleConfig{Link: fieldproto.Config{Timing: fieldproto.Timing{AckTimeout: time.Second}}}},
		{want: "FAIL a repeated frame is acknowledged and not executed: it was confirmed twice",
			cfg: sim.ModuleConfig{Link: fieldproto.Config{Baud: 38400, Timing: fieldproto.Timing{DuplicateTimeout: 1, SenderRetry: 3}}}},
		{want: "FAIL a damaged frame is ignored: a read with a wrong CRC was confirmed",
			prepare: func(b *bench) { b.wrap = func(c io.ReadWriteCloser) io.ReadWriteCloser { return crcMender{c} } }},
	} {
		t.Run(c.want, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := newBench(t, c.cfg, c.lies)
				if c.prepare != nil {
					c.prepare(b)
				}
				r, err := b.examine(t.Context(), t)
				if got := faults(r); err != nil || got == nil || !strings.HasPrefix(got[0], c.want) || r.Usable == c.unusable {
					t.Fatalf("error %v, usable %v, faults %q", err, r.Usable, got)
				}
				load(t, r)
			})
		})
	}
}

func TestAListThatCannotBeReadIsNotTakenForAnEmptyOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, sim.ModuleConfig{}, patched(0x0101, 6, "\x00\x0C"))
		r, err := b.examine(t.Context(), t)
		if got := faults(r); err != nil || len(got) != 1 || !strings.HasPrefix(got[0], "FAIL device list") {
			t.Errorf("error %v, faults %q", err, got)
		}
	})
}

func TestThoroughReadsTheEndpointsOfEveryDevice(t *testing.T) {
	// Information, three endpoints and the version, or the first alone.
	for thorough, want := range map[bool]int{false: 5 + 1 + 1, true: 3 * 5} {
		synctest.Test(t, func(t *testing.T) {
			b := newBench(t, sim.ModuleConfig{}, liar{})
			b.thorough = thorough
			if _, err := b.examine(t.Context(), t); err != nil {
				t.Fatal(err)
			}
			if got := b.lamps[0].Counts().Reads + b.lamps[1].Counts().Reads + b.lamps[2].Counts().Reads; got != want {
				t.Errorf("thorough %v: %d reads, want %d", thorough, got, want)
			}
		})
	}
}

func TestAProbeEndsSoonWhenItCannotGoOn(t *testing.T) {
	for want, cut := range map[error]func(*bench, context.CancelFunc){
		fieldproto.ErrNoAck:  func(b *bench, _ context.CancelFunc) { b.module.Line.Silence(time.Hour) },
		fieldproto.ErrClosed: func(b *bench, _ context.CancelFunc) { b.module.Line.Unplug() },
		context.Canceled:     func(_ *bench, cancel context.CancelFunc) { cancel() },
	} {
		synctest.Test(t, func(t *testing.T) {
			b := newBench(t, sim.ModuleConfig{Link: fieldproto.Config{Baud: 38400}}, liar{})
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			time.AfterFunc(300*time.Millisecond, func() { cut(b, cancel) })
			start := time.Now()
			if _, err := b.examine(ctx, t); !errors.Is(err, want) || time.Since(start) > 30*time.Second {
				t.Errorf("after %v: %v, want %v", time.Since(start), err, want)
			}
		})
	}
}
