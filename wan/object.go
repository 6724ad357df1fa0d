package wan

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// maxMembers bounds a JSON object, and a list of attribute names.
const maxMembers = 256

type member struct {
	name  string
	value json.RawMessage
}

// members splits a JSON object. Unlike [json.Unmarshal] it refuses a name that
// occurs twice, and along with an error it returns the members before the fault.
func members(object []byte) (list []member, err error) {
	d := json.NewDecoder(bytes.NewReader(object))
	if open, err := d.Token(); err != nil || open != json.Delim('{') {
		return nil, errors.New("expected a JSON object")
	}
	seen := map[string]bool{}
	for d.More() {
		var m member
		token, err := d.Token()
		if err == nil {
			m.name, _ = token.(string)
			err = d.Decode(&m.value)
		}
		switch {
		case err != nil:
			return list, fmt.Errorf("not valid JSON: %w", err)
		case seen[m.name]:
			return list, fmt.Errorf("%.40q occurs twice", m.name)
		case len(list) == maxMembers:
			return list, fmt.Errorf("more than %d members", maxMembers)
		}
		seen[m.name] = true
		list = append(list, m)
	}
	if _, err := d.Token(); err != nil {
		return list, errors.New("not valid JSON: the object is not closed")
	}
	if _, err := d.Token(); !errors.Is(err, io.EOF) {
		return list, errors.New("not valid JSON: something follows the object")
	}
	return list, nil
}

// extend adds to a compact JSON object the members that skip lets through.
func extend(object []byte, list []member, skip func(name string) bool) []byte {
	object = object[:len(object)-1]
	for _, m := range list {
		if skip(m.name) {
			continue
		}
		if len(object) > 1 {
			object = append(object, ',')
		}
		name, _ := json.Marshal(m.name) // a string cannot fail
		object = fmt.Appendf(object, "%s:%s", name, m.value)
	}
	return append(object, '}')
}
