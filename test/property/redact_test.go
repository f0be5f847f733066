package property_test

import (
	"encoding/json"
	"fmt"
	"html"
	"net/url"
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/external/egress"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func unquoted(text string) string { return text[1 : len(text)-1] }

var escapes = map[string]func(string) string{
	"none":     func(text string) string { return text },
	"a query":  url.QueryEscape,
	"a path":   url.PathEscape,
	"JSON":     func(text string) string { return unquoted(string(quoted(text))) },
	"ASCII":    func(text string) string { return unquoted(strconv.QuoteToASCII(text)) },
	"entities": html.EscapeString,
}

func TestACredentialIsRedactedUnderAnyTwoEscapes(t *testing.T) {
	t.Parallel()
	names := rapid.SampledFrom([]string{"none", "a query", "a path", "JSON", "ASCII", "entities"})
	rapid.Check(t, func(t *rapid.T) {
		credential := "K" + rapid.StringOfN(rapid.RuneFrom([]rune("ab0%&;\\/\"'<=é😀\n")), 8, 24, -1).Draw(t, "credential") + "Z"
		inner, outer := escapes[names.Draw(t, "inner")], escapes[names.Draw(t, "outer")]
		before, after := rapid.StringMatching(`[xy %&\\]{0,6}`).Draw(t,
			"before")+"-", "-"+rapid.StringMatching(`[xy %&\\]{0,6}`).Draw(t, "after")
		hide, encode := egress.NewRedactor(quoted(credential)), func(text string) string { return outer(inner(text)) }
		if got, want := hide.Text(encode(before+credential+after)), encode(before)+"<redacted>"+encode(after); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
		var got []string
		if err := json.Unmarshal(hide.JSON(fmt.Appendf(nil, `[%s,"kept"]`, []byte(quoted(encode(credential))))), &got); err != nil ||
			got[0] != "<redacted>" || got[1] != "kept" {
			t.Fatalf("got %q (%v)", got, err)
		}
	})
}

func quoted(text string) api.Values { return Must(json.Marshal(text)) }
