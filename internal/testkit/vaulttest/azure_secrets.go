package vaulttest

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"
)

type azureSecret struct {
	values            map[string]string
	current           string
	disabled, deleted bool
}

// Entries returns the sorted names of the secrets, with those that are deleted
// but not purged.
func (a *AzureVault) Entries() []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Sorted(maps.Keys(a.secrets))
}

// Put makes a new version of a secret, as a user outside would.
func (a *AzureVault) Put(entry, text string) {
	a.change(func() { a.set(azureRequest{name: strings.ToLower(entry), Value: text}) })
}

// Delete deletes a secret, and does not purge it.
func (a *AzureVault) Delete(entry string) { a.change(func() { a.secrets[entry].deleted = true }) }

// Disable makes a secret unreadable.
func (a *AzureVault) Disable(entry string) { a.change(func() { a.secrets[entry].disabled = true }) }

// HoldDeletions keeps deletions from finishing, until it is called with false.
func (a *AzureVault) HoldDeletions(hold bool) { a.change(func() { a.deleteSlow = hold }) }

// DenyPurge answers each purge with 403 and a code such as ForbiddenByRbac.
func (a *AzureVault) DenyPurge(code string) { a.change(func() { a.purgeDenial = code }) }

func (a *AzureVault) change(apply func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	apply()
}

func (a *AzureVault) set(r azureRequest) reply {
	secret := cmp.Or(a.secrets[r.name], &azureSecret{values: map[string]string{}})
	switch {
	case len(r.Value) > 25<<10:
		return azureError(http.StatusBadRequest, "BadParameter", "")
	case secret.deleted:
		return azureError(http.StatusConflict, "Conflict", "ObjectIsDeletedButRecoverable")
	}
	secret.current = newAzureVersion()
	secret.values[secret.current] = r.Value
	a.secrets[r.name] = secret
	return a.get(r)
}

func (a *AzureVault) get(r azureRequest) reply {
	secret := cmp.Or(a.secrets[r.name], &azureSecret{})
	version := cmp.Or(r.version, secret.current)
	switch value, found := secret.values[version]; {
	case !found || secret.deleted:
		return azureError(http.StatusNotFound, "SecretNotFound", "")
	case secret.disabled:
		return azureError(http.StatusForbidden, "Forbidden", "SecretDisabled")
	default:
		return reply{http.StatusOK, object{"value": value, "id": a.Settings.Address + "/secrets/" + r.name + "/" + version}}
	}
}

func (a *AzureVault) delete(r azureRequest) reply {
	secret := a.secrets[r.name]
	if secret == nil || secret.deleted {
		return azureError(http.StatusNotFound, "SecretNotFound", "")
	}
	secret.deleted = true
	return reply{http.StatusOK, object{"recoveryId": a.Settings.Address + "/deletedsecrets/" + r.name}}
}

func (a *AzureVault) purge(r azureRequest) reply {
	switch secret := a.secrets[r.name]; {
	case a.purgeDenial != "":
		return azureError(http.StatusForbidden, "Forbidden", a.purgeDenial)
	case secret == nil || !secret.deleted:
		return azureError(http.StatusNotFound, "SecretNotFound", "")
	case a.deleteSlow:
		return azureError(http.StatusConflict, "Conflict", "ObjectIsBeingDeleted")
	}
	delete(a.secrets, r.name)
	return reply{status: http.StatusNoContent}
}
