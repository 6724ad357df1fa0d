package fieldproto

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"
)

// The CRCs in this file come from Python's binascii.crc_hqx.

var lamp = Mapping{Buffer: 0x1001, Device: 0x00124B0000000001, Table: 0x1001, Offset: 2, Size: 1}

func TestClientSendsAndReadsTheReferenceFrames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, p := scripted(t, basic)
		ctx := t.Context()

		version := startVersion(t, c)
		p.expect("AA AA 00 04 01 00 2E 3E")
		p.send("AA AA 00 04 01 F0 C1 21", "AA AA 00 08 31 00 A0 12 01 00 90 78")
		p.expect(framed("31 F0"))
		equal(t, "version", version.ok(), ProtocolVersion)

		reset := startErr(t, func() error { return c.Reset(ctx) })
		p.expect("AA AA 00 04 02 FF 65 9D")
		p.send(framed("02 F0"), framed("40 FF 00"))
		p.expect(framed("40 F0"))
		reset.ok()

		read := start(t, func() ([]byte, error) { return c.ReadTable(ctx, 0x0100, 0, 16) })
		p.expect("AA AA 00 0B 03 10 01 00 00 00 00 10 07 C3 77")
		p.send(framed("03 F0"), framed("41 10 00 07 AA AA 00 04"))
		p.expect(framed("41 F0"))
		equal(t, "data", string(read.ok()), "\xAA\xAA\x00\x04")

		write := startErr(t, func() error { return c.WriteTable(ctx, 0x1001, 0, []byte{60}) })
		p.expect("AA AA 00 0A 04 11 10 01 00 00 08 3C 7F EA")
		p.send(framed("04 F0"), framed("42 11 00 08"))
		p.expect(framed("42 F0"))
		write.ok()

		mapWrite := startErr(t, func() error { return c.MapWrite(ctx, lamp) })
		p.expect("AA AA 00 15 05 21 10 01 00 12 4B 00 00 00 00 01 10 01 00 02 00 01 09 42 C8")
		p.send(framed("05 F0"), framed("43 21 00 09"))
		p.expect(framed("43 F0"))
		mapWrite.ok()

		status := startStatus(ctx, t, c, 0x1001)
		p.expect("AA AA 00 06 06 22 10 01 58 AD")
		p.send(framed("06 F0"), "AA AA 00 09 32 22 00 10 01 00 01 4A 5E")
		p.expect(framed("32 F0"))
		equal(t, "status", status.ok(), MapStatus{CodeOK, 1})

		mapRead := startErr(t, func() error { return c.MapRead(ctx, lamp) })
		p.expect(framed("07 20 1001 00124B0000000001 1001 0002 0001 0A"))
		p.send(framed("07 F0"), framed("33 20 00 0A"))
		p.expect(framed("33 F0"))
		mapRead.ok()
	})
}

// A recorder is a Handler that notes what it is asked to do.
type recorder struct {
	calls  []string
	delays []time.Duration
}

func (r *recorder) note(format string, args ...any) Code {
	r.calls = append(r.calls, fmt.Sprintf(format, args...))
	return CodeOK
}

func (r *recorder) Version() uint32         { return ProtocolVersion }
func (r *recorder) Reset() Code             { return r.note("reset") }
func (r *recorder) MapRead(m Mapping) Code  { return r.note("map read %X", m) }
func (r *recorder) MapWrite(m Mapping) Code { return r.note("map write %X", m) }

func (r *recorder) ReadTable(id, offset, size uint16) ([]byte, Code) {
	if id == 0x0BAD {
		panic("bad table")
	}
	return []byte{0xA0, 0x12}, r.note("read %X %d %d", id, offset, size)
}

func (r *recorder) WriteTable(id, offset uint16, data []byte) Code {
	return r.note("write %X %d %X", id, offset, data)
}

func (r *recorder) MapStatus(buffer uint16) MapStatus {
	return MapStatus{r.note("status %X", buffer), 1}
}

func (r *recorder) ConfirmDelay(Command) (d time.Duration) {
	if len(r.delays) > 0 {
		d, r.delays = r.delays[0], r.delays[1:]
	}
	return d
}

// served returns the gateway's side of a server whose first SEQ is 0x31.
func served(t *testing.T, cfg Config, limits Limits, h Handler) (*peer, *future[struct{}]) {
	p, conn := newPeer(t)
	s := newServer(conn, cfg, limits, h)
	s.seq = 0x30
	return p, startErr(t, func() error { return s.run(context.WithoutCancel(t.Context())) })
}

func TestServerReadsAndSendsTheReferenceFrames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := new(recorder)
		p, _ := served(t, Config{CRC: CRC0000}, Limits{}, h)
		p.send("AA AA 00 04 01 00 33 31")
		p.expect("AA AA 00 04 01 F0 DC 2E", "AA AA 00 08 31 00 A0 12 01 00 9E 68")

		p, _ = served(t, Config{CRC: CRC0000, Stream: Reliable}, Limits{}, h)
		p.send("AA AA 00 04 01 00 33 31", "AA AA 00 06 06 22 10 01 DC 6D")
		p.expect("AA AA 00 08 31 00 A0 12 01 00 9E 68", "AA AA 00 09 32 22 00 10 01 00 01 BB 90")

		p, _ = served(t, reliable, Limits{}, h)
		p.send("AA AA 00 04 02 FF 65 9D",
			"AA AA 00 0B 03 10 01 00 00 00 00 10 07 C3 77",
			"AA AA 00 0A 04 11 10 01 00 00 08 3C 7F EA",
			"AA AA 00 15 05 21 10 01 00 12 4B 00 00 00 00 01 10 01 00 02 00 01 09 42 C8",
			framed("06 20 1002 00124B0000000001 1003 0004 0005 0A"))
		p.expect(framed("31 FF 00"), framed("32 10 00 07 A0 12"), framed("33 11 00 08"), framed("34 21 00 09"), framed("35 20 00 0A"))
		equal(t, "calls", fmt.Sprintf("%q", h.calls), `["status 1001" "reset" "read 100 0 16" "write 1001 0 3C" `+
			`"map write {1001 124B0000000001 1001 2 1}" "map read {1002 124B0000000001 1003 4 5}"]`)
	})
}
