package access

import (
	"cmp"
	"context"
	"crypto/x509"
	"slices"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/identity"
	"github.com/keywell-project/keywell/internal/mirror"
	"github.com/keywell-project/keywell/internal/store"
	"github.com/keywell-project/keywell/internal/syntax"
)

// Credentials are what a request offers. Either may be empty.
type Credentials struct {
	// Bearer is a token of Keywell's, or a JWT.
	Bearer string
	// Certificates are the chain whose key the client has shown that it holds.
	Certificates []*x509.Certificate
}

// Identify makes c whoever the credentials prove. With both kinds, the rights
// are the bearer's.
func (g *Gate) Identify(ctx context.Context, c *Caller, offered Credentials) error {
	if err := g.checkStaleness(ctx, nil); err != nil {
		c.summarize(&g.throttles.anonymous)
		return err
	}
	err := g.authenticate(ctx, c, offered, false)
	// Only a caller who has not failed too often may make the node look further.
	if api.CodeOf(err) == api.CodeUnauthenticated && offered.Bearer != "" && !g.tooManyFailures(c.Address) {
		err = g.authenticate(ctx, c, offered, true)
	}
	if err == nil {
		err = c.standing(ctx, true)
	}
	if err != nil {
		return g.failLogin(ctx, c, err)
	}
	if tenant := g.Mirror.View().Tenant(c.Tenant); tenant != nil {
		return c.charge(ctx, tenant)
	}
	return nil
}

// authenticate, if patient, allows for a token or a key made a moment ago.
func (g *Gate) authenticate(ctx context.Context, c *Caller, offered Credentials, patient bool) (err error) {
	both := g.TLS != nil && g.TLS.RequireBoth
	if len(offered.Certificates) > 0 {
		if c.certificate, err = g.TLS.Verify(offered.Certificates, g.Now); err != nil && (both || offered.Bearer == "") {
			return err
		}
	}
	switch {
	case both && (c.certificate == nil || offered.Bearer == ""):
		return api.Errorf(api.CodeUnauthenticated, "this server needs a client certificate and a token together")
	case offered.Bearer == "" && c.certificate == nil:
		return api.Errorf(api.CodeUnauthenticated, "no token was sent: add the header Authorization: Bearer TOKEN")
	case offered.Bearer == "":
		c.becomeIdentity(c.certificate)
		c.certificate = nil
		return nil
	}

	hash, view := mirror.HashToken(offered.Bearer), g.Mirror.View()
	token := view.TokenByHash(hash)
	if token == nil && identity.IsJWT(offered.Bearer) {
		verified, err := g.OIDC.Verify(ctx, offered.Bearer, hash, g.Now, patient)
		if err == nil {
			c.becomeIdentity(verified)
		}
		return err
	}
	if token == nil && patient {
		if newer, err := g.Mirror.Sync(ctx); err == nil {
			token = newer.TokenByHash(hash)
		}
	}
	if token == nil {
		return api.Errorf(api.CodeUnauthenticated, "the token is unknown or has been revoked")
	}
	c.becomeToken(token)
	return nil
}

func (c *Caller) becomeToken(token *mirror.Token) {
	c.token, c.actorType, c.Name, c.ID, c.Tenant = token, "token", token.Name, token.ID, token.Tenant
	if c.grants, _ = token.Memo.Load().([]*grant); c.grants == nil {
		c.grants = []*grant{{Policy: token.Policy, source: "this token"}}
		token.Memo.Store(c.grants)
	}
	c.expireBy(token.ExpiresAt)
}

func (c *Caller) becomeIdentity(who *identity.Identity) {
	c.identity, c.actorType, c.Name, c.ID, c.Tenant = who, who.Kind, who.Subject, who.Issuer, who.Tenant
	c.expireBy(who.ExpiresAt)
}

func (c *Caller) expireBy(end time.Time) {
	if c.ExpiresAt = end; c.certificate != nil && c.gate.TLS.RequireBoth && (end.IsZero() || c.certificate.ExpiresAt.Before(end)) {
		c.ExpiresAt = c.certificate.ExpiresAt
	}
}

// Recheck says whether an identity that was valid still is, and brings its
// rights up to date, for a request that lasts.
func (c *Caller) Recheck(ctx context.Context) error {
	if err := c.gate.checkStaleness(ctx, nil); err != nil {
		return err
	}
	return c.standing(ctx, false)
}

// standing checks what can change about an identity. If patient, it allows for
// a policy or a tenant that was made a moment ago.
func (c *Caller) standing(ctx context.Context, patient bool) error {
	view := c.gate.Mirror.View()
	c.knows = view.Head
	switch {
	case !c.ExpiresAt.IsZero() && !c.gate.Now().Before(c.ExpiresAt):
		return api.Errorf(api.CodeTokenExpired, "the token or certificate expired at %s", c.ExpiresAt.Format(time.RFC3339))
	case c.token != nil && view.Token(c.ID) == nil:
		return api.Errorf(api.CodeTokenRevoked, "the token has been revoked")
	case c.identity != nil && !c.identity.Trusted(), c.certificate != nil && c.gate.TLS.RequireBoth && !c.certificate.Trusted():
		// A new JWT or certificate may well be accepted.
		return api.Errorf(api.CodeTokenExpired, "the key that signed the token or certificate is no longer trusted")
	case c.identity != nil:
		c.matchPolicies(view)
	}
	err := c.needStanding(view)
	if err != nil && patient {
		if _, syncErr := c.gate.Mirror.Sync(ctx); syncErr == nil {
			return c.standing(ctx, false)
		}
	}
	return err
}

func (c *Caller) needStanding(view *mirror.View) error {
	if len(c.grants) == 0 {
		return denied("no policy names %s, and no claim gives it a role in a tenant", c.Name)
	}
	// A grant in a tenant that is suspended or gone gives nothing.
	var refusal error
	inactive := func(g *grant) bool {
		var err error
		if tenant := view.Tenant(g.Tenant); tenant != nil {
			err = needActive(&tenant.Tenant)
		} else if g.Tenant != "" {
			err = denied("the caller is bound to the tenant %s, which does not exist", g.Tenant)
		}
		if err != nil && (refusal == nil || g.Tenant == c.Tenant) {
			refusal = err
		}
		return err != nil
	}
	if !slices.ContainsFunc(c.grants, inactive) {
		return nil
	}
	active := slices.DeleteFunc(slices.Clone(c.grants), inactive)
	if len(active) == 0 || !slices.ContainsFunc(active, func(g *grant) bool { return c.Tenant == "" || g.reaches(c.Tenant) }) {
		return refusal
	}
	c.grants = active
	return nil
}

// matched is what the policies of one revision give an identity.
type matched struct {
	of     store.Head
	grants []*grant
	tenant string
}

func (c *Caller) matchPolicies(view *mirror.View) {
	m, _ := c.identity.Memo.Load().(*matched)
	if m == nil || m.of != view.PoliciesOf {
		m = c.gate.match(view, c.identity)
		c.identity.Memo.Store(m)
	}
	c.grants, c.Tenant = m.grants, m.tenant
}

// granted has a grant for each policy of one revision. Every cached identity
// that a policy names shares that grant, so none may be changed.
type granted struct {
	of     store.Head
	grants map[*mirror.Policy]*grant
}

func (g *Gate) grantsOf(view *mirror.View) map[*mirror.Policy]*grant {
	var before map[*mirror.Policy]*grant
	if known := g.granted.Load(); known != nil {
		if before = known.grants; known.of == view.PoliciesOf {
			return before
		}
	}
	grants := make(map[*mirror.Policy]*grant, len(before))
	for p := range view.Policies() {
		if grants[p] = before[p]; grants[p] == nil {
			grants[p] = &grant{Policy: p.Policy, source: "the policy " + p.Name, when: p.Condition, owner: p.Tenant, delegated: p.Delegated}
		}
	}
	g.granted.Store(&granted{of: view.PoliciesOf, grants: grants})
	return grants
}

func (g *Gate) match(view *mirror.View, who *identity.Identity) *matched {
	m := &matched{of: view.PoliciesOf, tenant: who.Tenant}
	for p, one := range g.grantsOf(view) {
		if p.Issuer == who.Issuer && (who.Tenant == "" || one.reaches(who.Tenant)) && syntax.Match(p.Subject, who.Subject) {
			// A claim binds its holder, whatever a policy would allow.
			if one.Tenant == "" && who.Tenant != "" {
				bound := *one
				bound.Tenant = who.Tenant
				one = &bound
			}
			m.grants = append(m.grants, one)
		}
	}
	for _, rights := range who.Rights {
		m.grants = append(m.grants, &grant{Policy: rights, source: "the JWT's role " + string(rights.Role), owner: rights.Tenant})
	}
	slices.SortFunc(m.grants, func(a, b *grant) int { return cmp.Or(cmp.Compare(a.Tenant, b.Tenant), cmp.Compare(a.source, b.source)) })
	if m.tenant == "" {
		m.tenant = homeTenant(m.grants)
	}
	return m
}

// homeTenant returns the one tenant that grants are bound to, if there is one.
// Any tenant's admin can name any identity in a policy, so theirs count only
// where the operator's say nothing.
func homeTenant(grants []*grant) string {
	if operators := slices.DeleteFunc(slices.Clone(grants), func(g *grant) bool { return g.delegated }); len(operators) > 0 {
		grants = operators
	}
	if len(grants) == 0 || slices.ContainsFunc(grants, func(g *grant) bool { return g.Tenant != grants[0].Tenant }) {
		return ""
	}
	return grants[0].Tenant
}

// Whoami describes the caller: its token, or its identity and its rights.
func (g *Gate) Whoami(c *Caller) (api.Token, error) {
	return Do(c, "token.whoami", c.ID, func(*Action) (api.Token, error) {
		if c.token != nil {
			return c.token.Token, nil
		}
		self := api.Token{ID: c.ID, Name: c.Name, Type: c.actorType, Policy: c.grants[0].Policy, ExpiresAt: c.ExpiresAt}
		for _, g := range c.grants {
			self.Grants = append(self.Grants, api.Grant{Source: g.source, Policy: g.Policy})
		}
		return self, nil
	})
}
