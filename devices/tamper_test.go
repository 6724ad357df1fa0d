package devices_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"lampgate/fieldproto"
)

// A tamperer notes the commands that a module gets, and can change its answers.
type tamperer struct {
	mu       sync.Mutex
	commands []string
	lies     lies
}

// lies replace a module's answers. Each may be nil.
type lies struct {
	version uint32
	read    func(id, offset uint16, data []byte) ([]byte, fieldproto.Code) // if the true read succeeds
	mapping func(fieldproto.Mapping) fieldproto.Code                       // CodeOK lets it start
	status  func(*fieldproto.MapStatus)
	delay   func(fieldproto.Command) time.Duration
}

func (t *tamperer) tell(l lies) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lies = l
}

// overwrite changes bytes of one of the module's tables.
func (t *tamperer) overwrite(table uint16, at int, with ...byte) {
	t.tell(lies{read: func(id, offset uint16, data []byte) ([]byte, fieldproto.Code) {
		if i := at - int(offset); id == table && i >= 0 && i < len(data) {
			copy(data[i:], with)
		}
		return data, fieldproto.CodeOK
	}})
}

// heard returns the commands since the last call.
func (t *tamperer) heard() []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	defer func() { t.commands = nil }()
	return slices.Clone(t.commands)
}

func (t *tamperer) note(format string, args ...any) lies {
	t.mu.Lock()
	defer t.mu.Unlock()
	if format != "" {
		t.commands = append(t.commands, fmt.Sprintf(format, args...))
	}
	return t.lies
}

func (t *tamperer) wrap(h fieldproto.Handler) fieldproto.Handler { return tampered{h, t} }

type tampered struct {
	fieldproto.Handler
	*tamperer
}

func (t tampered) Version() uint32 {
	if v := t.note("version").version; v != 0 {
		return v
	}
	return t.Handler.Version()
}

func (t tampered) Reset() fieldproto.Code {
	t.note("reset")
	return t.Handler.Reset()
}

func (t tampered) ReadTable(id, offset, size uint16) ([]byte, fieldproto.Code) {
	data, code := t.Handler.ReadTable(id, offset, size)
	if lie := t.note("read %04X", id).read; lie != nil && code == fieldproto.CodeOK {
		return lie(id, offset, data)
	}
	return data, code
}

func (t tampered) MapRead(m fieldproto.Mapping) fieldproto.Code {
	return t.start("get", m, t.Handler.MapRead)
}

func (t tampered) MapWrite(m fieldproto.Mapping) fieldproto.Code {
	return t.start("set", m, t.Handler.MapWrite)
}

func (t tampered) start(verb string, m fieldproto.Mapping, start func(fieldproto.Mapping) fieldproto.Code) fieldproto.Code {
	if lie := t.note("%s %d/%d@%d+%d", verb, m.Device, m.Table&0xFF, m.Offset, m.Size).mapping; lie != nil {
		if code := lie(m); code != fieldproto.CodeOK {
			return code
		}
	}
	return start(m)
}

func (t tampered) MapStatus(buffer uint16) fieldproto.MapStatus {
	status := t.Handler.MapStatus(buffer)
	if lie := t.note("status").status; lie != nil {
		lie(&status)
	}
	return status
}

func (t tampered) ConfirmDelay(c fieldproto.Command) time.Duration {
	if lie := t.note("").delay; lie != nil {
		return lie(c)
	}
	return 0
}

// only returns the commands that start with one of the prefixes.
func only(commands []string, prefixes ...string) []string {
	return slices.DeleteFunc(commands, func(c string) bool {
		return !slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(c, p) })
	})
}
