package wan

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"lampgate/tables"
)

// MaxRequest bounds a request's payload, in bytes.
const MaxRequest = 64 << 10

const (
	maxID       = 256 // bytes of JSON
	maxName     = 128 // of a device, a group or an attribute
	maxOverride = 366 * 24 * time.Hour
)

// ParseRequest reads a request from its topic, without the gateway's prefix,
// and its payload. Nothing is guessed: an unknown or repeated member is a
// fault. With an error, which is an [*Error], the Request holds only what a
// refusal can repeat.
func ParseRequest(topic string, payload []byte) (Request, error) {
	var r Request
	topicErr := r.parseTopic(topic)

	var list []member
	var syntaxErr error
	// Windows tools put a byte order mark before UTF-8.
	text := bytes.TrimSpace(bytes.TrimPrefix(payload[:min(len(payload), MaxRequest)], []byte("\uFEFF")))
	if len(text) > 0 {
		list, syntaxErr = members(text)
	}
	idErr := r.parseID(list)

	switch err := cmp.Or(topicErr, syntaxErr, idErr); {
	case len(payload) > MaxRequest:
		return r, &Error{CodeTooLarge, fmt.Sprintf("the request is over %d KiB", MaxRequest>>10)}
	case !utf8.Valid(payload):
		return r, &Error{CodeMalformed, "the request is not UTF-8"}
	case err != nil:
		return r, &Error{CodeMalformed, err.Error()}
	}
	whole := r
	if err := whole.parseBody(list); err != nil {
		return r, &Error{CodeMalformed, err.Error()}
	}
	for name := range whole.Attrs {
		if whole.Group != "" && isClear(name) {
			return r, &Error{CodeBadValue, "a group does not take CLR: clear each endpoint by itself"}
		}
	}
	return whole, nil
}

func (r *Request) parseTopic(topic string) error {
	levels := strings.SplitN(topic, "/", 4)
	if levels[0] == "set" {
		r.Verb = Set
	}
	unfit := func(s string) bool { return s == "" || len(s) > maxName || !utf8.ValidString(s) }
	if len(levels) != 3 || levels[0] != r.Verb.String() || slices.ContainsFunc(levels, unfit) {
		return fmt.Errorf("topic %.80q: expected get/<device>/<endpoint>, set/<device>/<endpoint> or set/group/<name>", topic)
	}
	switch target, part := levels[1], levels[2]; target {
	case "group":
		if r.Group = part; r.Verb != Set {
			return errors.New("a group can be set but not read: get each endpoint")
		}
	case gatewayName:
		if r.Programs = part == "programs"; !r.Programs {
			return fmt.Errorf("the gateway has no %q: expected programs", part)
		}
	default:
		n, err := strconv.ParseUint(part, 10, 8)
		if err != nil {
			return fmt.Errorf("endpoint %q: expected a number from 0 to 255", part)
		}
		r.Device, r.Endpoint = target, uint8(n)
	}
	return nil
}

func (r *Request) parseID(list []member) error {
	for _, m := range list {
		if m.name != "id" || isNull(m.value) {
			continue
		}
		if len(m.value) > maxID || !utf8.Valid(m.value) || !strings.ContainsRune(`"-0123456789`, rune(m.value[0])) {
			return fmt.Errorf(`"id": expected a string or a number of at most %d bytes`, maxID)
		}
		if string(m.value) != `""` {
			r.ID = m.value
		}
	}
	return nil
}

// isNull lets a member be absent in the way of servers that write every field.
func isNull(value json.RawMessage) bool { return string(value) == "null" }

func isEnvelope(name string) bool { return name == "id" || name == "msg" || name == "expires" }

func (r *Request) parseBody(list []member) error {
	document := r.Programs && r.Verb == Set
	for _, m := range list {
		if document && !isEnvelope(m.name) {
			continue
		}
		if err := r.parseMember(m); err != nil {
			return fmt.Errorf("%.40q: %w", m.name, err)
		}
	}
	switch {
	case document:
		if r.Document = extend([]byte("{}"), list, isEnvelope); len(r.Document) == len("{}") {
			return errors.New(`nothing to set: expected "groups" or "programs"`)
		}
	case r.Resume && (len(r.Attrs) > 0 || r.For != 0):
		return errors.New(`"resume" ends an override, and so takes no "attrs" or "for"`)
	case r.Verb == Set && !r.Resume && len(r.Attrs) == 0:
		return errors.New(`nothing to set: expected a payload like {"attrs":{"LEVEL":60}}`)
	}
	return nil
}

func (r *Request) parseMember(m member) error {
	known := []string{"id", "expires"}
	if r.Verb == Set {
		known = append(known, "attrs", "for", "resume")
	} else if !r.Programs {
		known = append(known, "attrs")
	}
	if m.name != "msg" && !slices.Contains(known, m.name) {
		return fmt.Errorf("unknown member: expected one of %s", strings.Join(known, ", "))
	}
	if isNull(m.value) {
		return nil
	}
	var text string
	_ = json.Unmarshal(m.value, &text) // what is not a string fails below, as ""

	var err error
	switch m.name {
	case "msg":
		if want := "G" + strings.ToUpper(r.Verb.String()) + ".REQ"; text != want {
			return fmt.Errorf("expected %q on this topic", want)
		}
	case "expires":
		if r.Expires, err = time.Parse(time.RFC3339, text); err != nil {
			return errors.New(`expected a time with its offset, like "2026-06-21T18:30:00+08:00"`)
		}
		if r.Expires.IsZero() { // long past, which is not the same as never
			r.Expires = r.Expires.Add(1)
		}
	case "for":
		if r.For, err = time.ParseDuration(text); err != nil || r.For < time.Second || r.For > maxOverride {
			return errors.New(`expected a duration from a second to a year, like "2h" or "90m"`)
		}
	case "resume":
		if json.Unmarshal(m.value, &r.Resume) != nil {
			return errors.New("expected true")
		}
	case "attrs":
		if r.Verb == Get {
			return r.parseNames(m.value)
		}
		return r.parseAttrs(m.value)
	}
	return nil
}

func (r *Request) parseNames(value json.RawMessage) error {
	var names []string
	if json.Unmarshal(value, &names) != nil || len(names) > maxMembers {
		return fmt.Errorf(`expected a list of up to %d names, like ["LEVEL"]`, maxMembers)
	}
	for _, written := range names {
		name, err := attrName(written)
		if err != nil {
			return err
		}
		if !slices.Contains(r.Names, name) {
			r.Names = append(r.Names, name)
		}
	}
	return nil
}

func (r *Request) parseAttrs(value json.RawMessage) error {
	list, err := members(value)
	if err != nil {
		return err
	}
	r.Attrs = make(tables.Attrs, len(list))
	for _, m := range list {
		name, err := attrName(m.name)
		if err != nil {
			return err
		}
		if _, twice := r.Attrs[name]; twice {
			return fmt.Errorf("%q occurs twice", name)
		}
		var v tables.Value
		if err := v.UnmarshalJSON(m.value); err != nil {
			return fmt.Errorf("%q: %w", name, err)
		}
		r.Attrs[name] = v
	}
	return nil
}

func attrName(written string) (string, error) {
	if written == "" || len(written) > maxName {
		return "", fmt.Errorf("expected names of 1 to %d bytes", maxName)
	}
	return strings.ToUpper(written), nil
}
