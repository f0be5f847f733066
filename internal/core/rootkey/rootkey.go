// Package rootkey makes and opens the root key in the form that an operator keeps
// it in: plain, or wrapped by a key service.
package rootkey

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/external/vault"
)

// wrappedPrefix starts a root key that only the key service can open.
const wrappedPrefix = "wrapped:"

// New returns a new root key, wrapped if the settings name a key service.
func New(ctx context.Context, settings vault.KeyServiceSettings) (string, error) {
	text := seal.NewRootText()
	if settings.Type == "" {
		return text, nil
	}
	service, err := vault.OpenKeyService(settings)
	if err != nil {
		return "", fmt.Errorf("rootKeyService: %w", err)
	}
	material, _ := base64.StdEncoding.DecodeString(text)
	wrapped, err := service.Wrap(ctx, material)
	return wrappedPrefix + wrapped, err
}

// Settings say where the root keys are.
type Settings struct {
	// Text has one key, or around a rotation several.
	Text string
	// File, if set, is where Text came from.
	File string
	// Service opens the keys that are wrapped.
	Service vault.KeyServiceSettings
}

// Open reads the root keys. The result reads their file again when it lacks a key
// that is wanted, and asks the key service only once for each.
func Open(ctx context.Context, s Settings) (*seal.Root, error) {
	unwrapped := map[string]string{}
	plain := func(ctx context.Context, text string) (_ string, err error) {
		words := seal.RootWords(text)
		for i, word := range words {
			wrapped, isWrapped := strings.CutPrefix(word, wrappedPrefix)
			if !isWrapped {
				continue
			}
			if unwrapped[word] == "" {
				if unwrapped[word], err = unwrap(ctx, s.Service, wrapped); err != nil {
					return "", err
				}
			}
			words[i] = unwrapped[word]
		}
		return strings.Join(words, ","), nil
	}
	text, err := plain(ctx, s.Text)
	if err != nil {
		return nil, err
	}
	root, err := seal.ParseRoot(text)
	if err == nil && s.File != "" {
		root.Source = func() (string, error) {
			text, err := os.ReadFile(s.File)
			if err != nil {
				return "", err
			}
			return plain(context.Background(), string(text))
		}
	}
	return root, err
}

func unwrap(ctx context.Context, settings vault.KeyServiceSettings, wrapped string) (string, error) {
	if settings.Type == "" {
		return "", errors.New("the root key is wrapped, so --config must name a settings file with its rootKeyService")
	}
	service, err := vault.OpenKeyService(settings)
	if err != nil {
		return "", fmt.Errorf("rootKeyService: %w", err)
	}
	material, err := service.Unwrap(ctx, wrapped)
	if err != nil {
		return "", fmt.Errorf("unwrapping the root key: %w", err)
	}
	return base64.StdEncoding.EncodeToString(material), nil
}

// Check fails if the database has data that root does not open. It writes nothing.
func Check(ctx context.Context, db *store.DB, root *seal.Root) error {
	if migrated, err := db.HasSchema(ctx); err != nil || !migrated {
		return err
	}
	keys, err := db.Keys(ctx, seal.OwnerShared)
	if err != nil || len(keys) == 0 {
		return err
	}
	if _, err = root.Unwrap(keys...); errors.Is(err, seal.ErrWrongRoot) {
		return fmt.Errorf("%w: set KEYWELL_ROOT_KEY to the key that it was made with", err)
	}
	return err
}
