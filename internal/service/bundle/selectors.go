package bundle

import (
	"maps"
	"slices"
	"strings"

	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
)

// Selectors are names that a caller can choose from, each kind in order.
type Selectors struct{ Envs, Editions, Tenants, Services []string }

// Selectors returns the first names, up to a limit of each kind, that are in the caller's
// own policies or in the scopes of the bundles that it may read. They are no secret to it,
// so this is not audited.
func (rd *Reader) Selectors(c *access.Caller, limit int) Selectors {
	envs, editions, tenants, services := names{}, names{}, names{}, names{}
	for _, p := range c.Policies() {
		envs.add(p.Envs...)
		tenants.add(p.Tenant)
		services.add(p.Services...)
	}
	if c.MayListBundles() == nil {
		for b := range rd.committer.State.Snapshot().Bundles() {
			if at := b.Scope; (envs.lacks(at.Env) || editions.lacks(at.Edition) || tenants.lacks(at.Tenant) ||
				services.lacks(at.Service)) && MayInspect(c, at) {
				envs.add(at.Env)
				editions.add(at.Edition)
				tenants.add(at.Tenant)
				services.add(at.Service)
			}
		}
	}
	return Selectors{envs.first(limit), editions.first(limit), tenants.first(limit), services.first(limit)}
}

type names map[string]bool

func (n names) lacks(name string) bool { return name != "" && !n[name] }

// add passes over patterns.
func (n names) add(all ...string) {
	for _, name := range all {
		if n.lacks(name) && !strings.Contains(name, "*") {
			n[name] = true
		}
	}
}

func (n names) first(limit int) []string {
	page, _, _ := syntax.Page(slices.Collect(maps.Keys(n)), func(name string) string { return name }, "", limit)
	return page
}
