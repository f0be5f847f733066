package access

import (
	"cmp"
	"strings"
)

// maxReasons is how many grants' refusals a 403 gives.
const maxReasons = 4

// reason is why a grant that is bound to a tenant refused a request.
type reason struct{ tenant, text string }

// explain refuses a request in a tenant with up to limit of the grants'
// reasons. The text goes into that tenant's audit log, or else into that of the
// caller's own, so it leaves out the grants of other tenants.
func (c *Caller) explain(tenant string, limit int, refusal func(*grant) error) error {
	if tenant == "" || !c.Reaches(tenant) {
		tenant = c.Tenant
	}
	all := tenant == "" || !c.Reaches(tenant)
	var texts []string
	c.reasons = nil
	for _, g := range c.grants {
		if len(texts) == limit || !all && !g.reaches(tenant) {
			continue
		}
		if err := refusal(g); err != nil {
			texts = append(texts, err.Error())
			if g.Tenant != "" {
				c.reasons = append(c.reasons, reason{g.Tenant, err.Error()})
			}
		}
	}
	return denied("%s", cmp.Or(strings.Join(texts, "; "), "nothing gives this caller any right"))
}

// fitFor returns a refusal as a tenant's audit log may hold it. A request that
// is refused before it enters one tenant can be recorded in another.
func (c *Caller) fitFor(tenant, message string) string {
	for _, r := range c.reasons {
		if tenant != "" && r.tenant != tenant {
			message = strings.ReplaceAll(message, r.text, "the caller's rights elsewhere do not allow it")
		}
	}
	return message
}
