package config

import (
	"time"

	"lampgate/fieldproto"
	"lampgate/internal/allow"
	"lampgate/internal/tomlfile"
)

// A Module is a [[module]] section. It has either Serial and Baud, or Listen and Allow.
type Module struct {
	Name   string
	Serial string
	Baud   int
	Listen string
	Allow  allow.List
	CRC    fieldproto.CRC
	Timing fieldproto.Timing
}

func (r *reader) readModules() {
	for _, t := range r.root.Tables("module") {
		m := Module{Name: r.linkName(t)}
		switch t.OneOf("serial", "listen") {
		case "serial":
			m.Serial = r.serial(t.Value("serial"))
			m.Baud = t.Int("baud", 38400, 300, 4_000_000)
			onlyWith(t, "listen", "allow")
		case "listen":
			m.Listen = r.listen(t, "")
			m.Allow = r.allow(t, m.Listen)
			onlyWith(t, "serial", "baud")
		default: // either may turn out to be right
			t.Has("baud")
			t.Has("allow")
		}
		m.CRC, _ = tomlfile.As(t.Value("crc"), fieldproto.ParseCRC)
		m.Timing = readTiming(t)
		r.cfg.Modules = append(r.cfg.Modules, m)
	}
}

func readTiming(t *tomlfile.Table) fieldproto.Timing {
	def := fieldproto.DefaultTiming()
	return fieldproto.Timing{
		SessionTimeout:   t.Duration("session_timeout", def.SessionTimeout, 10*time.Millisecond, time.Hour),
		AckTimeout:       t.Duration("ack_timeout", def.AckTimeout, time.Millisecond, time.Minute),
		InterCharTimeout: t.Duration("inter_char_timeout", def.InterCharTimeout, time.Millisecond, time.Minute),
		DuplicateTimeout: t.Duration("duplicate_timeout", def.DuplicateTimeout, time.Millisecond, time.Hour),
		SenderRetry:      t.Int("sender_retry", def.SenderRetry, 0, 100),
	}
}

func (m Module) describe(p *printer) {
	p.section("Module %s", m.Name)
	if m.Serial == "" {
		p.listener(m.Listen, m.Allow)
	} else {
		p.serial(m.Serial)
		p.field("baud", "%d", m.Baud)
		p.field("ack time-out", "%s, with %d repeats", m.Timing.AckTimeout, m.Timing.SenderRetry)
		p.field("character time-out", "%s", m.Timing.InterCharTimeout)
		p.field("duplicate time-out", "%s", m.Timing.DuplicateTimeout)
	}
	p.field("session time-out", "%s", m.Timing.SessionTimeout)
	p.row("CRC", m.CRC.String())
}
