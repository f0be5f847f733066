package client

import (
	"cmp"
	"reflect"
	"strings"
	"unicode/utf8"

	"github.com/keywell-project/keywell/api"
)

// checkUTF8 refuses a request with a string that encoding/json would silently
// alter. Raw JSON is sent as it is, for the server to check.
func checkUTF8(name string, v reflect.Value) error {
	switch v.Kind() {
	case reflect.String:
		if !utf8.ValidString(v.String()) {
			return api.Errorf(api.CodeInvalid, "%s is not valid UTF-8", name)
		}
	case reflect.Pointer, reflect.Interface:
		return checkUTF8(name, v.Elem())
	case reflect.Slice:
		if v.Type().Elem().Kind() == reflect.Uint8 {
			return nil
		}
		for _, element := range v.Seq2() {
			if err := checkUTF8(name, element); err != nil {
				return err
			}
		}
	case reflect.Map:
		for key, element := range v.Seq2() {
			if err := checkUTF8(name, key); err != nil {
				return err
			}
			if err := checkUTF8(key.String(), element); err != nil {
				return err
			}
		}
	case reflect.Struct:
		for i := range v.NumField() {
			// Looking at a field's tag costs more than checking it.
			if checkUTF8(name, v.Field(i)) != nil {
				tag, _, _ := strings.Cut(v.Type().Field(i).Tag.Get("json"), ",")
				return checkUTF8(cmp.Or(tag, name), v.Field(i))
			}
		}
	}
	return nil
}
