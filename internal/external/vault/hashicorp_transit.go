package vault

import (
	"context"
	"errors"
	"net/http"
	"regexp"
)

var transitKeyName = regexp.MustCompile(`^\w([\w.-]*\w)?$`)

// transit is a key of a transit engine. Its ciphertexts name the key's version.
type transit struct {
	*hashicorp
	key string
}

func openTransit(s Settings, key string) (wrapper, error) {
	if !transitKeyName.MatchString(key) {
		return nil, errors.New("key must be letters, digits and _, with - and . between them")
	}
	engine, err := openHashicorp(s, "transit")
	if err != nil {
		return nil, err
	}
	return transit{engine, key}, nil
}

func (t transit) wrap(ctx context.Context, key []byte) (string, error) {
	var out struct{ Ciphertext string }
	err := t.send(ctx, http.MethodPost, t.mount+"/encrypt/"+t.key, map[string][]byte{"plaintext": key}, &out)
	return out.Ciphertext, err
}

func (t transit) unwrap(ctx context.Context, wrapped string) ([]byte, error) {
	var out struct{ Plaintext []byte }
	err := t.send(ctx, http.MethodPost, t.mount+"/decrypt/"+t.key, map[string]string{"ciphertext": wrapped}, &out)
	return out.Plaintext, err
}
