// Package postgres gives each new connection of pgx the current password. It is
// apart from package client because it needs pgx.
package postgres

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
)

// fallbackTimeout is how long a connection waits for the server when there is an earlier
// password to go on with.
const fallbackTimeout = 2 * time.Second

type login struct{ user, password string }

// BeforeConnect returns a hook for pgxpool.Config.BeforeConnect or
// stdlib.OptionBeforeConnect. It reads a secret for each new connection.
//
// The password is the secret's field value or password, or its only field. Beside
// that, a field user or username replaces the user. While the server is away, the
// hook gives what it last read.
func BeforeConnect(c *client.Client, path string) func(context.Context, *pgx.ConnConfig) error {
	var last atomic.Pointer[login]
	return func(ctx context.Context, config *pgx.ConnConfig) error {
		known := last.Load()
		if known != nil {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, fallbackTimeout)
			defer cancel()
		}
		current, err := read(ctx, c, path)
		status := api.CodeOf(err).Status()
		if err != nil && known != nil && (status >= http.StatusInternalServerError || status == http.StatusTooManyRequests) {
			current = known
		} else {
			last.Store(current)
			if err != nil {
				return fmt.Errorf("reading the password from Keywell: %w", err)
			}
		}
		config.Password = current.password
		if current.user != "" {
			config.User = current.user
		}
		return nil
	}
}

func read(ctx context.Context, c *client.Client, path string) (*login, error) {
	secret, err := c.GetSecret(ctx, api.SecretVersion{Path: path})
	if err != nil {
		return nil, err
	}
	fields, err := secret.Values.Fields()
	if err != nil {
		return nil, err
	}
	text := func(names ...string) (value string) {
		for _, name := range names {
			if json.Unmarshal(fields[name], &value) == nil {
				break
			}
		}
		return value
	}
	for name := range fields {
		if len(fields) == 1 && text(name) != "" {
			return &login{password: text(name)}, nil
		}
	}
	if password := text("value", "password"); password != "" {
		return &login{text("user", "username"), password}, nil
	}
	return nil, api.Errorf(api.CodeInvalid, "the secret %s has no text in a field value or password", path)
}
