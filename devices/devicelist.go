package devices

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"lampgate/fieldproto"
	"lampgate/tables"
)

// listTries is how often a list that changes under our reading is read at
// once. After that it waits for the next period.
const listTries = 3

// listDeferred is how long commands may put off the look at the device list,
// which on a slow line would take a fortieth of their time.
const listDeferred = 10 * time.Second

// pollList is checkList, unless commands are waiting for a buffer.
func (s *session) pollList(ctx context.Context) error {
	s.monitor.mu.Lock()
	hurried := s.lanes[command].length > 0
	s.monitor.mu.Unlock()
	if hurried && time.Since(s.listPolled) < listDeferred {
		return nil
	}
	return s.checkList(ctx)
}

// checkList reads the device list if its head has changed (7.2.3.5).
// A list that breaks the standard leaves the last sound one in place.
func (s *session) checkList(ctx context.Context) error {
	s.listPolled = time.Now()
	select {
	case <-s.relist:
		s.listHead = nil
	default:
	}
	head, image, err := s.readListHead(ctx)
	if err != nil || s.listHead != nil && *s.listHead == head {
		return err
	}
	for range listTries {
		before := head
		data, readErr := s.readListData(ctx, head)
		if linkFault(readErr) {
			return readErr
		}
		whole := append(image, data...) //nolint:gocritic // image is replaced on the next line
		if head, image, err = s.readListHead(ctx); err != nil {
			return err
		}
		if head != before {
			continue
		}
		if readErr != nil && !errors.Is(readErr, tables.ErrMalformed) {
			return readErr
		}
		s.listHead = &head // a bad list is not read again until it changes
		list, err := tables.ParseDeviceList(whole)
		if err != nil {
			s.log.Warn("the device list is malformed; keeping the last sound one", "err", errors.Join(readErr, err))
			s.countBadTable()
			return nil
		}
		s.setList(list)
		return nil
	}
	return errors.New("it changes faster than it can be read")
}

func (s *session) readListHead(ctx context.Context) (tables.DeviceListHead, []byte, error) {
	image, err := readAll(ctx, s.client, tables.DeviceListID, 0, tables.DeviceListHeadSize)
	if beyondEnd(err) {
		image, err = make([]byte, tables.DeviceListHeadSize), nil
	}
	if err != nil {
		return tables.DeviceListHead{}, nil, err
	}
	head, err := tables.ParseDeviceListHead(image)
	return head, image, err
}

func (s *session) readListData(ctx context.Context, head tables.DeviceListHead) ([]byte, error) {
	if tables.DeviceListHeadSize+int(head.Size) > math.MaxUint16+1 {
		return nil, fmt.Errorf("%w: a SIZE of %d is beyond the reach of an offset", tables.ErrMalformed, head.Size)
	}
	var data []byte
	for len(data) < int(head.Size) {
		s.linkPulse.beat() // a full list takes minutes on a slow line
		size := min(int(head.Size)-len(data), s.client.MaxRead())
		page, err := readAll(ctx, s.client, tables.DeviceListID, tables.DeviceListHeadSize+len(data), size)
		if beyondEnd(err) {
			err = fmt.Errorf("%w: %w", tables.ErrMalformed, err)
		}
		if err != nil {
			return nil, err
		}
		data = append(data, page...)
	}
	return data, nil
}

// beyondEnd reports whether the module refused a read for lying outside the
// table. An empty list answers so, with a device's code (7.2.3.3, 7.2.4.4).
func beyondEnd(err error) bool {
	refusal, ok := errors.AsType[*fieldproto.Error](err)
	return ok && (refusal.Code == fieldproto.CodeOutOfRange || refusal.Code == fieldproto.CodeDeviceOutOfRange)
}

func (mod *module) countBadTable() {
	mod.monitor.mu.Lock()
	defer mod.monitor.mu.Unlock()
	mod.status.BadTables++
}

// askRelist has the next check read the list, whatever its head says.
func (s *session) askRelist() {
	select {
	case s.relist <- struct{}{}:
	default:
	}
}
