package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/durable"
)

const loginsFile = "logins.json"

// logins holds a token for each server that the user has logged in to.
type logins struct {
	// Current is the address that commands use when KEYWELL_ADDR is not set.
	Current string            `json:"current,omitempty"`
	Tokens  map[string]string `json:"tokens"`
	// SSO has the logins at an OpenID provider. An address has one or a token.
	SSO map[string]ssoLogin `json:"sso,omitempty"`
	// Paired has the logins that were made with a certificate, and so go with one.
	Paired map[string]bool `json:"paired,omitempty"`
}

func (l logins) has(addr string) bool { return l.Tokens[addr] != "" || l.SSO[addr].Token != "" }

// lend gives settings the login that is saved for their address, if there is one.
func (l logins) lend(settings *client.Settings) {
	settings.Token = l.Tokens[settings.Addr]
	if settings.Token == "" && l.has(settings.Addr) {
		settings.TokenSource = ssoTokens(settings.Addr)
	}
}

func (l logins) forget(addr string) {
	delete(l.Tokens, addr)
	delete(l.SSO, addr)
	delete(l.Paired, addr)
}

// userFile returns the path of a name in the user's own directory for Keywell.
func userFile(name string) (string, error) {
	dir, err := os.UserConfigDir()
	return filepath.Join(dir, "keywell", name), err
}

// loadLogins finds none for a user without a home, as in many containers.
func loadLogins() (logins, error) {
	saved := logins{Tokens: map[string]string{}, SSO: map[string]ssoLogin{}, Paired: map[string]bool{}}
	file, err := userFile(loginsFile)
	if err != nil {
		return saved, nil //nolint:nilerr // no directory, no logins
	}
	text, err := os.ReadFile(file)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return saved, nil
	case err != nil:
		return saved, fmt.Errorf("reading the saved logins: %w", err)
	case json.Unmarshal(text, &saved) != nil || saved.Tokens == nil || saved.SSO == nil || saved.Paired == nil:
		return saved, advise(fmt.Errorf("%s is damaged", file), "Remove it, and run `keywell login`.")
	}
	return saved, nil
}

// server returns the address that is meant when the user gave addr, or none.
func (l logins) server(addr string) string {
	return canonicalAddr(cmp.Or(addr, l.Current, client.DefaultAddr))
}

// changeLogins saves what change makes of the logins. Other commands wait
// meanwhile, because a provider may take a refresh token only once.
func changeLogins(ctx context.Context, change func(*logins) error) error {
	file, err := userFile(loginsFile + ".lock")
	if err == nil {
		err = durable.MakeDir(filepath.Dir(file))
	}
	lock := flock.New(file)
	if err == nil {
		_, err = lock.TryLockContext(ctx, 20*time.Millisecond)
	}
	if err != nil {
		return fmt.Errorf("saving the login: %w", err)
	}
	defer lock.Close()
	saved, err := loadLogins()
	if err == nil {
		err = change(&saved)
	}
	if err != nil {
		return err
	}
	return saved.save()
}

func (l logins) save() error {
	text, err := json.MarshalIndent(l, "", "  ")
	if err == nil {
		_, err = writeUserFile(loginsFile, string(text))
	}
	if err != nil {
		return fmt.Errorf("saving the login: %w", err)
	}
	return nil
}

// writeUserFile writes a [userFile] that only the user can read, and returns its path.
func writeUserFile(name, text string) (string, error) {
	file, err := userFile(name)
	if err != nil {
		return "", err
	}
	if err := durable.MakeDir(filepath.Dir(file)); err != nil {
		return "", err
	}
	return file, durable.WriteFile(file, []byte(text+"\n"))
}
