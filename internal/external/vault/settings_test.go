package vault_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/external/vault"
)

func TestWrongSettingsAreRefusedWithoutConnecting(t *testing.T) {
	for _, c := range []struct {
		kind, want string
		change     func(*vault.Settings)
	}{
		{"hashicorp", "needs a name", func(s *vault.Settings) { s.Name = "" }},
		{"hashicorp", "type must be", func(s *vault.Settings) { s.Type = "transit" }},
		{"hashicorp", "region is not a setting of type hashicorp", func(s *vault.Settings) { s.Region = "x" }},
		{"hashicorp", "address must be a URL", func(s *vault.Settings) { s.Address = "" }},
		{"hashicorp", "no login", func(s *vault.Settings) { s.Address = "https://me:" + canary + "@127.0.0.1" }},
		{"hashicorp", "tokenFile is required", func(s *vault.Settings) { s.TokenFile = "" }},
		{"hashicorp", "tokenFile: ", func(s *vault.Settings) { s.TokenFile = canary }},
		{"hashicorp", "caFile must hold", func(s *vault.Settings) { s.CAFile = s.TokenFile }},
		{"hashicorp", "mount must be", func(s *vault.Settings) { s.Mount = "a/../sys" }},
		{"hashicorp", "negative", func(s *vault.Settings) { s.Timeout = -1 }},
		{"azure", "mount is not a setting", func(s *vault.Settings) { s.Mount = "secret" }},
		{"azure", "https://", func(s *vault.Settings) { s.Address = "http://127.0.0.1" }},
		{"azure", "prefix must be", func(s *vault.Settings) { s.Prefix = "a/b" }},
		{"azure", "up to 100 characters", func(s *vault.Settings) { s.Prefix = strings.Repeat("a", 101) }},
		{"aws", "tokenFile is not a setting", func(s *vault.Settings) { s.TokenFile = "x" }},
		{"aws", "region is required", func(s *vault.Settings) { s.Region = "" }},
		{"aws", "credentialsFile must", func(s *vault.Settings) { s.CredentialsFile = canary }},
	} {
		settings, requests := scripted(t, c.kind, answer(http.StatusOK, ""))
		open(t, settings)
		c.change(&settings)
		if _, err := vault.Open(settings); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), canary) {
			t.Errorf("got %v, want %q", err, c.want)
		}
		wantCount(t, requests, 0)
	}
}

func TestWrongKeyServiceSettingsAreRefused(t *testing.T) {
	const address = "https://127.0.0.1"
	for want, settings := range map[string]vault.KeyServiceSettings{
		"type must be":           {Type: "hashicorp", Key: "root"},
		"key is required":        {Type: "transit", Address: address},
		"key must be letters":    {Type: "transit", Address: address, Key: "../root"},
		"without a version":      {Type: "azure", Address: address, Key: "root/1"},
		"mount is not a setting": {Type: "aws", Address: address, Key: "root", Mount: "transit"},
	} {
		if _, err := vault.OpenKeyService(settings); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnEntryHasOneName(t *testing.T) {
	valid := map[string]map[string]string{
		"hashicorp": {"Team/db.v2": "Team/db.v2", "a/.env": "a/.env"},
		"azure":     {"Team-DB": "team-db"},
		"aws":       {"Team/db_+=.@-secret": "Team/db_+=.@-secret"},
	}
	invalid := map[string][]string{
		"hashicorp": {"/a", "a/", "a//b", "a/./b", "team/../keywell/x", "a..b", "a.", `a\b`},
		"azure":     {"a/b", "a_b", "\u212aeywell-x", strings.Repeat("a", 128)},
		"aws": {
			"arn:aws:secretsmanager:eu-west-1:123456789012:secret:db-AbCdEf", "arn:aws:secretsmanager:eu-west-1:123456789012:secret:db",
		},
	}
	eachType(t, func(t *testing.T, kind string) {
		settings, requests := scripted(t, kind, answer(http.StatusOK, ""))
		v := open(t, settings)
		for name, want := range valid[kind] {
			if got, err := v.Canonical(name); got != want {
				t.Errorf("%q is %q, %v, want %q", name, got, err, want)
			}
		}
		for _, name := range append(invalid[kind], "", "a b", "a?version=1", "a#", "%6beywell", "a\n", strings.Repeat("a", 513)) {
			_, err := v.Canonical(name)
			for _, err := range []error{err, get(t, v, name, ""), v.Set(t.Context(), name, sample), v.Remove(t.Context(), name)} {
				wantCode(t, err, api.CodeInvalid, "corp")
			}
		}
		wantCount(t, requests, 0)
	})
}

func TestKeywellOwnsOnlyWhatIsUnderItsPrefix(t *testing.T) {
	eachType(t, func(t *testing.T, kind string) {
		settings, _ := scripted(t, kind, answer(http.StatusOK, ""))
		usual := open(t, settings)
		settings.Prefix = "Prod"
		v := open(t, settings)
		entry := v.NewEntry()
		if canonical, _ := v.Canonical(entry); canonical != entry || !v.Owns(entry) || entry == v.NewEntry() {
			t.Errorf("%q is not a new, canonical name of Keywell's", entry)
		}
		if v.Owns(usual.NewEntry()) || usual.Owns(entry) || usual.Owns("keywellness") {
			t.Error("Keywell owns a name outside its prefix")
		}
	})
}

func TestValuesThatWouldNotComeBackAreRefused(t *testing.T) {
	eachType(t, func(t *testing.T, kind string) {
		settings, _ := scripted(t, kind, answer(http.StatusOK, ""))
		for _, text := range []string{"", "null", `"a"`, "{\"a\":\"\xff\"}"} {
			wantCode(t, open(t, settings).Check(api.Values(text)), api.CodeInvalid, "JSON object")
		}
	})
}
