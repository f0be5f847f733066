package client

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/url"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/keywell-project/keywell/api"
)

// value is one key's value, or a part of one. It is immutable.
type value struct {
	key  string // the whole name, for errors
	json string
	// text is the content of a string, or else the JSON. Conversions start from
	// it, so that "8080" from a .env file is as good as 8080.
	text     string
	secret   bool
	withheld bool // the token may not read it; json and text are empty
}

func newValue(key string, raw json.RawMessage, secret bool) *value {
	v := &value{key: key, json: string(raw), secret: secret}
	if !strings.HasPrefix(v.json, `"`) || json.Unmarshal(raw, &v.text) != nil {
		v.text = v.json
	}
	return v
}

func textValue(key, text string, secret bool) *value {
	quoted, _ := json.Marshal(text) // a string always encodes
	return &value{key: key, json: string(quoted), text: text, secret: secret}
}

func (v *value) String() string {
	switch {
	case v.withheld:
		return "<withheld>"
	case v.secret:
		return redacted
	}
	return v.json
}

func (v *value) null() bool { return v.json == "null" }

func (v *value) scalar() bool { return !v.null() && strings.IndexAny(v.json, "[{") != 0 }

func (v *value) denied() error {
	return api.Errorf(api.CodeDenied, "the key %s refers to a secret that this token may not read", v.key)
}

// mismatch leaves out the cause for a secret, as parsers quote their input.
func (v *value) mismatch(want any, cause error) error {
	if cause == nil || v.secret {
		return api.Errorf(api.CodeInvalid, "the key %s is not a valid %s", v.key, want)
	}
	if number, ok := errors.AsType[*strconv.NumError](cause); ok {
		cause = fmt.Errorf("%q: %w", number.Num, number.Err)
	}
	return api.Errorf(api.CodeInvalid, "the key %s is not a valid %s: %v", v.key, want, cause)
}

// decode stores v in target, and shares no memory with what target held.
func (v *value) decode(target reflect.Value) error {
	t := target.Type()
	switch {
	case v.withheld:
		return v.denied()
	case t.Kind() == reflect.Pointer:
		target.SetZero()
		if v.null() {
			return nil
		}
		target.Set(reflect.New(t.Elem()))
		return v.decode(target.Elem())
	case isGroup(t):
		members, err := v.members()
		if err != nil {
			return err
		}
		return members.decodeGroup(v.key+".", target)
	}
	target.SetZero()
	if t.Kind() == reflect.Slice && t.Elem().Kind() != reflect.Uint8 && !parsesItself(t) {
		return v.decodeList(target)
	}
	if err := v.parse(target); err != nil {
		return v.mismatch(t, err)
	}
	return nil
}

// members returns the members of a JSON object, or of a string that holds one.
func (v *value) members() (section, error) {
	if v.withheld {
		return nil, v.denied()
	}
	var object map[string]json.RawMessage
	if json.Unmarshal([]byte(v.text), &object) != nil {
		return nil, v.mismatch("JSON object", nil)
	}
	members := make(section, len(object))
	for name, raw := range object {
		members[name] = newValue(v.key+"."+name, raw, v.secret)
	}
	return members, nil
}

// decodeList takes a JSON list, a string that holds one, or text with commas.
func (v *value) decodeList(target reflect.Value) error {
	var elements []*value
	next := func() string { return fmt.Sprintf("%s[%d]", v.key, len(elements)) }
	var list []json.RawMessage
	switch {
	case json.Unmarshal([]byte(v.text), &list) == nil:
		for _, raw := range list {
			elements = append(elements, newValue(next(), raw, v.secret))
		}
	case !v.scalar():
		return v.mismatch("list", nil)
	case v.text != "":
		for text := range strings.SplitSeq(v.text, ",") {
			elements = append(elements, textValue(next(), strings.TrimSpace(text), v.secret))
		}
	}
	target.Set(reflect.MakeSlice(target.Type(), len(elements), len(elements)))
	for i, element := range elements {
		if err := element.decode(target.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

// parsesItself reports whether a type's own parser outranks its kind.
func parsesItself(t reflect.Type) bool {
	pointer := reflect.PointerTo(t)
	return t == reflect.TypeFor[url.URL]() ||
		pointer.Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) ||
		pointer.Implements(reflect.TypeFor[json.Unmarshaler]())
}

// parse fills a target that is neither a group nor a list. Its error may quote v.
func (v *value) parse(target reflect.Value) (err error) {
	pointer := target.Addr().Interface()
	if p, ok := pointer.(encoding.TextUnmarshaler); ok && v.scalar() {
		return p.UnmarshalText([]byte(v.text))
	}
	switch p := pointer.(type) {
	case json.Unmarshaler:
		return p.UnmarshalJSON([]byte(v.json))
	case *any:
		decoder := json.NewDecoder(strings.NewReader(v.json))
		decoder.UseNumber()
		return decoder.Decode(p)
	}
	if !v.scalar() {
		return errors.New("it is an object, a list or null")
	}
	switch p := pointer.(type) {
	case *time.Duration:
		*p, err = time.ParseDuration(v.text)
		return err
	case *url.URL:
		return p.UnmarshalBinary([]byte(v.text))
	case *json.Number:
		return json.Unmarshal([]byte(v.json), p)
	}
	return parseKind(v.text, target)
}

func parseKind(text string, target reflect.Value) error {
	switch kind := target.Kind(); {
	case kind == reflect.String:
		target.SetString(text)
	case kind == reflect.Slice:
		target.SetBytes([]byte(text))
	case kind == reflect.Bool:
		b, err := strconv.ParseBool(text)
		target.SetBool(b)
		return err
	case target.CanInt():
		n, err := strconv.ParseInt(text, 10, target.Type().Bits())
		target.SetInt(n)
		return err
	case target.CanUint():
		n, err := strconv.ParseUint(text, 10, target.Type().Bits())
		target.SetUint(n)
		return err
	case target.CanFloat():
		f, err := strconv.ParseFloat(text, target.Type().Bits())
		if err == nil && (math.IsNaN(f) || math.IsInf(f, 0)) {
			return errors.New("it is not a finite number")
		}
		target.SetFloat(f)
		return err
	default:
		return errors.New("no value converts to that type")
	}
	return nil
}
