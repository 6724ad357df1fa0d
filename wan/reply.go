package wan

import (
	"encoding/json"
	"fmt"

	"lampgate/tables"
)

// maxFailed bounds the list in a reply, which must stay under what brokers take.
const maxFailed = 2000

// A Reply answers a Request: a GERR.IND if Code is set, and otherwise a
// GGET.CNF or GSET.CNF. Start one with [Request.Confirm] or [Request.Refuse].
type Reply struct {
	Verb Verb
	ID   json.RawMessage

	Device   string // its address in upper case, once a name is resolved
	Endpoint uint8
	Group    string

	Attrs tables.Attrs // what Get read
	// Document is a JSON object whose members are added to the reply's.
	Document json.RawMessage

	OK     int       // the endpoints of Group that were set
	Failed []Failure // and those that were not; see [Reply.Tally]

	Code  Code
	Error string
}

// A Failure is an endpoint that a group set did not reach.
type Failure struct {
	Device   tables.Address `json:"device"`
	Endpoint uint8          `json:"endpoint"`
	Code     Code           `json:"code"`
	Error    string         `json:"error"`
}

// Confirm returns the reply that reports r's success. A handler that resolves
// a name puts the address in its Device.
func (r Request) Confirm() Reply {
	reply := Reply{Verb: r.Verb, ID: r.ID, Device: r.Device, Endpoint: r.Endpoint, Group: r.Group}
	if r.Programs {
		reply.Device = gatewayName
	} else if address, err := tables.ParseAddress(r.Device); err == nil {
		reply.Device = address.String()
	}
	return reply
}

// Refuse returns the GERR.IND for r.
func (r Request) Refuse(code Code, format string, args ...any) Reply {
	reply := r.Confirm()
	reply.Code, reply.Error = code, fmt.Sprintf(format, args...)
	return reply
}

// Tally returns r with the outcome of a group set. Any failure makes it a GERR.IND.
func (r Reply) Tally(ok int, failed []Failure) Reply {
	r.OK, r.Failed = ok, failed
	if len(failed) > 0 {
		r.Code, r.Error = CodeGroupFailed, fmt.Sprintf("%d of %d endpoints failed", len(failed), ok+len(failed))
	}
	return r
}

// Err returns an [*Error] if r is a GERR.IND, and otherwise nil.
func (r Reply) Err() error {
	if r.Code == 0 {
		return nil
	}
	return &Error{r.Code, r.Error}
}

type replyJSON struct {
	Msg      string          `json:"msg"`
	ID       json.RawMessage `json:"id,omitempty"`
	Device   string          `json:"device,omitempty"`
	Endpoint *uint8          `json:"endpoint,omitempty"`
	Group    string          `json:"group,omitempty"`
	Attrs    tables.Attrs    `json:"attrs,omitzero"`
	OK       *int            `json:"ok,omitempty"`
	Failed   []Failure       `json:"failed,omitzero"`
	Omitted  int             `json:"failed_omitted,omitempty"`
	Code     Code            `json:"code,omitempty"`
	Error    string          `json:"error,omitempty"`
}

func isReplyMember(name string) bool {
	switch name {
	case "msg", "id", "device", "endpoint", "group", "attrs", "ok", "failed", "failed_omitted", "code", "error":
		return true
	}
	return false
}

// MarshalJSON implements [json.Marshaler].
func (r Reply) MarshalJSON() ([]byte, error) {
	j := replyJSON{Msg: "GSET.CNF", ID: r.ID, Device: r.Device, Group: r.Group, Attrs: r.Attrs, Code: r.Code, Error: r.Error}
	switch {
	case r.Code != 0:
		j.Msg = "GERR.IND"
	case r.Verb == Get:
		j.Msg = "GGET.CNF"
		if j.Attrs == nil && r.Document == nil {
			j.Attrs = tables.Attrs{}
		}
	}
	if r.Group != "" {
		n := min(len(r.Failed), maxFailed)
		j.OK, j.Failed, j.Omitted = &r.OK, append([]Failure{}, r.Failed[:n]...), len(r.Failed)-n
	} else if r.Device != "" {
		j.Endpoint = &r.Endpoint
	}
	text, err := json.Marshal(j)
	if err != nil || len(r.Document) == 0 {
		return text, err
	}
	extra, err := members(r.Document)
	if err != nil {
		return nil, fmt.Errorf("the reply's document: %w", err)
	}
	return extend(text, extra, isReplyMember), nil
}

// UnmarshalJSON reads a reply as a central server would. A GERR.IND does not tell its Verb.
func (r *Reply) UnmarshalJSON(data []byte) error {
	var j replyJSON
	j.Endpoint, j.OK = new(uint8), new(int)
	if err := json.Unmarshal(data, &j); err != nil {
		return err
	}
	*r = Reply{ID: j.ID, Device: j.Device, Group: j.Group, Attrs: j.Attrs, Failed: j.Failed, Code: j.Code, Error: j.Error}
	if j.Endpoint != nil && j.OK != nil {
		r.Endpoint, r.OK = *j.Endpoint, *j.OK
	}
	if j.Msg == "GSET.CNF" {
		r.Verb = Set
	}
	all, err := members(data)
	if document := extend([]byte("{}"), all, isReplyMember); len(document) > len("{}") {
		r.Document = document
	}
	return err
}
