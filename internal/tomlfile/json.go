package tomlfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"
)

// ReadJSON has read take a JSON object as if it were a file, so that one reader
// checks both. A null member counts as absent. The error is [Faults], whose
// keys are whole paths, such as "programs[0].group", and which have no lines.
func ReadJSON(data []byte, read func(root *Table)) error {
	w := &jsonWalker{decoder: json.NewDecoder(bytes.NewReader(data))}
	root := new(place)
	raw, err := w.value(root, "", 0)
	if err != nil {
		return Faults{{Key: w.paths[len(w.paths)-1], Message: err.Error()}}
	}
	if _, ok := raw.(map[string]any); !ok {
		return Faults{{Message: "expected a JSON object"}}
	}
	f := new(File)
	f.root = Value{file: f, raw: raw, at: root}.Table()
	read(f.root)
	faults, found := errors.AsType[Faults](f.Err())
	if !found {
		return nil
	}
	for i, fault := range faults {
		path := w.paths[fault.Line]
		// A missing key has the place of its table.
		if depth := strings.Count(fault.Key, "."); path == "" || depth > strings.Count(path, ".") {
			path = join(path, fault.Key[strings.LastIndex(fault.Key, ".")+1:])
		}
		faults[i] = Fault{Key: path, Message: fault.Message}
	}
	return faults
}

// A jsonWalker builds values and their places. A place's line is its index in paths.
type jsonWalker struct {
	decoder *json.Decoder
	paths   []string
}

func (w *jsonWalker) value(at *place, path string, depth int) (any, error) {
	at.line, w.paths = len(w.paths), append(w.paths, path)
	token, err := w.decoder.Token()
	switch {
	case err != nil:
		return nil, fmt.Errorf("not valid JSON: %w", err)
	case depth > maxDepth:
		return nil, errors.New("nested too deeply")
	case token == json.Delim('{'):
		return w.object(at, path, depth)
	case token == json.Delim('['):
		return w.list(at, path, depth)
	}
	if n, ok := token.(float64); ok && n == math.Trunc(n) && math.Abs(n) < 1<<53 {
		return int64(n), nil
	}
	return token, nil
}

func (w *jsonWalker) object(at *place, path string, depth int) (any, error) {
	members := map[string]any{}
	for w.decoder.More() {
		token, err := w.decoder.Token()
		if err != nil {
			return nil, fmt.Errorf("not valid JSON: %w", err)
		}
		name, _ := token.(string)
		twice := at.keys[name] != nil
		value, err := w.value(at.key(name, 0), join(path, name), depth+1)
		switch {
		case err != nil:
			return nil, err
		case twice:
			w.paths = append(w.paths, join(path, name))
			return nil, errors.New("occurs twice")
		case value != nil:
			members[name] = value
		}
	}
	_, err := w.decoder.Token()
	return members, err
}

func (w *jsonWalker) list(at *place, path string, depth int) (any, error) {
	items := []any{}
	for w.decoder.More() {
		item, err := w.value(at.addItem(0), fmt.Sprintf("%s[%d]", path, len(items)), depth+1)
		if err != nil {
			return nil, err
		}
		if item == nil {
			return nil, errors.New("expected a value, found null")
		}
		items = append(items, item)
	}
	_, err := w.decoder.Token()
	return items, err
}
