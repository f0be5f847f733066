package server

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/external/vault"
)

// wrappedPrefix starts a root key that only the key service can open.
const wrappedPrefix = "wrapped:"

// NewRootKey returns a new root key, wrapped if the file names a key service.
func (f File) NewRootKey(ctx context.Context) (string, error) {
	text := seal.NewRootText()
	if f.RootKeyService.Type == "" {
		return text, nil
	}
	service, err := vault.OpenKeyService(f.RootKeyService)
	if err != nil {
		return "", fmt.Errorf("rootKeyService: %w", err)
	}
	material, _ := base64.StdEncoding.DecodeString(text)
	wrapped, err := service.Wrap(ctx, material)
	return wrappedPrefix + wrapped, err
}

// openRoot reads the root keys. It reads their file again when one is wanted
// that it lacks, and asks the key service only once for each.
func (s Settings) openRoot(ctx context.Context) (*seal.Root, error) {
	unwrapped := map[string]string{}
	plain := func(ctx context.Context, text string) (_ string, err error) {
		words := seal.RootWords(text)
		for i, word := range words {
			wrapped, is := strings.CutPrefix(word, wrappedPrefix)
			if is && unwrapped[word] == "" {
				if unwrapped[word], err = s.unwrap(ctx, wrapped); err != nil {
					return "", err
				}
			}
			if is {
				words[i] = unwrapped[word]
			}
		}
		return strings.Join(words, ","), nil
	}
	text, err := plain(ctx, s.RootKey)
	if err != nil {
		return nil, err
	}
	root, err := seal.ParseRoot(text)
	if err == nil && s.RootKeyFile != "" {
		root.Source = func() (string, error) {
			text, err := os.ReadFile(s.RootKeyFile)
			if err != nil {
				return "", err
			}
			return plain(context.Background(), string(text))
		}
	}
	return root, err
}

func (f File) unwrap(ctx context.Context, wrapped string) (string, error) {
	if f.RootKeyService.Type == "" {
		return "", errors.New("the root key is wrapped, so --config must name a settings file with its rootKeyService")
	}
	service, err := vault.OpenKeyService(f.RootKeyService)
	if err != nil {
		return "", fmt.Errorf("rootKeyService: %w", err)
	}
	material, err := service.Unwrap(ctx, wrapped)
	if err != nil {
		return "", fmt.Errorf("unwrapping the root key: %w", err)
	}
	return base64.StdEncoding.EncodeToString(material), nil
}
