package config

import (
	"bytes"
	"cmp"
	"fmt"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/service/secret"
)

// checkItems validates the items of a request and fills in their types.
func checkItems(given []api.Item) (items, error) {
	if len(given) > syntax.MaxItems {
		return nil, tooManyItems()
	}
	list := make(items, len(given))
	for i, it := range given {
		if err := syntax.Key(fmt.Sprintf("items[%d].key", i), it.Key); err != nil {
			return nil, err
		}
		if err := checkItem(&it); err != nil {
			return nil, api.Errorf(api.CodeOf(err), "items[%d] (%s): %v", i, it.Key, err)
		}
		list[i].Item = it
	}
	list.sort()
	for i := 1; i < len(list); i++ {
		if list[i].Key == list[i-1].Key {
			return nil, api.Errorf(api.CodeInvalid, "items has the key %s twice", list[i].Key)
		}
	}
	return list, nil
}

func tooManyItems() error {
	return api.Errorf(api.CodeInvalid, "items is over the limit of %d in one bundle", syntax.MaxItems)
}

func checkItem(it *api.Item) (err error) {
	if it.Masked {
		return api.Errorf(api.CodeInvalid, "the item is masked, so its value is not the real one")
	}
	if err := cmp.Or(syntax.OptionalName("schemaRef", it.SchemaRef), checkTTL(it)); err != nil {
		return err
	}
	if it.Value, err = limitedJSON("value", it.Value); err != nil {
		return err
	}
	if len(it.Metadata) == 0 || string(it.Metadata) == "null" {
		it.Metadata = nil
	} else if it.Metadata, err = limitedJSON("metadata", it.Metadata); err != nil {
		return err
	} else if it.Metadata[0] != '{' {
		return api.Errorf(api.CodeInvalid, "metadata must be a JSON object")
	}

	inferred := inferType(it.Value)
	if it.Type == "" {
		it.Type = inferred
	}
	if err := checkType(it.Type, inferred, it.Value); err != nil || it.Type != api.TypeReference {
		return err
	}
	_, err = syntax.ParseReference(text(it.Value))
	return err
}

func limitedJSON(field string, value []byte) ([]byte, error) {
	value, err := syntax.JSON(field, value)
	if len(value) > syntax.MaxValue {
		return nil, api.Errorf(api.CodeInvalid, "%s is over the limit of 16 KiB", field)
	}
	return value, err
}

func inferType(value []byte) api.ItemType {
	switch jsontext.Value(value).Kind() {
	case '"':
		if bytes.HasPrefix(value[1:], []byte(syntax.ReferencePrefix)) {
			return api.TypeReference
		}
		return api.TypeString
	case 't', 'f':
		return api.TypeBool
	case '0':
		if bytes.ContainsAny(value, ".eE") {
			return api.TypeFloat
		}
		return api.TypeInt
	default:
		return api.TypeJSON
	}
}

func checkType(declared, inferred api.ItemType, value []byte) error {
	fits := declared == inferred
	switch declared {
	case api.TypeString, api.TypeInt, api.TypeBool, api.TypeReference:
	case api.TypeFloat:
		fits = fits || inferred == api.TypeInt
	case api.TypeJSON:
		// A client knows a reference by its text alone.
		fits = inferred != api.TypeReference
	case api.TypeURI:
		uri, err := url.Parse(text(value))
		fits = inferred == api.TypeString && err == nil && uri.Scheme != "" && !strings.Contains(text(value), " ")
	default:
		return api.Errorf(api.CodeInvalid, "type must be string, int, float, bool, json, uri or kvref")
	}
	if !fits {
		return api.Errorf(api.CodeInvalid, "type is %s, but the value is of type %s", declared, inferred)
	}
	return nil
}

// text returns the content of a JSON string, and "" for any other value.
func text(value []byte) string {
	content, err := jsontext.AppendUnquote(nil, value)
	if err != nil {
		return ""
	}
	return string(content)
}

// mayChange checks each key that a write changes, whatever kind of write it is.
func (e *edit) mayChange(c *access.Caller, secrets *secret.Service, changes []api.Change) error {
	for _, change := range changes {
		if !e.keys.Has(change.Key) {
			if !e.named[change.Key] {
				return api.Errorf(api.CodeDenied, "the write changes a key that is outside the caller's keyPrefixes")
			}
			return api.Errorf(api.CodeDenied, "the write changes %s, which is outside the caller's keyPrefixes", change.Key)
		}
		for _, it := range e.brings(change) {
			if it != nil && it.Type == api.TypeReference {
				if err := mayRefer(c, secrets, e.scope, it); err != nil {
					return api.Errorf(api.CodeOf(err), "%s: %v", change.Key, err)
				}
			}
		}
	}
	return nil
}

// brings returns the items of a change whose references the caller answers for.
// Those of a draft, or that an expiry brings back, were their writer's to check.
func (e *edit) brings(change api.Change) []*api.Item {
	switch {
	case change.After == nil || e.event == changelog.ConfigPublished || e.event == changelog.ConfigExpired:
		return nil
	case e.event == changelog.ConfigRolledBack:
		return []*api.Item{change.After, change.After.RevertsTo}
	}
	return []*api.Item{change.After}
}

func mayRefer(c *access.Caller, secrets *secret.Service, scope syntax.Scope, it *api.Item) error {
	ref, err := syntax.ParseReference(text(it.Value))
	switch {
	case err != nil:
		return err
	case secrets.IsVault(ref.Vault):
		if ref.Path, err = secrets.MayRefer(cmp.Or(scope.Tenant, syntax.DefaultTenant), ref); err != nil {
			return err
		}
		ref.Vault = syntax.Self
	case ref.Tag != "":
		return api.Errorf(api.CodeInvalid, "the reference's version must be a number from 1, and @ in a path is written %%40")
	case ref.Vault == syntax.Self:
	case scope.Tenant != "" && ref.Vault != scope.Tenant:
		return api.Errorf(api.CodeInvalid, "a tenant's bundle may refer only to its own secrets: use kvref://self/")
	case scope.Tenant == "" && ref.Vault != syntax.DefaultTenant:
		return api.Errorf(api.CodeInvalid, "every tenant sees a shared bundle, so it may refer only to kvref://self/ or kvref://default/")
	}
	// In a shared bundle, self is every tenant.
	return c.NeedUse(ref.Tenant(scope.Tenant), ref.Path)
}
