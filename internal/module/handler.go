package module

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"runtime/debug"

	"lampgate/fieldproto"
	"lampgate/tables"
)

// restart is the one value that STATUS takes (tables 17 and 21).
const restart = "\x80\x00"

// IsRestart reports whether a write to STATUS is the valid one.
func IsRestart(data []byte) bool { return string(data) == restart }

// A buffer is a mapping table (7.2.6).
type buffer struct {
	data   []byte
	status fieldproto.MapStatus
	stop   context.CancelFunc // of the mapping in progress
}

func (b *buffer) busy() bool { return b.status.Code == fieldproto.CodeBufferBusy }

func (m *Module) buffer(id uint16) *buffer {
	if i := int(id) - tables.InfoID - 1; 0 <= i && i < len(m.buffers) {
		return &m.buffers[i]
	}
	return nil
}

func (m *Module) clearBuffers() {
	for i := range m.buffers {
		b := &m.buffers[i]
		if b.stop != nil {
			b.stop()
		}
		clear(b.data)
		*b = buffer{data: b.data}
	}
}

// Handler returns the module's commands, for a caller that wants to wrap them.
// The mappings that it starts stop with ctx.
func (m *Module) Handler(ctx context.Context) fieldproto.Handler { return handler{m, ctx} }

type handler struct {
	*Module
	ctx context.Context
}

func (h handler) Version() uint32 { return h.cfg.Protocol.Version }

func (h handler) Reset() fieldproto.Code {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.clearBuffers()
	return fieldproto.CodeOK
}

// table returns the image of a table that can be accessed now.
func (h handler) table(id uint16) ([]byte, fieldproto.Code) {
	if b := h.buffer(id); b != nil {
		if b.busy() {
			return nil, fieldproto.CodeBufferBusy
		}
		return b.data, fieldproto.CodeOK
	}
	if image := h.fixedTable(id); image != nil {
		return image, fieldproto.CodeOK
	}
	return nil, fieldproto.CodeNoTable
}

func (h handler) ReadTable(id, offset, size uint16) ([]byte, fieldproto.Code) {
	h.mu.Lock()
	defer h.mu.Unlock()
	image, code := h.table(id)
	if code != fieldproto.CodeOK {
		return nil, code
	}
	data, code := Slice(image, Transfer{Offset: int(offset), Size: int(size)})
	emptyList := id == tables.DeviceListID && len(h.listed) == 0 || id == tables.EventListID && len(h.events) == 0
	if code != fieldproto.CodeOK && !emptyList { // which answers 0x46 (7.2.3.3, 7.2.4.4)
		code = fieldproto.CodeOutOfRange
	}
	return bytes.Clone(data), code
}

func (h handler) WriteTable(id, offset uint16, data []byte) fieldproto.Code {
	h.mu.Lock()
	defer h.mu.Unlock()
	image, code := h.table(id)
	switch {
	case code != fieldproto.CodeOK:
		return code
	case int(offset)+len(data) > len(image):
		return fieldproto.CodeOutOfRange
	case h.buffer(id) != nil:
		copy(image[offset:], data)
		return fieldproto.CodeOK
	}
	if _, err := tables.ForModule(id).CheckWrite(image, tables.Write{Offset: int(offset), Data: data}); err != nil {
		return fieldproto.CodeBadValue
	}
	if !IsRestart(data) {
		return fieldproto.CodeDeviceBadValue // so says 7.2.5.2, though it is no device
	}
	h.status = 0
	return fieldproto.CodeOK
}

// CheckWrite is a device's check of a write to its table (6.3.3.3), and returns
// the fields that it touches.
func CheckWrite(table *tables.Table, image []byte, t Transfer, data []byte) ([]tables.Field, fieldproto.Code) {
	fields, err := table.CheckWrite(image, tables.Write{Offset: t.Offset, Data: data})
	switch {
	case errors.Is(err, tables.ErrBounds):
		return nil, fieldproto.CodeDeviceOutOfRange
	case err != nil:
		return nil, fieldproto.CodeDeviceBadValue
	default:
		return fields, fieldproto.CodeOK
	}
}

func (h handler) MapStatus(id uint16) fieldproto.MapStatus {
	h.mu.Lock()
	defer h.mu.Unlock()
	if b := h.buffer(id); b != nil {
		return b.status
	}
	return fieldproto.MapStatus{Code: fieldproto.CodeNoTable}
}

func (h handler) MapRead(m fieldproto.Mapping) fieldproto.Code {
	return h.start(m, func(ctx context.Context, t Transfer, _ []byte) ([]byte, fieldproto.Code) {
		return h.field.Read(ctx, t)
	})
}

func (h handler) MapWrite(m fieldproto.Mapping) fieldproto.Code {
	return h.start(m, func(ctx context.Context, t Transfer, data []byte) ([]byte, fieldproto.Code) {
		return data, h.field.Write(ctx, t, data)
	})
}

// An exchange is given what the buffer holds, and returns what it should hold.
type exchange func(context.Context, Transfer, []byte) ([]byte, fieldproto.Code)

// call keeps a fault in the Field from ending the program that it is part of.
func (x exchange) call(ctx context.Context, t Transfer, data []byte) (result []byte, code fieldproto.Code) {
	defer func() {
		if r := recover(); r != nil {
			slog.Error("field network driver panicked", "device", t.Device, "panic", r, "stack", string(debug.Stack()))
			code = fieldproto.CodeFieldDown
		}
	}()
	return x(ctx, t, data)
}

func (h handler) start(m fieldproto.Mapping, x exchange) fieldproto.Code {
	h.mu.Lock()
	defer h.mu.Unlock()
	b := h.buffer(m.Buffer)
	t := Transfer{Device: tables.Address(m.Device), Table: m.Table, Offset: int(m.Offset), Size: int(m.Size)}
	switch {
	case b == nil:
		return fieldproto.CodeNoTable
	case b.busy():
		return fieldproto.CodeBufferBusy
	case t.Size == 0 || t.Size > len(b.data):
		return fieldproto.CodeBadLength
	case !h.listed[t.Device]:
		b.status = fieldproto.MapStatus{Code: fieldproto.CodeUnknownDevice}
		return fieldproto.CodeOK
	}
	ctx, cancel := context.WithCancel(h.ctx)
	wasReset := false
	b.status = fieldproto.MapStatus{Code: fieldproto.CodeBufferBusy}
	b.stop = func() { wasReset = true; cancel() }
	held := bytes.Clone(b.data[:t.Size])
	h.mappings.Go(func() {
		defer cancel()
		data, code := x.call(ctx, t, held)
		h.mu.Lock()
		defer h.mu.Unlock()
		if wasReset {
			return // the buffer may have another mapping by now
		}
		b.status, b.stop = fieldproto.MapStatus{Code: code}, nil
		if code == fieldproto.CodeOK {
			b.status.Size = uint16(copy(b.data[:t.Size], data))
		}
	})
	return fieldproto.CodeOK
}
