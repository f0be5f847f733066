package syntax_test

import (
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

func TestAPathHasOneSpelling(t *testing.T) {
	longest := strings.Repeat("a", syntax.MaxPath)
	for given, want := range map[string]string{
		"a": "a", "/a/b/": "a/b", "A/b": "A/b", "u@x.io/k=v+1:~_-": "u@x.io/k=v+1:~_-", "...": "...", "/" + longest + "/": longest,
	} {
		if got, err := syntax.Path(given); got != want || err != nil {
			t.Errorf("Path(%q) = %q, %v", given, got, err)
		}
	}
	for _, bad := range []string{
		"", "/", "//", "//a", "a//b", "a//", ".", "a/../b", "a/./b", "a b", "a\x00", "é", "a%2Fb", "a*", "a\\b", longest + "a",
	} {
		if got, err := syntax.Path(bad); api.CodeOf(err) == "" {
			t.Errorf("Path(%q) = %q, want a refusal", bad, got)
		}
	}
}

func TestAScopeHasOneSpellingAndARank(t *testing.T) {
	for _, c := range []struct {
		given, want string
		rank        int
	}{
		{"global", "global", 0},
		{"service=b,env=a", "env=a,service=b", 9},
		{"tag=z,tag=a,tag=z", "tag=a,tag=z", 16},
		{"instance=i,tag=t,service=s,tenant=n,edition=d,env=e", "env=e,edition=d,tenant=n,service=s,tag=t,instance=i", 63},
	} {
		scope, err := syntax.ParseScope(c.given)
		if err != nil || scope.String() != c.want || scope.Rank() != c.rank {
			t.Errorf("ParseScope(%q) = %v of rank %d, %v", c.given, scope, scope.Rank(), err)
		}
	}
	for _, bad := range []string{"", "env", "env=", "env=a,", "env=a,env=b", "region=eu", "global,env=a", "env=a b", "Env=a", "env=a=b"} {
		if _, err := syntax.ParseScope(bad); api.CodeOf(err) != api.CodeMalformed {
			t.Errorf("ParseScope(%q) gave %v", bad, err)
		}
	}
}

func TestReferencesReadAsTheyAreWritten(t *testing.T) {
	for text, want := range map[string]syntax.Reference{
		"kvref://self/db":                {Vault: "self", Path: "db"},
		"kvref://acme/db/main@3#pass":    {Vault: "acme", Path: "db/main", Version: 3, Field: "pass"},
		"kvref://self/me%40x.io#a@b#c/d": {Vault: "self", Path: "me@x.io", Field: "a@b#c/d"},
	} {
		if got, err := syntax.ParseReference(text); got != want || err != nil || got.String() != text {
			t.Errorf("ParseReference(%q) = %+v, %v", text, got, err)
		}
	}
	for _, bad := range []string{
		"kvref://", "kvref://self", "kvref:///a", "kvref://self/a#", "kvref://self/a@0", "kvref://self/me@x.io", "kvref://self/%2e%2e/a",
		"kvref://self/a%",
	} {
		if _, err := syntax.ParseReference(bad); api.CodeOf(err) != api.CodeInvalid {
			t.Errorf("ParseReference(%q) gave %v", bad, err)
		}
	}
}

func TestACoveredPatternReachesNothingMore(t *testing.T) {
	words := func(alphabet string) []string {
		all := []string{""}
		for i := 0; len(all[i]) < 4; i++ {
			for _, letter := range alphabet {
				all = append(all, all[i]+string(letter))
			}
		}
		return all[1:]
	}
	if !syntax.Covers("a/**", "a/b/*") || !syntax.Covers("a/*", "a/b*") || !syntax.Covers("*/b", "a/b") {
		t.Error("a plain case is not covered")
	}
	for _, outer := range words("a/*") {
		for _, inner := range words("a/*") {
			if !syntax.Covers(outer, inner) {
				continue
			}
			for _, name := range words("ab/") {
				if syntax.Match(inner, name) && !syntax.Match(outer, name) {
					t.Fatalf("%q is said to cover %q, but only the second matches %q", outer, inner, name)
				}
			}
		}
	}
}

func TestJSONKeepsDigitsAndOrder(t *testing.T) {
	got, err := syntax.JSON("v", []byte(` { "b" : [9007199254740993, 1.10, 1E400, -0], "a":"\u0041\/<\n" } `))
	if want := `{"b":[9007199254740993,1.10,1E400,-0],"a":"A/<\n"}`; string(got) != want || err != nil {
		t.Errorf("got %s, %v", got, err)
	}
	for bad, want := range map[string]string{
		"\"hunter2\xff\"":       "base64",
		`"hunter2\ud800"`:       "base64",
		`{"a":"hunter2","a":2}`: "twice",
		`hunter2`:               "not valid JSON",
		strings.Repeat("[", 65) + strings.Repeat("]", 65): "64 levels",
	} {
		if _, err := syntax.JSON("v", []byte(bad)); err == nil || !strings.Contains(err.Error(), want) ||
			strings.Contains(err.Error(), "hunter2") {
			t.Errorf("JSON(%q) gave %v", bad, err)
		}
	}
}
