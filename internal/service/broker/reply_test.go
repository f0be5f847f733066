package broker_test

import (
	"compress/gzip"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestAReplyComesBackAsTheTypeThatWasAskedFor(t *testing.T) {
	s := newScene(t)
	for _, c := range []struct {
		status                        int
		as, contentType, body, expect string
	}{
		{200, "JSON", "", `{ "n": 9007199254740993 }`, `{"n":9007199254740993}`},
		{200, "", "", "\ufeff[1]", `[1]`},
		{204, "JSON", "", "", `null`},
		{404, "JSON", "", "<h1>Gone</h1>", `"<h1>Gone</h1>"`},
		{200, "CSV", "", "\ufeffid,name\r\n007,\"a,\"\"b\"\"\"\r\n", `[{"id":"007","name":"a,\"b\""}]`},
		{200, "csv", "text/csv; charset=windows-1252", "n\ncaf\xe9\n", `[{"n":"café"}]`},
		{200, "CSV", "", "id\n", `[]`},
		{
			200, "XML", "", `<?xml version="1.0" encoding="ISO-8859-1"?><r a="1"><p>caf` + "\xe9" + `</p><p id="2">b</p><e/></r>`,
			`{"r":{"@a":"1","e":"","p":["café",{"#text":"b","@id":"2"}]}}`,
		},
		{200, "TEXT", "", "\xff\xfeh\x00i\x00", `"hi"`},
	} {
		s.crm.reply(c.status, c.contentType, c.body)
		WantJSON(t, Must(s.fetch(`{"url":"CRM","response_type":"`+c.as+`"}`, nil)),
			fmt.Sprintf(`{"status":%d,"data":%s,"cached":false}`, c.status, c.expect))
	}
	for _, c := range [][2]string{
		{"JSON", "{"}, {"CSV", "a,b\n1\n"}, {"CSV", "a,a\n1,2\n"}, {"XML", "<a>"}, {"XML", "plain"},
		{"XML", strings.Repeat("<a>", 100) + strings.Repeat("</a>", 100)},
	} {
		s.crm.reply(http.StatusOK, "", c[1])
		WantCode(t, Refusal(s.fetch(`{"url":"CRM","response_type":"`+c[0]+`"}`, nil)), api.CodeUpstream, "is not "+c[0])
	}
}

func TestJSONThatKeywellItselfWouldRefuseIsPassedOnAsItIs(t *testing.T) {
	inBoth(t, func(t *testing.T, s *scene) {
		const data = `{"a":1.10,"a":"\ud800\u00e9"}`
		s.crm.reply(http.StatusOK, "", data)
		if got, err := s.fetch(`{"url":"CRM"}`, nil); string(got.Data) != data {
			t.Errorf("got %s and %v", got.Data, err)
		}
	})
}

func TestPromiseDiscreet_ACredentialThatComesBackIsRedacted(t *testing.T) {
	inBoth(t, func(t *testing.T, s *scene) {
		fetch := func(as string) string {
			got, err := s.fetch(`{"url":"CRM?k={{key}}","response_type":"`+as+`"}`, nil)
			return fmt.Sprint(string(got.Data), err)
		}
		for _, c := range []struct{ as, contentType, body string }{
			{"JSON", "", fmt.Sprintf(`{"seen":%q}`, key)},
			{"JSON", "", fmt.Sprintf(`{"url":"/?k=%s"}`, url.QueryEscape(key))},
			{"TEXT", "", base64.StdEncoding.EncodeToString([]byte(key))},
			{"TEXT", "text/plain; charset=utf-16be", "\x00" + strings.Join(strings.Split(key, ""), "\x00")},
			{"CSV", "", "seen\n\"" + strings.ReplaceAll(key, `"`, `""`) + "\"\n"},
			{"XML", "", "<a><![CDATA[" + key[:5] + "]]><![CDATA[" + key[5:] + "]]></a>"},
		} {
			for _, status := range []int{http.StatusOK, http.StatusForbidden} {
				s.crm.reply(status, c.contentType, c.body)
				if strings.Contains(fetch(c.as), "secret") || !strings.Contains(fetch(c.as), "<redacted>") {
					t.Errorf("%q came back as %s", c.body, fetch(c.as))
				}
			}
		}

		// The errors of a broken reply quote it, and those of a failed call its URL.
		for _, raw := range []string{
			"", url.QueryEscape(key) + "\r\n\r\n", "HTTP/1.1 302 Found\r\nLocation: http://[" + url.QueryEscape(key) + "\r\n\r\n",
		} {
			s.crm.handle(func(w http.ResponseWriter, _ *http.Request) {
				conn, _, _ := http.NewResponseController(w).Hijack()
				_, _ = io.WriteString(conn, raw)
				_ = conn.Close()
			})
			if got := fetch("JSON"); !strings.Contains(got, "calling "+s.crm.host) || strings.Contains(got, "secret") {
				t.Errorf("got %s", got)
			}
		}
		if records := fmt.Sprint(s.audited("broker.fetch", 27)); strings.Contains(records, "k3y") {
			t.Errorf("the audit log has %s", records)
		}
	})
}

func TestNoParserOrCharacterSetDisguisesACredentialThatIsEchoed(t *testing.T) {
	const token = "c0ffee:deadbeef42"
	s := newScene(t)
	s.rotate(token, s.crm.host)
	for _, c := range []struct{ as, contentType, body string }{
		{"TEXT", "text/plain; charset=utf-16le", "%s"}, {"TEXT", "", "\xff\xfe%s"}, {"JSON", "", `"\u00%s"`}, {"XML", "", "<%s/>"},
	} {
		var replies []string
		for _, value := range []string{token, "5eaf00d:0123456789"} {
			s.rotate(value)
			s.crm.reply(http.StatusOK, c.contentType, fmt.Sprintf(c.body, value))
			replies = append(replies, string(Must(s.fetch(`{"url":"CRM?k={{key}}","response_type":"`+c.as+`"}`, nil)).Data))
		}
		if replies[0] != replies[1] {
			t.Errorf("%q depends on the credential: %q", c.body, replies)
		}
	}
	s.rotate("abc")
	s.crm.handle(func(w http.ResponseWriter, r *http.Request) { fmt.Fprintf(w, "%q", r.Header.Get("Authorization")) })
	WantJSON(t, Must(s.fetch(`{"url":"CRM","basic_auth":{"username":"usr","password":"{{key}}"}}`, nil)).Data, `"Basic <redacted>"`)
}

func TestAReplyIsBoundedInSizeAndTime(t *testing.T) {
	s := newScene(t)
	s.crm.handle(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		packer := gzip.NewWriter(w)
		_, _ = packer.Write(make([]byte, 8<<20+1))
		_ = packer.Close()
	})
	WantCode(t, Refusal(s.fetch(withKey, nil)), api.CodeUpstream, "8 MiB")
	s.crm.handle(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "br")
		_, _ = io.WriteString(w, "packed")
	})
	WantCode(t, Refusal(s.fetch(withKey, nil)), api.CodeUpstream, "Content-Encoding")
	s.crm.handle(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	WantCode(t, Refusal(s.fetch(`{"url":"CRM","timeout":0.05}`, nil)), api.CodeUpstream, "timeout of 50ms")
}

func TestOnlyAnIdempotentCallIsRepeated(t *testing.T) {
	s := newScene(t)
	for method, want := range map[string]string{"GET": `[200,3]`, "PUT": `[200,3]`, "POST": `[503,1]`, "PATCH": `[503,1]`} {
		s.crm.handle(func(w http.ResponseWriter, _ *http.Request) {
			if len(s.crm.got()) < 3 {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
		})
		WantJSON(t, []int{Must(s.fetch(`{"url":"CRM","method":"`+method+`","body":"b"}`, nil)).Status, len(s.crm.got())}, want)
		WantJSON(t, s.crm.last().body, `"b"`)
	}
}

func TestCachedRepliesAreKeptApartByTenantVersionAndRequest(t *testing.T) {
	clock := new(Clock)
	s := newScene(t, func(s *server.Settings) { s.Now = clock.Now })
	s.Tenant("acme", "")
	acme := s.Client(s.Settings.AdminToken, "acme")
	Must(acme.PutCredential(t.Context(), keyRef, api.PutCredential{
		Value: api.Values(fmt.Sprintf("%q", key)), AllowedHosts: []string{s.crm.host},
	}))
	cached := func(p int) bool {
		req := s.request(`{"url":"CRM/{{p}}","headers":{"X-Key":"{{key}}"}}`, p)
		req.Spec.Caching = api.FetchCaching{Enabled: true, TTL: 300}
		calls := len(s.crm.got())
		got := Must(s.via.Fetch(t.Context(), req))
		WantJSON(t, got.Cached == (len(s.crm.got()) == calls), `true`)
		return got.Cached
	}
	WantJSON(t, []bool{cached(1), cached(1), cached(2)}, `[false,true,false]`)
	s.rotate(key)
	WantJSON(t, []bool{cached(1), cached(1)}, `[false,true]`)
	clock.Skip(300 * time.Second)
	WantJSON(t, cached(1), `false`)
	s.via = acme
	WantJSON(t, cached(2), `false`)
	s.crm.reply(http.StatusInternalServerError, "", "")
	WantJSON(t, []bool{cached(3), cached(3)}, `[false,false]`)
	s.audited("secret.use", 9)
}
