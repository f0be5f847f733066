package springapi

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

// properties are scalars under the names by which Spring binds them.
type properties map[string]any

// add flattens a key's value. It replaces the properties that have the same names.
func (p properties) add(key string, value []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(value))
	decoder.UseNumber()
	var decoded any
	if err := decoder.Decode(&decoded); err != nil {
		return err
	}
	// A name is repeated for all that is below it, so a small value can expand a lot.
	room := 64*len(value) + syntax.MaxBody/16
	p.put(key, decoded, &room)
	if room < 0 {
		return api.Errorf(api.CodeTooLarge,
			"the names of the properties in %s are over the limit of 256 KiB plus 64 times the value's size", key)
	}
	return nil
}

func (p properties) put(name string, value any, room *int) {
	*room -= len(name)
	if *room < 0 {
		return
	}
	switch value := value.(type) {
	case map[string]any:
		for _, field := range slices.Sorted(maps.Keys(value)) {
			if strings.HasPrefix(field, "[") {
				p.put(name+field, value[field], room)
			} else {
				p.put(name+"."+field, value[field], room)
			}
		}
	case []any:
		if len(value) == 0 {
			p[name] = ""
		}
		for i, element := range value {
			p.put(name+"["+strconv.Itoa(i)+"]", element, room)
		}
	case json.Number:
		// A client would round any other number through a double. Spring binds text to a number.
		if _, err := strconv.ParseInt(value.String(), 10, 54); err == nil {
			p[name] = value
		} else {
			p[name] = value.String()
		}
	case nil:
		p[name] = ""
	default:
		p[name] = value
	}
}
