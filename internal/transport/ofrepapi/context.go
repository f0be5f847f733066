package ofrepapi

import (
	"bytes"
	"encoding/json"
	"strings"

	"github.com/keywell-project/keywell/api"
)

var errUnparsed error = api.Errorf(api.CodeMalformed, `the body must be a JSON object such as {"context": {"service": "billing"}}`)

// parseQuery reads the selectors in a request's evaluation context. It ignores other
// attributes, which a program may set for its hooks or for other providers.
func parseQuery(body []byte) (q api.Query, err error) {
	if len(bytes.TrimSpace(body)) == 0 {
		return q, nil
	}
	var request, attributes map[string]json.RawMessage
	if json.Unmarshal(body, &request) != nil {
		return q, errUnparsed
	}
	if given := request["context"]; given != nil && json.Unmarshal(given, &attributes) != nil {
		return q, api.Errorf(api.CodeInvalid, "context must be an object")
	}
	for _, selector := range []struct {
		name  string
		field *string
	}{
		{"env", &q.Env},
		{"edition", &q.Edition}, {"editionId", &q.Edition},
		{"tenant", &q.Tenant}, {"tenantId", &q.Tenant},
		{"service", &q.Service}, {"serviceId", &q.Service},
		{"instance", &q.Instance}, {"instanceId", &q.Instance},
	} {
		var name string
		if given := attributes[selector.name]; given != nil && json.Unmarshal(given, &name) != nil {
			return q, api.Errorf(api.CodeInvalid, "the context's %s must be a string", selector.name)
		}
		if *selector.field == "" {
			*selector.field = name
		} else if name != "" && name != *selector.field {
			return q, api.Errorf(api.CodeInvalid, "the context's %s and %s differ: give one",
				strings.TrimSuffix(selector.name, "Id"), selector.name)
		}
	}
	q.Tags, err = parseTags(attributes["tags"])
	return q, err
}

// parseTags also takes one string with commas, since not every SDK's context holds lists.
func parseTags(given json.RawMessage) (tags []string, err error) {
	if given == nil || json.Unmarshal(given, &tags) == nil {
		return tags, nil
	}
	var joined string
	if json.Unmarshal(given, &joined) != nil {
		return nil, api.Errorf(api.CodeInvalid, "the context's tags must be a list of strings, or one string with commas")
	}
	if joined == "" {
		return nil, nil
	}
	return strings.Split(joined, ","), nil
}
