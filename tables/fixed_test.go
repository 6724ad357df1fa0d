package tables

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
)

const (
	protocolImage   = `00: A0120100  04: 0004  06: 0080  08: 000F  0A: 0008  0C: 0040  0E: 0020`
	moduleInfoImage = `00: 41434D4520504C432D37000000000000  10: 504C4733  14: 00124B00AABBCCDD  1C: 0001  1E: 00000000`
	deviceInfoImage = `00: 30313233343536373839414243444546  10: 44414C49  14: 00124B0000000001  1C: 0E02  1E: 000C
		20: CB 40 0003  C9 80 0003  65 20 0028`
	deviceListImage = `00: 01020304  04: 0015  06: 0002  08: 00124B0000000001 CB FF 9A 00  0000000000000000 00`
	eventImage      = `00: 0102  02: 00124B0000000001  0A: 02  0B: 98  0C: 00070200`
)

func bothWays[T any](t *testing.T, text string, parse func([]byte) (T, error), want T, image func(T) []byte) {
	t.Helper()
	if got, err := parse(laidOut(text)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v (%v), want %+v", got, err, want)
	}
	if got := image(want); !bytes.Equal(got, laidOut(text)) {
		t.Errorf("wrote % X, want %s", got, text)
	}
}

func TestFixedTablesWrittenOutFromTheStandard(t *testing.T) {
	bothWays(t, `00: FF000001  04: F0120100`, ParseVersion, ModuleVersion(), Version.Bytes) // table 11
	bothWays(t, `00: FD000001  04: D0120100`, ParseVersion, DeviceVersion(), Version.Bytes) // table 18
	bothWays(t, protocolImage, ParseProtocol,                                               // table 12
		Protocol{Version: 0xA0120100, SimOp: 4, MaxLen: 128, Timeout: 15, MapCap: 8, MapSize: 64, Atomic: 32}, Protocol.Bytes)
	bothWays(t, deviceListImage, ParseDeviceList, // table 13
		[]Listing{{0x00124B0000000001, []Cluster{Dimmer, Disabled, LEDStatus}}, {0, []Cluster{}}},
		func(list []Listing) []byte {
			image, _ := DeviceListBytes(0x01020304, list)
			return image
		})
	bothWays(t, `00: 0020  02: FFFE`, ParseEventListHead, EventListHead{Cap: 32, Latest: 65534}, EventListHead.Bytes) // table 14
	bothWays(t, eventImage, ParseEvent,                                                                               // figure 22
		Event{Seq: 258, Address: 0x00124B0000000001, Endpoint: 2, Cluster: TriggerAlarm, Data: [4]byte{0, 7, 2, 0}}, Event.Bytes)
	bothWays(t, moduleInfoImage, ParseModuleInfo, // table 15
		Info{Model: "ACME PLC-7", Type: "PLG3", Address: 0x00124B00AABBCCDD, Status: 1}, Info.ModuleBytes)
	bothWays(t, deviceInfoImage, ParseDeviceInfo, // table 19
		Info{Model: "0123456789ABCDEF", Type: "DALI", Address: 0x00124B0000000001, Status: 0x0E02, Endpoints: []Descriptor{
			{Dimmer, FlagReports, 3}, {Switch, FlagDisabled, 3}, {SinglePhaseMeter, FlagReadOnly, 40},
		}}, Info.DeviceBytes)
}

func TestAModulesTablesHaveTheStandardsIdsAndNames(t *testing.T) {
	for id, c := range map[uint16]struct{ image, attrs string }{
		0x0000: {`FF000001 F0120100`, `{"LAYOUT":4278190081,"VERSION":4027711744}`},
		0x0100: {protocolImage, `{"P.VER":2685534464,"SIM.OP":4,"MAX.LEN":128,"TIMEOUT":15,"MAP.CAP":8,"MAP.SIZE":64,"ATOMIC":32}`},
		0x0101: {deviceListImage, `{"VERSION":16909060,"SIZE":21,"COUNT":2}`},
		0x0102: {`0020 0001`, `{"CAP":32,"LATEST":1}`},
		0x1000: {moduleInfoImage, `{"MODEL":"ACME PLC-7","TYPE":"PLG3","STATUS":1}`},
	} {
		got, err := ForModule(id).Decode(laidOut(c.image))
		if err != nil {
			t.Error(err)
		}
		wantAttrs(t, got, c.attrs)
	}
	if ForModule(0x1001) != nil {
		t.Error("a buffer has a declaration")
	}
}

func TestAModuleWith256BuffersHas255(t *testing.T) {
	if p, err := ParseProtocol(laidOut(`A0120100 0001 0020 0001 0100 0020 0000`)); p.MapCap != 255 || err != nil {
		t.Errorf("MAP.CAP = %d, %v", p.MapCap, err)
	}
}

func errorOf[T any](parse func([]byte) (T, error), image string) error {
	_, err := parse(laidOut(image))
	return err
}

func TestFixedTablesThatBreakTheStandardAreRefused(t *testing.T) {
	for says, err := range map[string]error{
		"needs 8":                   errorOf(ParseVersion, `FF000001`),
		"SIM.OP is 0":               errorOf(ParseProtocol, `A0120100 0000 0020 0001 0001 0020 0000`),
		"MAX.LEN is 31":             errorOf(ParseProtocol, `A0120100 0001 001F 0001 0001 0020 0000`),
		"TIMEOUT is 0":              errorOf(ParseProtocol, `A0120100 0001 0020 0000 0001 0020 0000`),
		"MAP.CAP is 0":              errorOf(ParseProtocol, `A0120100 0001 0020 0001 0000 0020 0000`),
		"MAP.CAP is 257":            errorOf(ParseProtocol, `A0120100 0001 0020 0001 0101 0020 0000`),
		"MAP.SIZE is 31":            errorOf(ParseProtocol, `A0120100 0001 0020 0001 0001 001F 0000`),
		"only 9 bytes follow":       errorOf(ParseDeviceList, `00000001 000A 0001 00124B0000000001 CB`),
		"entry 1 of the device":     errorOf(ParseDeviceList, `00000001 0009 0001 00124B0000000001 CB 00`),
		"entry 2 of the device":     errorOf(ParseDeviceList, `00000001 000C 0002 00124B0000000001 CB 00 0000`),
		"255 endpoints":             errorOf(ParseDeviceList, `00000001 0109 0001 00124B0000000001 `+strings.Repeat("CB", 256)+`00`),
		"COUNT is 2, but it holds ": errorOf(ParseDeviceList, `00000001 000A 0002 00124B0000000001 CB 00`),
		"needs 16":                  errorOf(ParseEvent, `0001`),
		"needs 32":                  errorOf(ParseDeviceInfo, `00`),
	} {
		if !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), says) {
			t.Errorf("error = %v, want %q", err, says)
		}
	}
	if _, err := DeviceListBytes(1, make([]Listing, 7282)); !errors.Is(err, ErrMalformed) {
		t.Errorf("a list beyond the reach of an offset: %v", err)
	}
}

func TestOnlyDescriptorsThatAreThereAreBelieved(t *testing.T) {
	whole := laidOut(deviceInfoImage)
	for _, c := range []struct{ size, length, want int }{{12, 44, 3}, {255, 44, 3}, {12, 39, 1}, {5, 44, 1}, {0, 44, 0}} {
		whole[0x1F] = byte(c.size)
		if info, err := ParseDeviceInfo(whole[:c.length]); len(info.Endpoints) != c.want || err != nil {
			t.Errorf("SIZE %d in %d bytes gives %d endpoints (%v), want %d", c.size, c.length, len(info.Endpoints), err, c.want)
		}
	}
}

func TestAModelNameIsAlwaysPrintable(t *testing.T) {
	for raw, want := range map[string]string{
		"LAMP\x00junk": "LAMP", "LAMP    ": "LAMP", "LAMP\xFF\xFF": "LAMP", "路燈": "路燈", "A\x1B[2J\nB": "A\uFFFD[2J\uFFFDB",
	} {
		if info, _ := ParseModuleInfo(Info{Model: raw}.ModuleBytes()); info.Model != want {
			t.Errorf("%q reads %q, want %q", raw, info.Model, want)
		}
	}
}

func TestAddressesInAnyUsualSpelling(t *testing.T) {
	for text, want := range map[string]string{
		"00124b00000000a1": "00124B00000000A1", "\t0X0012 4B00 0000 00A1\r": "00124B00000000A1", "00:12:4B:00:00:00:00:A1": "00124B00000000A1",
		"00-12-4b-00-00-a1": "000000124B0000A1", "0012.4b00.00a1": "000000124B0000A1", "FFFFFFFFFFFFFFFF": "FFFFFFFFFFFFFFFF",
		"": "", "A1": "", "00124B00000000A": "", "000124B00000000A1": "", "+0124B00000000A1": "", "00124B00000000G1": "", "1.24E+15": "",
	} {
		if got, err := ParseAddress(text); (err != nil) != (want == "") || err == nil && got.String() != want {
			t.Errorf("ParseAddress(%q) = %v, %v; want %q", text, got, err, want)
		}
	}
}

func TestValuesInJSON(t *testing.T) {
	for _, text := range []string{`null`, `220.5`, `true`, `"on"`, `[]`, `[1,null]`, `[{"at":"00:00","on":false}]`} {
		var v Value
		if err := json.Unmarshal([]byte(text), &v); err != nil || v.String() != text {
			t.Errorf("%s became %v (%v)", text, v, err)
		}
	}
	for _, text := range []string{
		`{}`, `[[1]]`, `[1,{}]`, `1e999`, `[{"at":"18:00"}]`, `[{"on":true}]`, `[{"at":"24:00","on":true}]`,
		`[{"at":"18:00","on":true,"level":5}]`, `[{"at":"18:00","on":true},null]`,
	} {
		if v := new(Value); json.Unmarshal([]byte(text), v) == nil {
			t.Errorf("%s was taken for %v", text, v)
		}
	}
}
