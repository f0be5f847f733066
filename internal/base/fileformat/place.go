package fileformat

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

// Bundle is what a file has for one scope.
type Bundle struct {
	Scope syntax.Scope
	// Items are in key order, and never nil.
	Items []api.Item
}

// Place gives each document of an import its scope, plus env=PROFILE for a
// profile. Where that is the import's own scope, the profile's values win, as
// they would from a scope of their own. It fails for a profile that is not the
// scope's env.
func Place(scope syntax.Scope, documents []Document) ([]Bundle, error) {
	var envs []string
	values := map[string]map[string]json.RawMessage{}
	for _, document := range documents {
		env := cmp.Or(document.Profile, scope.Env)
		if scope.Env != "" && env != scope.Env {
			return nil, api.Errorf(api.CodeInvalid,
				"a document is for the profile %s, which means env=%[1]s, but the scope has env=%s", env, scope.Env)
		}
		if values[env] == nil {
			envs, values[env] = append(envs, env), map[string]json.RawMessage{}
		}
		maps.Copy(values[env], document.Values)
	}
	bundles := make([]Bundle, len(envs))
	for i, env := range envs {
		scope.Env = env
		bundles[i] = Bundle{scope, []api.Item{}}
		for _, key := range slices.Sorted(maps.Keys(values[env])) {
			bundles[i].Items = append(bundles[i].Items, api.Item{Key: key, Value: values[env][key]})
		}
	}
	return bundles, nil
}

// WriteItems is [Write] for a bundle's items. It refuses a masked one, whose
// stand-in an import would take for the value.
func WriteItems(format Format, items []api.Item) ([]byte, error) {
	values := make(map[string]json.RawMessage, len(items))
	for _, it := range items {
		if it.Masked {
			return nil, api.Errorf(api.CodeInvalid, "a rule masks the value of %s in this version, so a file cannot hold it", it.Key)
		}
		values[it.Key] = it.Value
	}
	return Write(format, values)
}
