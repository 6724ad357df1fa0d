package module_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"lampgate/fieldproto"
	"lampgate/internal/module"
	"lampgate/tables"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
	goleak.VerifyTestMain(m)
}

// A slowField takes a second and ignores resets. Its table 0x0BAD panics.
type slowField struct{ written []string }

func (*slowField) Read(_ context.Context, t module.Transfer) ([]byte, fieldproto.Code) {
	time.Sleep(time.Second)
	if t.Table == 0x0BAD {
		panic("bad table")
	}
	return module.Slice([]byte{0x01, 0xCB, 0x3C}, t)
}

func (f *slowField) Write(_ context.Context, t module.Transfer, data []byte) fieldproto.Code {
	time.Sleep(time.Second)
	f.written = append(f.written, fmt.Sprintf("%v %X@%d %X", t.Device, t.Table, t.Offset, data))
	return fieldproto.CodeOK
}

var lamp = []tables.Listing{{Address: 0x00124B0000000001, Clusters: []tables.Cluster{203, 255, 154}}}

func read(h fieldproto.Handler, id, offset, size uint16) string {
	data, code := h.ReadTable(id, offset, size)
	if code != fieldproto.CodeOK {
		return fmt.Sprintf("error %02X", uint16(code))
	}
	return fmt.Sprintf("%X", data)
}

func check[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func hex(s string) string { return strings.ReplaceAll(s, " ", "") }

func withLamp(t *testing.T, cfg module.Config, f module.Field) (*module.Module, fieldproto.Handler) {
	m := module.New(cfg, f)
	if err := m.SetDevices(lamp); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(m.Wait)
	return m, m.Handler(t.Context())
}

func TestFixedTablesHaveTheStandardsBytes(t *testing.T) {
	_, h := withLamp(t, module.Config{Info: tables.Info{Model: "AB", Type: "PLG3", Address: 9}}, nil)
	check(t, "version", read(h, 0x0000, 0, 99), hex("FF000001 F0120100"))
	check(t, "protocol", read(h, 0x0100, 0, 99), hex("A0120100 0008 0100 000A 0008 0100 0100"))
	check(t, "devices", read(h, 0x0101, 4, 99), hex("000C 0001 00124B0000000001 CB FF 9A 00"))
	check(t, "events", read(h, 0x0102, 0, 4), hex("0020 0000"))
	check(t, "info", read(h, 0x1000, 0, 99), hex("41420000000000000000000000000000 504C4733 0000000000000009 0000 00000000"))
	check(t, "past the end", read(h, 0x0000, 8, 1), "error 05")
	check(t, "no such table", read(h, 0x1009, 0, 1), "error 04")
}

func TestEmptyListsAnswer0x46(t *testing.T) {
	m := module.New(module.Config{EventCap: -1}, nil)
	h := m.Handler(t.Context())
	m.Raise(tables.Event{Address: 1})
	check(t, "event head", read(h, 0x0102, 0, 20), "00000000")
	check(t, "events", read(h, 0x0102, 4, 16), "error 46")
	check(t, "devices", read(h, 0x0101, 8, 16), "error 46")
}

func TestOnlyARestartCanBeWrittenToAFixedTable(t *testing.T) {
	m, h := withLamp(t, module.Config{}, nil)
	m.SetStatus(0x0E01)
	check(t, "read-only", h.WriteTable(0x0100, 4, []byte{0, 1}), 0x06)
	check(t, "list entry", h.WriteTable(0x0101, 8, []byte{0}), 0x06)
	check(t, "past the end", h.WriteTable(0x0100, 15, []byte{0, 1}), 0x05)
	check(t, "other STATUS", h.WriteTable(0x1000, 0x1C, []byte{0, 1}), 0x47)
	check(t, "STATUS", read(h, 0x1000, 0x1C, 2), "0E01")
	check(t, "restart", h.WriteTable(0x1000, 0x1C, []byte{0x80, 0}), 0x00)
	check(t, "STATUS", read(h, 0x1000, 0x1C, 2), "0000")
}

func TestEventListIsNewestFirstWrapsAndIsLostInARestart(t *testing.T) {
	m, h := withLamp(t, module.Config{EventCap: 2}, nil)
	for i := range 0x10000 {
		m.Raise(tables.Event{Address: 7, Endpoint: 2, Cluster: 152, Data: [4]byte{byte(i)}})
	}
	check(t, "list", read(h, 0x0102, 0, 99), hex("0002 0000  0000 0000000000000007 02 98 FF000000  FFFF 0000000000000007 02 98 FE000000"))
	m.Raise(tables.Event{})
	m.Restart()
	check(t, "list", read(h, 0x0102, 0, 99), "00020000"+strings.Repeat("0", 64))
}

func TestDeviceListVersionChangesOnlyWithTheList(t *testing.T) {
	m, h := withLamp(t, module.Config{AnnounceDevices: true}, nil)
	first := read(h, 0x0101, 0, 4)
	check(t, "same list", m.SetDevices(lamp), nil)
	if m.SetDevices(make([]tables.Listing, 8000)) == nil {
		t.Error("a list of 72,000 bytes was accepted")
	}
	check(t, "version", read(h, 0x0101, 0, 4), first)
	check(t, "empty list", m.SetDevices(nil), nil)
	second := read(h, 0x0101, 0, 4)
	check(t, "version is the same", second == first, false)
	check(t, "announcement", read(h, 0x0102, 4, 16), hex("0002 0000000000000000 00 00")+second)
}

func mapping(buffer, table, offset, size uint16) fieldproto.Mapping {
	return fieldproto.Mapping{Buffer: buffer, Device: 0x00124B0000000001, Table: table, Offset: offset, Size: size}
}

func TestBufferIsLockedWhileItsMappingRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := new(slowField)
		m, h := withLamp(t, module.Config{}, f)
		check(t, "fill", h.WriteTable(0x1001, 0, []byte{60, 61}), 0x00)
		check(t, "map write", h.MapWrite(mapping(0x1001, 0x1001, 2, 1)), 0x00)
		check(t, "map read", h.MapRead(mapping(0x1002, 0x1001, 1, 9)), 0x00)

		check(t, "status", h.MapStatus(0x1001), fieldproto.MapStatus{Code: 0xFF})
		check(t, "read", read(h, 0x1001, 0, 1), "error FF")
		check(t, "write", h.WriteTable(0x1001, 0, []byte{1}), 0xFF)
		check(t, "second mapping", h.MapRead(mapping(0x1001, 0x1001, 0, 1)), 0xFF)

		m.Wait()
		check(t, "write status", h.MapStatus(0x1001), fieldproto.MapStatus{Size: 1})
		check(t, "written", fmt.Sprint(f.written), "[00124B0000000001 1001@2 3C]")
		check(t, "read status", h.MapStatus(0x1002), fieldproto.MapStatus{Size: 2})
		check(t, "data", read(h, 0x1002, 0, 2), "CB3C")
	})
}

func TestBadMappingsGetTheirCodes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, h := withLamp(t, module.Config{}, new(slowField))
		check(t, "no buffer", h.MapRead(mapping(0x1000, 0x1001, 0, 1)), 0x04)
		check(t, "no buffer", h.MapStatus(0x1009).Code, 0x04)
		check(t, "size 0", h.MapRead(mapping(0x1001, 0x1001, 0, 0)), 0x03)
		check(t, "size 257", h.MapWrite(mapping(0x1001, 0x1001, 0, 257)), 0x03)

		h.MapRead(fieldproto.Mapping{Buffer: 0x1001, Device: 2, Size: 1})
		h.MapRead(mapping(0x1002, 0x1001, 3, 1))
		h.MapRead(mapping(0x1003, 0x0BAD, 0, 1))
		m.Wait()
		check(t, "unlisted device", h.MapStatus(0x1001).Code, 0x41)
		check(t, "past the end", h.MapStatus(0x1002).Code, 0x46)
		check(t, "panic", h.MapStatus(0x1003).Code, 0x42)
	})
}

func TestMappingThatOutlivesAResetLeavesTheBufferAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, h := withLamp(t, module.Config{}, new(slowField))
		h.MapRead(mapping(0x1001, 0x1001, 0, 3))
		check(t, "reset", h.Reset(), 0x00)
		check(t, "fill", h.WriteTable(0x1001, 0, []byte{7}), 0x00)
		m.Wait()
		check(t, "status", h.MapStatus(0x1001), fieldproto.MapStatus{})
		check(t, "data", read(h, 0x1001, 0, 3), "070000")
	})
}
