package egress_test

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"net/url"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/external/egress"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func quoted(text string) api.Values { return Must(json.Marshal(text)) }

func TestACredentialIsRedactedInCommonEncodings(t *testing.T) {
	const credential = "s3cr3t ~token?>+42"
	hide := egress.NewRedactor(quoted(credential))
	texts := []string{hex.EncodeToString([]byte(credential)), strings.ToUpper(credential), url.QueryEscape(credential)}
	for _, user := range []string{"", "a", "ab", "abc"} {
		for _, alphabet := range []*base64.Encoding{base64.StdEncoding, base64.RawURLEncoding} {
			text := alphabet.EncodeToString([]byte(user + credential + "!"))
			texts = append(texts, text, url.QueryEscape(text), text[:12]+"\r\n"+text[12:])
		}
	}
	for _, text := range texts {
		// What is left is the user, and the characters that the credential shares.
		if before, after, found := strings.Cut(hide.Text(text), "<redacted>"); !found || len(before) > 4 || len(after) > 12 {
			t.Errorf("%q became %q", text, hide.Text(text))
		}
	}
	if text := "an ordinary reply: 100% & more\\n"; hide.Text(text) != text {
		t.Errorf("got %q", hide.Text(text))
	}
}

func TestRedactedJSONStaysJSON(t *testing.T) {
	for _, c := range []struct{ credential, reply, want string }{
		{`12345678`, `{"pin":12345678,"n":9007199254740993}`, `{"pin":"<redacted>","n":9007199254740993}`},
		{`"topsecret"`, `{"topsecret":["\u0074opsecret"]}`, `{"<redacted>":["<redacted>"]}`},
		{`{"id":"an-account","key":"a-long-key"}`, `{"key":"a-long-key","x":1}`, `{"key":"<redacted>","x":1}`},
		{`null`, `{"a":null}`, `{"a":null}`},
	} {
		if got := string(egress.NewRedactor(api.Values(c.credential)).JSON([]byte(c.reply))); got != c.want {
			t.Errorf("with %s, %s became %s", c.credential, c.reply, got)
		}
	}
}

func FuzzRedactor(f *testing.F) {
	f.Add("token%41", `a token%2541 \u0074oken%41 &#116;`)
	f.Fuzz(func(t *testing.T, credential, text string) {
		credential = strings.ToValidUTF8(credential, "?")
		if len(credential) < 8 || strings.ContainsAny(credential, "<>") || credential == "redacted" {
			return
		}
		if got := egress.NewRedactor(quoted(credential)).Text(text + credential + text); strings.Contains(got, credential) {
			t.Fatalf("got %q", got)
		}
	})
}
