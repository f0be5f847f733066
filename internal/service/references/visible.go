package references

import (
	"fmt"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/access"
)

// Visible returns the uses that the caller may know of.
func Visible(c *access.Caller, uses []Use) []api.Referrer {
	referrers := []api.Referrer{}
	for _, use := range uses {
		keys, err := c.MayInspect(use.Bundle.Scope)
		if err != nil {
			keys, err = c.MayResolve(use.Bundle.Scope)
		}
		if err == nil && keys.Has(use.Item.Key) {
			referrers = append(referrers, api.Referrer{Scope: use.Bundle.BundleID, Key: use.Item.Key})
		}
	}
	return referrers
}

// Describe lists uses for a refusal, without naming those that the caller may not know of.
func Describe(c *access.Caller, uses []Use) string {
	const most = 20
	var names []string
	shown := Visible(c, uses)
	for _, r := range shown[:min(most, len(shown))] {
		names = append(names, r.Key+" in "+r.Scope)
	}
	if len(shown) > most {
		names = append(names, fmt.Sprintf("%d more", len(shown)-most))
	}
	if len(shown) < len(uses) {
		names = append(names, "items that you may not see")
	}
	return strings.Join(names, "; ")
}
