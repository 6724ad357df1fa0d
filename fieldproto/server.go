package fieldproto

import (
	"context"
	"fmt"
	"io"
	"runtime/debug"
	"slices"
	"time"
)

// A Handler executes the commands at the module's end. [Serve] calls it for one
// command at a time, in their order of arrival, so it must not block: a mapping
// only starts, and its outcome is told later by MapStatus.
type Handler interface {
	Version() uint32
	Reset() Code
	// ReadTable returns 1 to size bytes, or a code other than CodeOK.
	ReadTable(id, offset, size uint16) ([]byte, Code)
	// WriteTable must not keep data.
	WriteTable(id, offset uint16, data []byte) Code
	MapRead(Mapping) Code
	MapWrite(Mapping) Code
	MapStatus(buffer uint16) MapStatus
}

// A Delayer is a Handler that holds back confirms, as a slow module does. They
// keep their SIM.OP slots meanwhile, and others overtake them.
type Delayer interface {
	ConfirmDelay(Command) time.Duration
}

// maxRefusals bounds the confirms queued for commands beyond SIM.OP. Further
// commands get none.
const maxRefusals = 256

// Serve is the module's end of a link. It answers commands until ctx or the
// stream ends, or h panics; then it closes conn and returns the reason.
//
// It answers 0x02 to commands beyond limits.SimOp. It takes limits.MaxLen in the
// sense that refuses least, as a bound on the payload.
func Serve(ctx context.Context, conn io.ReadWriteCloser, cfg Config, limits Limits, h Handler) error {
	return newServer(conn, cfg, limits, h).run(ctx)
}

type server struct {
	*link
	handler Handler
	limits  Limits
	unsent  []reply // by when they are due
	busy    int     // the replies in unsent that hold a slot
}

type reply struct {
	command  Command
	payload  []byte
	due      time.Time
	executed bool
}

func newServer(conn io.ReadWriteCloser, cfg Config, limits Limits, h Handler) *server {
	if cfg.CRC == CRCAuto {
		cfg.CRC = CRCFFFF
	}
	s := &server{handler: h, limits: limits.withMinimums(cfg.Timing.withDefaults())}
	s.limits.MaxLen = min(s.limits.MaxLen, 0xFFFF-overhead)
	s.link = newLink(conn, cfg, s)
	s.Timing.SessionTimeout = s.limits.SessionTimeout
	s.limit = max(maxFrame, s.limits.MaxLen+overhead)
	return s
}

func (s *server) run(ctx context.Context) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("module panicked: %v\n%s", r, debug.Stack())
		}
		_ = s.close() // why serving ended matters more
	}()
	for {
		select {
		case chunk := <-s.in:
			s.feed(time.Now(), chunk)
		case <-s.alarm.C:
			s.tick(time.Now())
		case <-s.life.Done():
			return context.Cause(s.life)
		case <-ctx.Done():
			return ctx.Err()
		}
		now := time.Now()
		s.setAlarm(now, s.dispatch(now))
	}
}

// dispatch sends the confirms that are due, and returns when the next will be.
func (s *server) dispatch(now time.Time) time.Time {
	for s.ready() && len(s.unsent) > 0 {
		r := s.unsent[0]
		if r.due.After(now) {
			return r.due
		}
		s.unsent = slices.Delete(s.unsent, 0, 1)
		if r.executed {
			s.busy--
		}
		s.send(now, r.command, r.payload)
	}
	return never
}

// delivered has nothing to do: the gateway notices a confirm that is lost.
func (*server) delivered(time.Time, bool) {}

func (s *server) receive(now time.Time, f frame) {
	layout, known := layouts[f.command]
	if !known {
		s.Counters.Strays.Add(1) // the form of its confirm is private too
		return
	}
	request, ok := layout.request.decode(f)
	confirm := message{handle: request.handle, Mapping: Mapping{Buffer: request.Buffer}}
	r := reply{command: f.command, due: now}
	// Get version has no code to be refused with, and reset is the way out of an
	// overload.
	exempt := f.command == CmdGetVersion || f.command == CmdReset
	switch {
	case len(s.unsent) >= s.limits.SimOp+maxRefusals:
		s.Counters.Overflows.Add(1)
		return
	case !ok && f.command != CmdGetVersion:
		s.Counters.Strays.Add(1)
		confirm.code = CodeMalformed
	case s.busy >= s.limits.SimOp && !exempt:
		s.Counters.Overloads.Add(1)
		confirm.code = CodeTryAgain
	case len(f.payload) > s.limits.MaxLen:
		confirm.code = CodeBadLength
	default:
		s.execute(&request, &confirm)
		r.executed = true
		s.busy++
		if d, ok := s.handler.(Delayer); ok {
			r.due = now.Add(d.ConfirmDelay(f.command))
		}
	}
	r.payload = layout.confirm.encode(&confirm)
	i := len(s.unsent)
	for i > 0 && s.unsent[i-1].due.After(r.due) {
		i--
	}
	s.unsent = slices.Insert(s.unsent, i, r)
	s.dispatch(now) // frees the slot before the next frame of this chunk asks for it
}

func (s *server) execute(request, confirm *message) {
	switch h := s.handler; request.command {
	case CmdGetVersion:
		confirm.version = h.Version()
	case CmdReset:
		confirm.code = h.Reset()
	case CmdReadTable:
		confirm.data, confirm.code = s.readTable(request)
	case CmdWriteTable:
		confirm.code = CodeBadLength
		if len(request.data) > 0 {
			confirm.code = h.WriteTable(request.Table, request.Offset, request.data)
		}
	case CmdMapRead:
		confirm.code = h.MapRead(request.Mapping)
	case CmdMapWrite:
		confirm.code = h.MapWrite(request.Mapping)
	case CmdMapStatus:
		status := h.MapStatus(request.Buffer)
		confirm.code, confirm.Size = status.Code, status.Size
	}
}

// readTable checks the size last, which is the order of 6.2.3.3.
func (s *server) readTable(request *message) ([]byte, Code) {
	size := min(max(request.Size, 1), uint16(s.limits.MaxLen))
	data, code := s.handler.ReadTable(request.Table, request.Offset, size)
	switch {
	case code != CodeOK:
		return nil, code
	case size != request.Size:
		return nil, CodeBadLength
	default:
		return data[:min(len(data), int(size))], CodeOK
	}
}
