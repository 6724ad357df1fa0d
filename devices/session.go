package devices

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/clock"
	"lampgate/tables"
)

// A session is the work on one connection to a module.
type session struct {
	*module
	client     *fieldproto.Client
	protocol   tables.Protocol
	roundTrip  time.Duration          // of a short command on the idle line
	listHead   *tables.DeviceListHead // of the list last read; nil to read it again
	listPolled time.Time
	relist     chan struct{} // asks for that
}

// errVersion is a module that must not be used (5.3.4).
var errVersion = errors.New("module disabled")

// converse uses a connection until the link fails, and returns why.
func (mod *module) converse(ctx context.Context, client *fieldproto.Client) error {
	defer client.Close()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		<-client.Done()
		cancel(client.Err())
	}()

	s := &session{module: mod, client: client, relist: make(chan struct{}, 1)}
	err := s.bringUp(ctx)
	if errors.Is(err, errVersion) {
		mod.fail(LinkDisabled, err)
		clock.Sleep(ctx, time.Minute) // hanging up would only make it dial again
		return err
	}
	for err == nil {
		mod.setState(LinkUp, nil)
		err = s.recover(ctx, s.serve(ctx))
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// bringUp takes the four steps of 5.3.4.
func (s *session) bringUp(ctx context.Context) error {
	version, err := s.client.GetVersion(ctx)
	if err != nil {
		return err
	}
	if version != fieldproto.ProtocolVersion {
		return fmt.Errorf("%w: its protocol version is 0x%08X, and the gateway speaks 0x%08X; check its firmware",
			errVersion, version, fieldproto.ProtocolVersion)
	}
	began := time.Now()
	layout, err := readFixed(ctx, s.client, tables.VersionID, tables.VersionSize, tables.ParseVersion)
	if s.roundTrip = time.Since(began); err != nil {
		return err
	}
	if want := tables.ModuleVersion(); layout != want {
		return fmt.Errorf("%w: its tables have LAYOUT 0x%08X and VERSION 0x%08X, not 0x%08X and 0x%08X; check its firmware",
			errVersion, layout.Layout, layout.Version, want.Layout, want.Version)
	}
	if s.protocol, err = readFixed(ctx, s.client, tables.ProtocolID, tables.ProtocolSize, tables.ParseProtocol); err != nil {
		return err
	}
	s.client.SetLimits(fieldproto.Limits{SimOp: int(s.protocol.SimOp), MaxLen: int(s.protocol.MaxLen), SessionTimeout: s.timeout()})

	s.monitor.mu.Lock()
	s.status.Protocol, s.status.CRC = s.protocol, s.client.CRC()
	if s.status.State != LinkRecovering {
		s.status.State = LinkConnecting // so that the devices of the list are not taken for lost
	}
	s.monitor.mu.Unlock()

	if err := s.checkList(ctx); linkFault(err) {
		return err
	}

	// The module's name is only for people, so a fault in it is no reason to stop.
	info, err := readFixed(ctx, s.client, tables.InfoID, tables.ModuleInfoSize, tables.ParseModuleInfo)
	if linkFault(err) {
		return err
	}
	s.monitor.mu.Lock()
	s.status.Info = info
	s.monitor.mu.Unlock()
	return s.client.Reset(ctx) // an earlier run may have left buffers busy
}

func readFixed[T any](ctx context.Context, client *fieldproto.Client, id uint16, size int, parse func([]byte) (T, error)) (T, error) {
	image, err := readAll(ctx, client, id, 0, size)
	if err != nil {
		var zero T
		return zero, fmt.Errorf("reading the module's %s table: %w", tables.ForModule(id).Name, err)
	}
	return parse(image)
}

func (s *session) timeout() time.Duration { return time.Duration(s.protocol.Timeout) * time.Second }

// serve runs a goroutine for each buffer and one for each list, until a
// communication fails or the buffers need a reset.
func (s *session) serve(ctx context.Context) error {
	ctx, fail := context.WithCancelCause(ctx)
	open, drain := context.WithCancelCause(ctx) // while buffers take new tasks
	defer drain(nil)
	context.AfterFunc(open, func() {
		s.monitor.mu.Lock()
		defer s.monitor.mu.Unlock()
		s.work.Broadcast()
	})

	var buffers, lists sync.WaitGroup
	for n := range s.protocol.MapCap {
		b := &buffer{
			client: s.client, counters: s.Link.Counters, pulse: &s.bufferPulse, id: tables.InfoID + 1 + n,
			size: int(s.protocol.MapSize), atomic: int(s.protocol.Atomic), patience: 3 * s.timeout(), roundTrip: s.roundTrip,
		}
		buffers.Go(func() {
			for t := s.next(open); t != nil; t = s.next(open) {
				err := t.perform(ctx, b)
				switch {
				case n > 0 && errors.Is(err, errNoBuffer):
					s.log.Warn("the module has fewer buffers than its MAP.CAP says", "missing", n+1)
					s.putBack(t)
					return
				case linkFault(err):
					fail(rootCause(err))
				case errors.Is(err, errBuffers):
					drain(rootCause(err))
				}
				s.complete(t, asError(err))
			}
		})
	}
	// Apart, so that alarms do not wait while a long device list is read.
	lists.Go(func() { fail(s.every(ctx, "event list", s.checkEvents)) })
	lists.Go(func() { fail(s.every(ctx, "device list", s.pollList)) })

	buffers.Wait()
	fail(context.Cause(open))
	lists.Wait()
	return context.Cause(ctx)
}

// rootCause strips what an error says of one request.
func rootCause(err error) error {
	if failure, ok := errors.AsType[*Error](err); ok {
		return rootCause(failure.Err)
	}
	return err
}

// every checks one of the module's lists each period, until the link fails.
func (s *session) every(ctx context.Context, list string, check func(context.Context) error) error {
	tick := time.NewTicker(s.monitor.poll.Events)
	defer tick.Stop()
	for faulty := false; ; {
		err := check(ctx)
		if linkFault(err) || ctx.Err() != nil {
			return err
		}
		if err != nil && !faulty {
			s.log.Warn("cannot use the module's "+list, "err", err)
		}
		faulty = err != nil
		select {
		case <-tick.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// recover is the pause and the reset of 5.2.3. If it fails, so has the link.
func (s *session) recover(ctx context.Context, cause error) error {
	if ctx.Err() != nil || errors.Is(cause, fieldproto.ErrClosed) {
		return cause
	}
	s.setState(LinkRecovering, cause)
	if linkFault(cause) && !clock.Sleep(ctx, s.timeout()) {
		return cause
	}
	s.listHead = nil // it may have restarted, and be counting its versions anew
	return s.client.Reset(ctx)
}
