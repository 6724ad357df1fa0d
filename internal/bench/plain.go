package bench

import (
	"context"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/sim"
	"lampgate/tables"
)

// A plain gateway is what the figures are set beside. It does one thing at a
// time with one buffer, as figure 13 of the standard shows, and asks for the
// status until the buffer is free. It has no broker and no disk to wait for.
type plain struct {
	*fieldproto.Client
	err error // the first; nothing is sent after it
}

const plainBuffer = tables.InfoID + 1

func (s *street) plain(ctx context.Context) (*plain, error) {
	conn, err := s.module.Dial(ctx)
	if err != nil {
		return nil, err
	}
	client := fieldproto.NewClient(conn, fieldproto.Config{Baud: s.baud, CRC: fieldproto.CRCFFFF})
	client.SetLimits(fieldproto.Limits{SimOp: 1, MaxLen: 256})
	return &plain{Client: client}, nil
}

func (p *plain) do(step func() error) {
	if p.err == nil {
		p.err = step()
	}
}

func (p *plain) await(ctx context.Context) (status fieldproto.MapStatus) {
	for status.Code = fieldproto.CodeBufferBusy; p.err == nil && status.Code == fieldproto.CodeBufferBusy; {
		status, p.err = p.MapStatus(ctx, plainBuffer)
	}
	return status
}

func (p *plain) read(ctx context.Context, table, size uint16) (data []byte) {
	p.do(func() (err error) {
		data, err = p.ReadTable(ctx, table, 0, size)
		return err
	})
	return data
}

func (p *plain) setLevel(ctx context.Context, lamp *sim.Device, level byte) {
	m := fieldproto.Mapping{Buffer: plainBuffer, Device: uint64(lamp.Address()), Table: tables.InfoID + 1, Offset: 2, Size: 1}
	p.do(func() error { return p.WriteTable(ctx, plainBuffer, 0, []byte{level}) })
	p.do(func() error { return p.MapWrite(ctx, m) })
	p.await(ctx)
}

// readLamp reads every endpoint, and returns how long that took.
func (p *plain) readLamp(ctx context.Context, lamp *sim.Device) time.Duration {
	began := time.Now()
	for endpoint := range uint16(endpointsEach) {
		m := fieldproto.Mapping{Buffer: plainBuffer, Device: uint64(lamp.Address()), Table: tables.InfoID + endpoint, Size: 64}
		p.do(func() error { return p.MapRead(ctx, m) })
		p.read(ctx, plainBuffer, p.await(ctx).Size)
	}
	return time.Since(began)
}

// latest reads the head of the event list with its newest entries.
func (p *plain) latest(ctx context.Context) int {
	head, _ := tables.ParseEventListHead(p.read(ctx, tables.EventListID, tables.EventListHeadSize+4*tables.EventSize))
	return int(head.Latest) // 0 if the read failed, which err tells
}

// A baseline is the plain gateway's figure, which is taken meanwhile.
type baseline func() (time.Duration, error)

// beside has measure use a plain gateway on a street of its own.
func (b *Bench) beside(ctx context.Context, p profile, measure func(*street, *plain) time.Duration) baseline {
	var result time.Duration
	done := make(chan error, 1)
	go func() {
		s := p.street(b.lamps, nil)
		defer s.Close()
		g, err := s.plain(ctx)
		if err == nil {
			result = measure(s, g)
			g.Close()
			err = g.err
		}
		done <- err
	}()
	return func() (time.Duration, error) {
		err := <-done
		return result, err
	}
}
