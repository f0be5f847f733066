package secret

import (
	"cmp"
	"context"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/access"
	"github.com/keywell-project/keywell/internal/store"
	"github.com/keywell-project/keywell/internal/syntax"
)

// maxFolder bounds a folder's list, for Vault's clients ask for no pages.
const maxFolder = 100_000

// Folder returns, in order, the names directly under a path, or with "" at the top:
// each secret that the caller may list, and with a slash each folder that has one.
// A limit of 0 is none.
func (s *Service) Folder(ctx context.Context, c *access.Caller, tenant, path, after string, limit int) ([]string, error) {
	return access.Do(c, "secret.list", path, func(a *access.Action) (names []string, err error) {
		t, err := a.Enter(ctx, tenant)
		if err != nil {
			return nil, err
		}
		prefix := strings.Trim(path, "/")
		if prefix != "" {
			if prefix, err = syntax.Path(prefix); err != nil {
				return nil, err
			}
			prefix += "/"
		}
		starts, err := c.Listable(t.ID)
		if err != nil {
			return nil, err
		}
		err = s.gate.DB.ReadNearby(ctx, func(r store.Reader) error {
			names = nil
			return walkFolder(ctx, r, t.ID, prefix, starts, func(path, name string) (taken, more bool) {
				if taken = name <= after || c.Holds(api.PermList, t.ID, path); taken && name > after {
					names = append(names, name)
				}
				return taken, len(names) < cmp.Or(limit, maxFolder+1) && len(names) <= maxFolder
			})
		})
		if len(names) > maxFolder {
			err = api.Errorf(api.CodeTooLarge, "the folder is over the limit of %d names: ask for pages, with after and limit", maxFolder)
		}
		return names, err
	})
}

// walkFolder offers each path under prefix with its name there. Once one of a folder
// is taken, it leaps over the rest of that.
func walkFolder(ctx context.Context, r store.Reader, tenant, prefix string, starts []string, offer func(path, name string) (taken, more bool)) error {
	const batch = 200
	after := ""
	for _, start := range starts {
		if strings.HasPrefix(prefix, start) {
			start = prefix
		} else if !strings.HasPrefix(start, prefix) {
			continue
		}
		for full := true; full; {
			secrets, err := r.Secrets(ctx, tenant, start, after, batch)
			if err != nil {
				return err
			}
			full = len(secrets) == batch
			for _, secret := range secrets {
				if secret.Path <= after {
					continue
				}
				name, isFolder := secret.Path[len(prefix):], false
				if slash := strings.IndexByte(name, '/'); slash >= 0 {
					name, isFolder = name[:slash+1], true
				}
				taken, more := offer(secret.Path, name)
				if !more {
					return nil
				}
				if after = secret.Path; taken && isFolder {
					after = prefix + name + "\x7f" // which sorts after every character of a path
				}
			}
		}
	}
	return nil
}
