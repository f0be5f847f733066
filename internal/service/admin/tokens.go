package admin

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/authn"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
)

const (
	// maxTokens bounds what a tenant's admin can make every node hold.
	maxTokens = 10_000
	// keepExpired is how long an expired token is listed, and refused as expired.
	keepExpired = 7 * 24 * time.Hour
	// maxPruned is how many expired tokens one write removes.
	maxPruned = 100
)

func insertToken(tx *store.Tx, key *seal.Key, token api.Token, text string) (api.Token, error) {
	token.ID, token.CreatedAt = strings.ToLower(rand.Text()[:16]), tx.Now
	row := store.Object{Kind: store.KindToken, Name: token.ID, Tenant: token.Tenant}
	return token, state.Save(tx, key, row, state.Token{Token: token, Hash: state.HashToken(text)})
}

// CreateToken makes a token. One made by a bound caller is bound to the same
// tenant, and one made with an expiring token expires no later.
func (s *Service) CreateToken(ctx context.Context, c *access.Caller, req api.CreateToken) (api.TokenCreated, error) {
	return access.Do(c, "token.create", req.Name, func(a *access.Action) (created api.TokenCreated, err error) {
		req.Tenant = cmp.Or(req.Tenant, c.Tenant)
		token, err := s.describeToken(c, req)
		if err != nil {
			return created, err
		}
		if err := a.EnterIfBound(ctx, token.Tenant); err != nil {
			return created, err
		}
		created.Text = authn.NewTokenText()
		expired := s.expiredTokens(token.Tenant)
		created.Revision, err = a.Commit(ctx, func(ctx context.Context, ch *access.Change) (err error) {
			if err := s.makeRoomForToken(ctx, ch, token.Tenant, expired); err != nil {
				return err
			}
			created.Token, err = insertToken(ch.Tx, ch.SharedKey, token, created.Text)
			ch.Add(a.Name, changelog.Event{Type: changelog.AccessGranted, Tenant: token.Tenant, Resource: created.ID})
			return err
		})
		return created, err
	})
}

// expiredTokens returns the tokens of a tenant that expired first.
func (s *Service) expiredTokens(tenant string) []*state.Token {
	var expired []*state.Token
	now := s.committer.Now()
	for token := range s.committer.State.Snapshot().Tokens() {
		if !token.ExpiresAt.IsZero() && token.Tenant == tenant && token.ExpiresAt.Before(now) {
			expired = append(expired, token)
		}
	}
	slices.SortFunc(expired, func(a, b *state.Token) int { return a.ExpiresAt.Compare(b.ExpiresAt) })
	return expired[:min(len(expired), maxPruned)]
}

// makeRoomForToken removes those of expired that are past keepExpired or, in a
// tenant at its limit, all of them.
func (s *Service) makeRoomForToken(ctx context.Context, ch *access.Change, tenant string, expired []*state.Token) error {
	count, err := ch.CountObjects(ctx, store.KindToken, tenant)
	if err != nil {
		return err
	}
	if count < maxTokens {
		cutoff := s.committer.Now().Add(-keepExpired)
		expired = slices.DeleteFunc(slices.Clone(expired), func(t *state.Token) bool { return t.ExpiresAt.After(cutoff) })
	}
	for _, token := range expired {
		row, err := ch.Object(ctx, store.KindToken, token.ID)
		if err != nil {
			return err
		}
		if row != nil {
			count--
			ch.DeleteObject(store.KindToken, token.ID)
			ch.Add("token.prune", changelog.Event{Type: changelog.AccessRevoked, Tenant: tenant, Resource: token.ID})
		}
	}
	return access.NeedRoom(cmp.Or(tenant, "of the operator"), "tokens", maxTokens, func() (int64, error) { return count, nil })
}

func (s *Service) describeToken(c *access.Caller, req api.CreateToken) (token api.Token, err error) {
	if err := c.NeedRoleSomewhere("create tokens"); err != nil {
		return token, err
	}
	if req.Name == "" {
		return token, api.Errorf(api.CodeMalformed, "name is required")
	}
	if err := syntax.Line("name", req.Name, syntax.MaxName); err != nil {
		return token, err
	}
	// A JWT or a certificate is renewed all the time, so its expiry limits nothing.
	token.Name = req.Name
	if c.HasToken() {
		token.ExpiresAt = c.Describe().ExpiresAt
	}
	if token.Policy, err = checkPolicy(req.Policy); err != nil {
		return token, err
	}
	if req.TTL != "" {
		ttl, err := time.ParseDuration(req.TTL)
		if err != nil || ttl <= 0 {
			return token, api.Errorf(api.CodeInvalid, "ttl must be a positive duration such as 90s or 168h")
		}
		if end := s.committer.Now().Add(ttl).UTC().Truncate(time.Microsecond); token.ExpiresAt.IsZero() || end.Before(token.ExpiresAt) {
			token.ExpiresAt = end
		}
	}
	return token, c.MayGrant("create this token", &token.Policy)
}

// RevokeToken ends a token, and the streams that were opened with it.
func (s *Service) RevokeToken(ctx context.Context, c *access.Caller, id string) (api.Committed, error) {
	// An operator may paste a token's text for its id, so only an id that
	// exists is recorded.
	return access.Do(c, "token.revoke", "", func(a *access.Action) (done api.Committed, err error) {
		if err := c.NeedRoleSomewhere("revoke tokens"); err != nil {
			return done, err
		}
		if err := syntax.Name("the token's id", id); err != nil {
			return done, err
		}
		done.Revision, err = a.Commit(ctx, func(ctx context.Context, ch *access.Change) error {
			row, err := ch.Object(ctx, store.KindToken, id)
			token, err := state.Open[state.Token](ch.SharedKey, row, err)
			if err != nil {
				return err
			}
			if token == nil || !c.Reaches(token.Tenant) {
				return access.NoToken()
			}
			if err := c.MayGrant("revoke this token", &token.Policy); err != nil {
				return err
			}
			ch.DeleteObject(store.KindToken, id)
			ch.Add(a.Name, changelog.Event{Type: changelog.AccessRevoked, Tenant: token.Tenant, Resource: id})
			return nil
		})
		return done, err
	})
}

// Tokens lists the tokens that the caller may see.
func (s *Service) Tokens(c *access.Caller, after string, limit int) (api.TokenList, error) {
	return access.Do(c, "token.list", "", func(*access.Action) (list api.TokenList, err error) {
		if err := c.NeedRoleSomewhere("list tokens", api.RoleAuditor); err != nil {
			return list, err
		}
		var visible []api.Token
		for token := range s.committer.State.Snapshot().Tokens() {
			if c.Oversees(token.Tenant) {
				visible = append(visible, token.Token)
			}
		}
		list.Tokens, list.Next, err = syntax.Page(visible, func(t api.Token) string { return t.ID }, after, limit)
		return list, err
	})
}

// Whoami describes the caller: its token, or its identity and its rights.
func (s *Service) Whoami(c *access.Caller) (api.Token, error) {
	return access.Do(c, "token.whoami", c.ID, func(*access.Action) (api.Token, error) { return c.Describe(), nil })
}
