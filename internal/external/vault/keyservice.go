package vault

import (
	"context"
	"errors"
	"fmt"
	"strings"
)

// A wrapper makes one attempt at each operation of a key service.
type wrapper interface {
	wrap(ctx context.Context, key []byte) (string, error)
	unwrap(ctx context.Context, wrapped string) ([]byte, error)
}

// KeyService encrypts a small key under one that never leaves the service. It
// is safe for concurrent use, and fails as a [Vault] does.
type KeyService struct {
	wrapper wrapper
	caller  *caller
}

// OpenKeyService checks the settings. It does not connect.
func OpenKeyService(s KeyServiceSettings) (*KeyService, error) {
	wrapper, err := openWrapper(s)
	if err != nil {
		return nil, fmt.Errorf("key service: %w", err)
	}
	return &KeyService{wrapper: wrapper, caller: newCaller("key service "+s.Type, s.connection())}, nil
}

func openWrapper(s KeyServiceSettings) (wrapper, error) {
	open, known := map[string]func(s Settings, key string) (wrapper, error){
		"transit": openTransit,
		"azure":   openAzureKey,
		"aws":     openKMS,
	}[s.Type]
	switch {
	case !known:
		return nil, errors.New("type must be transit, azure or aws")
	case s.Key == "":
		return nil, errors.New("key is required")
	}
	if err := refuseForeign(s, s.Type); err != nil {
		return nil, err
	}
	if err := s.connection().checkConnection(); err != nil {
		return nil, err
	}
	return open(s.connection(), s.Key)
}

// Wrap returns one word of printable ASCII without a comma. It still unwraps
// after the service has rotated its own key.
func (k *KeyService) Wrap(ctx context.Context, key []byte) (string, error) {
	var wrapped string
	err := k.caller.call(ctx, "wrap", func(ctx context.Context) (err error) {
		if wrapped, err = k.wrapper.wrap(ctx, key); err == nil && !isWord(wrapped) {
			return unreadable()
		}
		return err
	})
	if err != nil {
		return "", err
	}
	return wrapped, nil
}

// Unwrap returns the key that Wrap was given.
func (k *KeyService) Unwrap(ctx context.Context, wrapped string) ([]byte, error) {
	var key []byte
	err := k.caller.call(ctx, "unwrap", func(ctx context.Context) (err error) {
		if key, err = k.wrapper.unwrap(ctx, wrapped); err == nil && len(key) == 0 {
			return unreadable()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return key, nil
}

func isWord(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' || r == ',' })
}
