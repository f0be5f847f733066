package client

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/keywell-project/keywell/api"
)

// A cache file is the magic, a salt, and an [api.Resolved] sealed with
// AES-256-GCM. Every write has a new salt, and so a key of its own.
const (
	cacheMagic = "KWC1"
	saltSize   = 32
)

const minCacheKey = 20

// cache is the file that a Live can start from. It is not safe for concurrent use.
type cache struct {
	file   string
	client *Client
	query  api.Query
	// written is what the file holds, if this cache has read or written it.
	written cacheState
}

type cacheState struct {
	secret, eTag string
	// withheld tells apart the snapshots that differ only in the caller's rights.
	withheld string
}

func stateOf(secret string, snapshot *Snapshot) cacheState {
	return cacheState{secret, snapshot.eTag, fmt.Sprintf("%q", snapshot.withheld())}
}

var errNoCacheKey = errors.New("this identity has no lasting secret to seal a cache file under: set a cache key, as with KEYWELL_CACHE_KEY")

// secret returns what the file is sealed under.
func (c *cache) secret() (secret string, err error) {
	switch s := c.client.settings; {
	case s.CacheKey != "":
		return s.CacheKey, nil
	case s.OAuth.isSet():
		secret, err = textOrFile(s.OAuth.ClientSecret, s.OAuth.ClientSecretFile)
	default:
		secret, err = c.client.storedToken()
	}
	if err == nil && secret == "" {
		err = errNoCacheKey
	}
	return secret, err
}

func (c *cache) cipher(secret string, salt []byte) (cipher.AEAD, error) {
	settings := c.client.settings
	purpose := fmt.Sprintf("keywell cache %q %q %q", settings.Addr, settings.Tenant, c.query.Params().Encode())
	key, err := hkdf.Key(sha256.New, []byte(secret), salt, purpose, 32)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

func (c *cache) load() (*Snapshot, error) {
	secret, err := c.secret()
	if err != nil {
		return nil, err
	}
	if err := c.checkOurs(); err != nil {
		return nil, err
	}
	content, err := os.ReadFile(c.file)
	if err != nil {
		return nil, err
	}
	unreadable := fmt.Errorf("%s is damaged, or was written for another token, address or query", c.file)
	content, ok := bytes.CutPrefix(content, []byte(cacheMagic))
	if !ok || len(content) < saltSize {
		return nil, unreadable
	}
	aead, err := c.cipher(secret, content[:saltSize])
	if err != nil {
		return nil, err
	}
	var result api.Resolved
	plain, err := aead.Open(nil, nil, content[saltSize:], []byte(cacheMagic))
	if err != nil || json.Unmarshal(plain, &result) != nil {
		return nil, unreadable
	}
	snapshot := newSnapshot(result)
	c.written = stateOf(secret, snapshot)
	return snapshot, nil
}

// save writes the file, unless it has this snapshot under the present secret.
// For a dropped snapshot it removes the file.
func (c *cache) save(snapshot *Snapshot) error {
	if snapshot.err != nil {
		return c.remove()
	}
	secret, err := c.secret()
	if err != nil {
		return err
	}
	state := stateOf(secret, snapshot)
	if state == c.written {
		return nil
	}
	if err := c.checkOurs(); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	content, err := c.seal(secret, snapshot)
	if err == nil {
		err = replaceFile(c.file, content)
	}
	if err != nil {
		// The name of a temporary file would make each failure look new.
		if cause, ok := errors.AsType[*fs.PathError](err); ok {
			err = cause.Err
		}
		return fmt.Errorf("writing %s: %w", c.file, err)
	}
	c.written = state
	return nil
}

func (c *cache) remove() error {
	c.written = cacheState{}
	err := c.checkOurs()
	if err == nil {
		err = os.Remove(c.file)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func (c *cache) seal(secret string, snapshot *Snapshot) ([]byte, error) {
	salt := make([]byte, saltSize)
	rand.Read(salt)
	aead, err := c.cipher(secret, salt)
	if err != nil {
		return nil, err
	}
	var plain bytes.Buffer
	encoder := json.NewEncoder(&plain)
	encoder.SetEscapeHTML(false) // or a value would come back looking changed
	if encoder.Encode(snapshot.resolved()) != nil {
		return nil, errors.New("a value is not valid JSON")
	}
	return aead.Seal(append([]byte(cacheMagic), salt...), nil, plain.Bytes(), []byte(cacheMagic)), nil
}

// checkOurs refuses a file that is not a cache, so that a mistyped name destroys nothing.
func (c *cache) checkOurs() error {
	info, err := os.Stat(c.file)
	if err != nil {
		return err
	}
	if info.Mode().IsRegular() {
		file, err := os.Open(c.file)
		if err != nil {
			return err
		}
		defer file.Close()
		start, err := io.ReadAll(io.LimitReader(file, int64(len(cacheMagic))))
		if err != nil || bytes.HasPrefix([]byte(cacheMagic), start) {
			return err
		}
	}
	return fmt.Errorf("%s is not a Keywell cache: remove it, or name another file", c.file)
}

// replaceFile leaves the old content or the new, with mode 0600.
func replaceFile(name string, content []byte) error {
	dir := filepath.Dir(name)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(dir, "."+filepath.Base(name)+".*")
	if err != nil {
		return err
	}
	if _, err = file.Write(content); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = os.Rename(file.Name(), name)
	}
	if err != nil {
		_ = os.Remove(file.Name()) // it is sealed, so it does no harm if it stays
	}
	return err
}
