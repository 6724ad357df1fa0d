package probe

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"lampgate/fieldproto"
	"lampgate/tables"
)

// The gateway does not use a module that fails one of these.
var bringUp = []check{
	{"6.2.1", "protocol version", Fail, (*exam).protocolVersion},
	{"7.2.1", "version table", Fail, (*exam).versionTable},
	{"7.2.2", "limits", Fail, (*exam).limits},
	{"6.2.2", "reset", Fail, func(e *exam, ctx context.Context) (string, error) { return "", e.module.Reset(ctx) }},
}

var lists = []check{
	{"7.2.5", "information", Warn, (*exam).information},
	{"7.2.4", "event list", Fail, (*exam).eventList},
	{"7.2.3", "device list", Fail, (*exam).deviceList},
}

func (e *exam) protocolVersion(context.Context) (string, error) {
	if e.version != fieldproto.ProtocolVersion {
		return "", fmt.Errorf("0x%08X, where the standard has 0x%08X; ask the maker for other firmware", e.version, fieldproto.ProtocolVersion)
	}
	return fmt.Sprintf("0x%08X", e.version), nil
}

func (e *exam) versionTable(ctx context.Context) (string, error) {
	got, err := parsed(ctx, e, tables.VersionID, 0, tables.VersionSize, tables.ParseVersion)
	if err != nil {
		return "", err
	}
	return "", sameVersion(got, tables.ModuleVersion())
}

func sameVersion(got, want tables.Version) error {
	if got == want {
		return nil
	}
	return fmt.Errorf("LAYOUT 0x%08X and VERSION 0x%08X, where the standard has 0x%08X and 0x%08X", got.Layout, got.Version, want.Layout, want.Version)
}

func (e *exam) limits(ctx context.Context) (string, error) {
	p, err := parsed(ctx, e, tables.ProtocolID, 0, tables.ProtocolSize, tables.ParseProtocol)
	if err != nil {
		return "", err
	}
	e.Protocol = p
	e.module.SetLimits(fieldproto.Limits{SimOp: int(p.SimOp), MaxLen: int(p.MaxLen), SessionTimeout: time.Duration(p.Timeout) * time.Second})
	return fmt.Sprintf("SIM.OP %d, MAX.LEN %d, TIMEOUT %d s, MAP.CAP %d, MAP.SIZE %d, ATOMIC %d",
		p.SimOp, p.MaxLen, p.Timeout, p.MapCap, p.MapSize, p.Atomic), nil
}

func (e *exam) information(ctx context.Context) (detail string, err error) {
	if e.Info, err = parsed(ctx, e, tables.InfoID, 0, tables.ModuleInfoSize, tables.ParseModuleInfo); err != nil {
		return "", err
	}
	detail = fmt.Sprintf("model %q, type %q, address %v", e.Info.Model, e.Info.Type, e.Info.Address)
	if e.Info.Status != 0 {
		return "", fmt.Errorf("%s; its field interface %s", detail, statusOf(e.Info))
	}
	return detail, nil
}

// statusOf puts a STATUS other than 0 in words (tables 16 and 20).
func statusOf(info tables.Info) string {
	meaning, known := map[uint16]string{0x0001: "is starting", 0x0E01: "has a fault", 0x0E02: "cannot be controlled"}[info.Status]
	if !known {
		meaning = "is in a state that the standard lacks"
	}
	return fmt.Sprintf("%s (STATUS 0x%04X)", meaning, info.Status)
}

func (e *exam) eventList(ctx context.Context) (string, error) {
	// One read, in which LATEST and the newest entry belong together.
	image, err := e.read(ctx, tables.EventListID, 0, tables.EventListHeadSize+tables.EventSize)
	if codeOf(err) == fieldproto.CodeDeviceOutOfRange {
		image, err = e.read(ctx, tables.EventListID, 0, tables.EventListHeadSize) // a list with no room (7.2.4.4)
	}
	if err != nil {
		return "", err
	}
	head, err := tables.ParseEventListHead(image)
	switch {
	case err != nil:
		return "", err
	case head.Cap == 0:
		return "CAP 0, so alarms show only when they are polled", nil
	case head.Latest != 0:
		newest, err := tables.ParseEvent(image[tables.EventListHeadSize:])
		if err != nil {
			return "", err
		}
		if newest.Seq != head.Latest {
			return "", fmt.Errorf("LATEST is %d, but the first entry has SEQ %d; the newest must come first", head.Latest, newest.Seq)
		}
	}
	return fmt.Sprintf("CAP %d, LATEST %d", head.Cap, head.Latest), nil
}

func (e *exam) deviceList(ctx context.Context) (string, error) {
	for range 3 {
		before, err := e.listHead(ctx)
		if err != nil || before.Size == 0 && before.Count == 0 {
			e.listed = err == nil
			return "empty", err
		}
		size := min(tables.DeviceListHeadSize+int(before.Size), math.MaxUint16+1)
		if size > 8*e.module.MaxRead() {
			fmt.Fprintf(e.out, "  reading a list of %d devices\n", before.Count)
		}
		list, listErr := parsed(ctx, e, tables.DeviceListID, 0, size, tables.ParseDeviceList)
		if linkFailed(listErr) {
			return "", listErr
		}
		if after, err := e.listHead(ctx); err != nil {
			return "", err
		} else if after == before {
			e.listed = listErr == nil
			return e.takeList(list), listErr
		}
	}
	return "", errors.New("it changes faster than it can be read; wait until the devices have joined")
}

func (e *exam) listHead(ctx context.Context) (tables.DeviceListHead, error) {
	head, err := parsed(ctx, e, tables.DeviceListID, 0, tables.DeviceListHeadSize, tables.ParseDeviceListHead)
	if codeOf(err) == fieldproto.CodeDeviceOutOfRange {
		err = nil // an empty list (7.2.3.3)
	}
	return head, err
}

// takeList keeps the first entry for each address.
func (e *exam) takeList(list []tables.Listing) string {
	seen := make(map[tables.Address]bool, len(list))
	e.Devices = slices.DeleteFunc(slices.Clone(list), func(d tables.Listing) (twice bool) {
		twice, seen[d.Address] = seen[d.Address], true
		return twice
	})
	if twice := len(list) - len(e.Devices); twice > 0 {
		return fmt.Sprintf("COUNT %d, of which %d repeat an address", len(list), twice)
	}
	return fmt.Sprintf("COUNT %d", len(list))
}
