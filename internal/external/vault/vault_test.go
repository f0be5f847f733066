package vault_test

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/external/vault"
	"github.com/keywell-project/keywell/internal/testkit/vaulttest"
)

// canary stands for a value, and must show in no error.
const canary = "canary-4417"

var sample = api.Values(`{"password":"` + canary + `"}`)

func TestEachTypeOfVault(t *testing.T) {
	t.Run("KV stand-in", func(t *testing.T) { runSuite(t, &vaulttest.Fake(t, "corp").Server) })
	t.Run("Azure stand-in", func(t *testing.T) { runSuite(t, &vaulttest.Azure(t, "corp").Server) })
}

func runSuite(t *testing.T, server *vaulttest.Server) {
	t.Parallel()
	server.Settings.Timeout = time.Minute
	s := suite{server, open(t, server.Settings)}
	t.Run("a value comes back byte for byte", s.roundTrip)
	t.Run("a value at the limit fits, and a larger one is refused", s.limit)
	t.Run("a removed entry is gone with all its versions", s.removal)
	t.Run("an outside entry is read as fields, at any version", s.outsideEntry)
	t.Run("an entry deleted outside is not found, and can be removed", s.deletedOutside)
	if server.Settings.Type != "aws" { // moto takes any credential
		t.Run("a refused credential or a wrong mount is not absence", s.wrongSettings)
	}
	t.Run("a wrapped key unwraps after a rotation", s.wrapping)
}

type suite struct {
	server *vaulttest.Server
	vault  *vault.Vault
}

func (s suite) roundTrip(t *testing.T) {
	entry := s.vault.NewEntry()
	values := api.Values(" {\"z\": 9007199254740993, \"a\": [1.10, \"<é\u2028\\u00e9\\u0000\"]}\n")
	for range 2 {
		must(t, s.vault.Set(t.Context(), entry, values))
	}
	got := wantValues(t, s.vault, entry, "", string(values))
	wantValues(t, s.vault, entry, got.Version, string(values))

	renamed := s.server.Settings
	renamed.Prefix = "other"
	wantValues(t, open(t, renamed), entry, "", string(values))
}

func (s suite) limit(t *testing.T) {
	room := map[string]int{"hashicorp": 1_044_480 - 6, "azure": 25_000, "aws": 65_536}[s.server.Settings.Type] - len(`{"a":""}`)
	entry, largest := s.vault.NewEntry(), `{"a":"`+strings.Repeat("x", room)+`"}`
	must(t, s.vault.Set(t.Context(), entry, api.Values(largest)))
	wantCode(t, s.vault.Check(api.Values(largest+" ")), api.CodeTooLarge, "limit is")
	wantCode(t, s.vault.Set(t.Context(), entry, api.Values(largest+" ")), api.CodeTooLarge, "limit is")
	wantValues(t, s.vault, entry, "", largest)
}

func (s suite) removal(t *testing.T) {
	before, entry := s.server.Entries(), s.vault.NewEntry()
	must(t, s.vault.Set(t.Context(), entry, sample))
	first := wantValues(t, s.vault, entry, "", string(sample))
	must(t, s.vault.Set(t.Context(), entry, sample))
	if !slices.Contains(s.server.Entries(), entry) {
		t.Fatalf("%s is not among %q", entry, s.server.Entries())
	}
	for range 2 {
		must(t, s.vault.Remove(t.Context(), entry))
		wantEntries(t, s.server, before...)
	}
	for _, version := range []string{"", first.Version} {
		wantCode(t, get(t, s.vault, entry, version), api.CodeNotFound, entry)
	}
}

func (s suite) outsideEntry(t *testing.T) {
	s.server.Put("team-db", `{"port":5432,"user":"a"}`)
	first := wantValues(t, s.vault, "team-db", "", `{"port":5432,"user":"a"}`)
	s.server.Put("team-db", `{"user":"b"}`)
	if second := wantValues(t, s.vault, "team-db", "", `{"user":"b"}`); second.Version == first.Version {
		t.Errorf("both versions are %q", first.Version)
	}
	wantValues(t, s.vault, "team-db", first.Version, `{"port":5432,"user":"a"}`)
	for _, version := range []string{"0", "99", "versions", "../other", strings.Repeat("a", 32)} {
		wantCode(t, get(t, s.vault, "team-db", version), api.CodeNotFound, "no version")
	}
	if s.server.Settings.Type == "hashicorp" {
		return // KV holds only objects
	}
	for text, want := range map[string]string{
		`hunter"2`: `{"value":"hunter\"2"}`, `[1]`: `{"value":"[1]"}`, `null`: `{"value":"null"}`, `{oops`: `{"value":"{oops"}`,
	} {
		s.server.Put("team-text", text)
		wantValues(t, s.vault, "team-text", "", want)
	}
}

func (s suite) deletedOutside(t *testing.T) {
	before := s.server.Entries()
	s.server.Put("team-old", `{"a":"b"}`)
	s.server.Delete("team-old")
	wantCode(t, get(t, s.vault, "team-old", ""), api.CodeNotFound, "team-old")
	must(t, s.vault.Remove(t.Context(), "team-old"))
	wantEntries(t, s.server, before...)
}

func (s suite) wrongSettings(t *testing.T) {
	right := s.server.Settings
	wrong := []vault.Settings{right}
	wrong[0].TokenFile = tempFile(t, canary)
	if right.Type == "hashicorp" {
		for _, mount := range []string{"missing", "version1", "transit", "secret/data"} {
			settings := right
			settings.Mount = mount
			wrong = append(wrong, settings)
		}
	}
	reason := map[string]string{"hashicorp": "the mount", "azure": "401"}[right.Type]
	for _, settings := range wrong {
		wantAllToFail(t, open(t, settings), reason)
	}
}

func (s suite) wrapping(t *testing.T) {
	service, err := vault.OpenKeyService(s.server.KeyService)
	must(t, err)
	key := bytes.Repeat([]byte{0xff, 0, ',', ' '}, 8)
	var words []string
	for range 2 {
		word, err := service.Wrap(t.Context(), key)
		must(t, err)
		if !regexp.MustCompile(`^[!-+\--~]+$`).MatchString(word) {
			t.Errorf("%q is not one word", word)
		}
		words = append(words, word)
		s.server.RotateKey()
	}
	for _, word := range words {
		got, err := service.Unwrap(t.Context(), word)
		must(t, err)
		if !bytes.Equal(got, key) {
			t.Errorf("got %x, want %x", got, key)
		}
	}
	for _, damaged := range []string{"not wrapped", words[0][:len(words[0])-8]} {
		_, err = service.Unwrap(t.Context(), damaged)
		wantCode(t, err, api.CodeUpstream, "cannot unwrap")
	}
}

func open(t *testing.T, settings vault.Settings) *vault.Vault {
	t.Helper()
	v, err := vault.Open(settings)
	must(t, err)
	return v
}

func get(t *testing.T, v *vault.Vault, entry, version string) error {
	_, err := v.Get(t.Context(), entry, version)
	return err
}

func wantValues(t *testing.T, v *vault.Vault, entry, version, want string) vault.Entry {
	t.Helper()
	got, err := v.Get(t.Context(), entry, version)
	must(t, err)
	if string(got.Values) != want || got.Version == "" {
		t.Fatalf("got %.80q at version %q, want %.80q", string(got.Values), got.Version, want)
	}
	return got
}

func wantEntries(t *testing.T, server *vaulttest.Server, want ...string) {
	t.Helper()
	if got := server.Entries(); !slices.Equal(got, want) {
		t.Fatalf("the vault holds %q, want %q", got, want)
	}
}

func wantCode(t *testing.T, err error, code api.Code, text string) {
	t.Helper()
	if api.CodeOf(err) != code || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %s %v, want %s with %q", api.CodeOf(err), err, code, text)
	}
	if strings.Contains(err.Error(), canary) || strings.Contains(err.Error(), vaulttest.Token) {
		t.Fatalf("the error tells a secret: %v", err)
	}
}

func wantAllToFail(t *testing.T, v *vault.Vault, reason string) {
	t.Helper()
	entry := v.NewEntry()
	for verb, err := range map[string]error{
		"set": v.Set(t.Context(), entry, sample), "get": get(t, v, entry, ""), "remove": v.Remove(t.Context(), entry),
	} {
		wantCode(t, err, api.CodeUpstream, `vault "corp": cannot `+verb)
		wantCode(t, err, api.CodeUpstream, reason)
	}
}

func tempFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
