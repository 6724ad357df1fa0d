package campaign

import (
	"encoding/json"
	"slices"
	"time"

	"lampgate/tables"
)

// codeInterrupted is the one refusal that leaves open whether the command ran.
const codeInterrupted = 260

// A request is one payload, which the server may send several times.
type request struct {
	id  string
	at  endpoint
	set tables.Attrs // what a confirm says that the device was given
	// invalid requests must be refused.
	invalid bool
	// runs is how often a toggle or a CLR ran, by the device's own count; nil for others.
	runs *int

	sent    []time.Time
	replies []reply
	replied chan struct{} // receives after each reply
}

type reply struct {
	ID    string
	Code  int
	Attrs tables.Attrs

	text string
	at   time.Time
}

// send notes that r is about to be published.
func (l *Ledger) send(r *request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.requests[r.id] = r
	r.sent = append(r.sent, l.now())
}

// ran notes how often a toggle or a CLR has run.
func (l *Ledger) ran(r *request, times int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	r.runs = &times
}

// confirmed reports whether r has had a reply that is no error.
func (l *Ledger) confirmed(r *request) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return r.confirmed()
}

// settled reports whether r's outcome is known.
func (l *Ledger) settled(r *request) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return r.confirmed() || r.refused()
}

// refused reports whether each copy of r has been told that it did not run.
func (r *request) refused() bool {
	return len(r.replies) >= len(r.sent) && !slices.ContainsFunc(r.replies, func(p reply) bool {
		return p.Code == 0 || p.Code == codeInterrupted
	})
}

func (r *request) confirmed() bool {
	return slices.ContainsFunc(r.replies, func(p reply) bool { return p.Code == 0 })
}

func (l *Ledger) receiveReply(payload []byte) {
	p := reply{text: string(payload), at: l.now()}
	_ = json.Unmarshal(payload, &p) // then it has no id
	r := l.requests[p.ID]
	if r == nil {
		l.report.violate("nobody asked for the reply %s", payload)
		return
	}
	r.replies = append(r.replies, p)
	select {
	case r.replied <- struct{}{}:
	default:
	}
	if p.Code != 0 {
		return
	}
	l.report.Values += len(p.Attrs)
	if r.invalid {
		l.report.violate("a bad request was confirmed: %s", payload)
	} else if wrong := l.unheld(r.at, p.Attrs, r.sent[0], p.at); wrong != "" {
		l.report.violate("%v was not read as %s for the reply %s", r.at, wrong, payload)
	} else if wrong := l.unheld(r.at, r.set, r.sent[0], p.at); wrong != "" {
		l.report.violate("%v never got %s, yet the reply is %s", r.at, wrong, payload)
	}
}

func (l *Ledger) auditRequest(r *request, report *Report) {
	report.Replies.Due += len(r.sent)
	report.Replies.Got += min(len(r.replies), len(r.sent))
	owed := 0
	for _, t := range r.sent {
		if !l.excused(deaf, t.Add(-skew), t.Add(lag)) {
			owed++
		}
	}
	if len(r.replies) < owed {
		report.violate("request %s to %v at %s has %d of %d replies", r.id, r.at, r.sent[0].Format(time.RFC3339), len(r.replies), owed)
	}
	if n := len(r.replies); n > 0 && !l.excused(deaf, r.sent[0], r.replies[n-1].at) {
		if n > len(r.sent) {
			report.violate("request %s has too many replies: %d", r.id, n)
		} else if first, last := r.replies[0].text, r.replies[n-1].text; first != last {
			report.violate("a repeat got %s, not the first answer %s", last, first)
		}
	}
	if r.runs == nil {
		return
	}
	report.Toggles += *r.runs
	switch {
	case *r.runs > 1:
		report.violate("request %s to %v ran %d times", r.id, r.at, *r.runs)
	case *r.runs == 0 && r.confirmed():
		report.violate("request %s to %v was confirmed and never ran", r.id, r.at)
	case *r.runs == 1 && r.refused():
		report.violate("request %s to %v was refused and ran: %s", r.id, r.at, r.replies[0].text)
	}
}
