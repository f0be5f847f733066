package secret

import (
	"context"
	"maps"
	"reflect"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
)

// terms are the settings of a secret that are sealed.
type terms struct {
	// Hosts has each of allowedHosts, with the first version that it may get. That
	// is 0 unless the host was added by a writer who may not read, and so must not
	// receive the values from before.
	Hosts map[string]int `json:"hosts,omitempty"`

	CASRequired bool              `json:"casRequired,omitzero"`
	Custom      map[string]string `json:"custom,omitempty"`
}

func termsPlace(secret *store.Secret) seal.Place {
	return seal.At("secret's terms", 0, secret.Tenant, string(secret.ID))
}

// openTerms is for use inside a write, where the key is sure to be current.
func openTerms(key *seal.Key, secret *store.Secret) (t terms, err error) {
	if len(secret.SealedTerms) == 0 {
		return t, nil
	}
	plain, err := key.Open(secret.SealedTerms, termsPlace(secret))
	if err == nil {
		err = json.Unmarshal(plain, &t)
	}
	return t, err
}

// termsOf is openTerms outside a write.
func (s *Service) termsOf(ctx context.Context, tenant *state.Tenant, secret *store.Secret) (terms, error) {
	if len(secret.SealedTerms) == 0 {
		return terms{}, nil
	}
	return openTerms(s.committer.State.KeyFor(ctx, tenant.ID, tenant.Key, secret.SealedTerms), secret)
}

// amend has change alter a secret's terms, and reports whether it did.
func amend(key *seal.Key, secret *store.Secret, change func(*terms) error) (changed bool, err error) {
	before, err := openTerms(key, secret)
	if err != nil {
		return false, err
	}
	after := before // change replaces the maps that it alters
	if err := change(&after); err != nil || reflect.DeepEqual(before, after) {
		return false, err
	}
	plain, err := json.Marshal(after)
	secret.SealedTerms = key.Seal(plain, termsPlace(secret))
	return true, err
}

// allow makes patterns the hosts. A new one may get the versions from a number on.
// It reports whether any goes beyond those from before.
func (t *terms) allow(patterns []string, from int) (widened bool) {
	before := t.Hosts
	t.Hosts = nil
	if len(patterns) > 0 {
		t.Hosts = map[string]int{}
	}
	for _, pattern := range patterns {
		first, known := from, false
		for old, since := range before {
			if syntax.HostWithin(pattern, old) {
				first, known = min(first, since), true
			}
		}
		t.Hosts[pattern], widened = first, widened || !known
	}
	return widened
}

// hostsOf returns, in order, the hosts that may get a version.
func (t terms) hostsOf(version int) []string {
	hosts := slices.AppendSeq([]string{}, maps.Keys(t.Hosts))
	slices.Sort(hosts)
	return slices.DeleteFunc(hosts, func(host string) bool { return t.Hosts[host] > version })
}

// NeedHost refuses a host that the secret at a path may not be sent to.
func NeedHost(path string, allowed []string, to syntax.Host) error {
	switch {
	case len(allowed) == 0:
		return api.Errorf(api.CodeDenied, "the secret %s has no allowedHosts, so it is sent nowhere: add %s to them", path, to.Name)
	case !to.Among(allowed):
		return api.Errorf(api.CodeDenied, "%s is not among the allowedHosts of the secret %s", to, path)
	}
	return nil
}

func checkMaxVersions(count *int) error {
	if count != nil && (*count < 1 || *count > syntax.MaxKeptVersions) {
		return api.Errorf(api.CodeInvalid, "maxVersions must be from 1 to %d", syntax.MaxKeptVersions)
	}
	return nil
}
