package console

import (
	"cmp"
	"strings"

	"github.com/keywell-project/keywell/api"
)

// viewer is who is signed in, and where they may go.
type viewer struct {
	Name, Rights string
	Menu         []section
}

type section struct {
	Name  string
	Items []menuItem
}

type menuItem struct {
	Page, Name string
	Current    bool
}

// parents has, for a view without a menu item, the one that leads to it.
var parents = map[string]string{
	"bundle": "bundles", "import": "bundles", "history": "bundles", "rollback": "bundles", "draft": "drafts", "secret": "secrets",
}

func (v *visit) viewer() *viewer {
	first, current := v.c.Policies()[0], strings.TrimPrefix(v.r.URL.Path, root)
	who := &viewer{Name: v.c.Name, Rights: strings.TrimSuffix(string(first.Role)+" in "+first.Tenant, " in ")}
	resolves, inspects, oversees := v.is(api.RoleReader, api.RoleEditor), v.is(api.RoleEditor, api.RoleAuditor), v.is(api.RoleAuditor)
	for _, item := range []struct {
		section, page, name string
		allowed             bool
	}{
		{"Configuration", "explore", "Explorer", resolves},
		{"Configuration", "compare", "Compare", resolves},
		{"Configuration", "bundles", "Bundles", inspects},
		{"Configuration", "drafts", "Drafts", inspects},
		{"Configuration", "secrets", "Secrets", v.listsSecrets()},
		{"Operations", "delivery", "Delivery", true},
		{"Operations", "audit", "Audit", oversees},
		{"Operations", "health", "Health", v.c.NeedRole("", "", api.RoleAuditor) == nil},
		{"Governance", "rules", "Rules", inspects},
		{"Governance", "tenants", "Tenants", oversees},
		{"Governance", "tokens", "Tokens", oversees},
		{"Governance", "policies", "Policies", oversees},
	} {
		if !item.allowed {
			continue
		}
		if len(who.Menu) == 0 || who.Menu[len(who.Menu)-1].Name != item.section {
			who.Menu = append(who.Menu, section{Name: item.section})
		}
		last := &who.Menu[len(who.Menu)-1]
		last.Items = append(last.Items, menuItem{item.page, item.name, item.page == cmp.Or(parents[current], current)})
	}
	return who
}

// is reports whether the viewer is an admin, or has one of some roles, in any tenant.
func (v *visit) is(roles ...api.Role) bool { return v.c.NeedRoleSomewhere("", roles...) == nil }

func (v *visit) listsSecrets() bool {
	for _, p := range v.c.Policies() {
		if starts, _ := v.c.Listable(p.Tenant); len(starts) > 0 {
			return true
		}
	}
	return false
}
