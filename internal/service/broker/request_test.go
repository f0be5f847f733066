package broker_test

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// hostile would leave any place in which it was not escaped.
const hostile = `../@evil.example/?a=1&b=2#","admin":true,"x":"</v><v>{{ key }}\`

func TestEachValueArrivesWholeInItsOwnPlace(t *testing.T) {
	inBoth(t, func(t *testing.T, s *scene) {
		Must(s.fetch(`{"url":"CRM/café|/{{ p }}/x?in={{p}}&key={{key}}","query":{"also":"<{{p}}>"},"method":"post",
			"headers":{"X-P":"{{p}}"},"basic_auth":{"username":"u","password":"{{key}}"},
			"body":{"v":"{{ p }}","key":"{{ key }}","n":9007199254740993}}`, hostile))
		got := s.crm.last()
		_, password, _ := got.BasicAuth()
		segments := strings.Split(got.URL.EscapedPath(), "/")
		var body map[string]any
		decoder := json.NewDecoder(strings.NewReader(got.body))
		decoder.UseNumber()
		WantCode(t, decoder.Decode(&body), "")
		wantSame(t, []any{
			got.Method, len(segments), Must(url.PathUnescape(segments[2])), got.URL.Query(), got.Header["X-P"], password,
			got.Header["Content-Type"], body,
		},
			[]any{"POST", 4, hostile, url.Values{
				"in": {hostile}, "key": {key}, "also": {"<" + hostile + ">"},
			}, []string{hostile}, key, []string{"application/json"},
				map[string]any{"v": hostile, "key": key, "n": 9007199254740993}})
	})
}

func wantSame(t *testing.T, got, want any) {
	t.Helper()
	if got, want := Must(json.Marshal(got)), Must(json.Marshal(want)); !bytes.Equal(got, want) {
		t.Fatalf("got  %s\nwant %s", got, want)
	}
}

func TestABodyIsEscapedByItsType(t *testing.T) {
	s := newScene(t)
	send := func(contentType, body string, p any) string {
		Must(s.fetch(fmt.Sprintf(`{"url":"CRM","method":"PUT","headers":{"Content-Type":%q},"body":%q}`, contentType, body), p))
		return s.crm.last().body
	}
	wantSame(t, Must(url.ParseQuery(send("application/x-www-form-urlencoded", "v={{p}}", hostile))), url.Values{"v": {hostile}})
	var document struct {
		V []string `xml:"v"`
	}
	WantCode(t, xml.Unmarshal([]byte(send("", "<r><v>{{p}}</v></r>", hostile)), &document), "")
	wantSame(t, document.V, []string{hostile})
	wantSame(t, send("", `{"bare":{{p}},"quoted":"\"{{p}}"}`, []int{1}), `{"bare":[1],"quoted":"\"[1]"}`)
	wantSame(t, send("", `{"bare":{{p}}}`, `1,"admin":true`), `{"bare":"1,\"admin\":true"}`)
	const intruder = "\"\r\n--b\r\n\r\nanother part"
	body := send("multipart/mixed; boundary=b", "--b\r\n\r\n{{p}}{{p}}\r\n--b--", intruder)
	_, params, _ := mime.ParseMediaType(s.crm.last().Header.Get("Content-Type"))
	wantSame(t, string(Must(io.ReadAll(Must(multipart.NewReader(strings.NewReader(body), params["boundary"]).NextPart())))),
		intruder+intruder)
	wantSame(t, send("", "{{p}} and {{ not a name }}", hostile), hostile+" and {{ not a name }}")
}

func TestARequestThatCannotBeMadeSafelyIsRefusedAndNotSent(t *testing.T) {
	s := newScene(t)
	for _, c := range []struct{ source, p, message string }{
		{`{"url":"http://{{p}}/"}`, "a", "placeholder before its path"},
		{`{"url":"CRM{{p}}"}`, "@evil.example", "placeholder before its path"},
		{`{"url":"http://u:p@a.example/"}`, "", "basic_auth"},
		{`{"url":"file:///etc/passwd"}`, "", "https://"},
		{`{"url":"http://bücher.example/"}`, "", "ASCII"},
		{`{"url":"CRM/a/{{p}}/b"}`, "..", "segment"},
		{`{"url":"CRM/%{{key}}"}`, "", "middle of an escape"},
		{`{"url":"CRM/%zz/{{key}}"}`, "", "starts no escape"},
		{`{"url":"CRM/{{absent}}"}`, "", "neither"},
		{`{"url":"CRM","headers":{"X":"{{p}}"}}`, "a\r\nX-Admin: 1", "line break"},
		{`{"url":"CRM","headers":{"{{p}}":"a"}}`, "X", "header's name"},
		{`{"url":"CRM","headers":{"host":"evil.example"}}`, "", "the broker sets"},
		{`{"url":"CRM","headers":{"Accept-Encoding":"br"}}`, "", "the broker sets"},
		{`{"url":"CRM","headers":{"Range":"{{p}}"}}`, "bytes=0-3", "Range"},
		{`{"url":"CRM","method":"TRACE"}`, "", "method"},
		{`{"url":"CRM","body":"{\"a\":\"\\{{p}}\"}"}`, `"`, "middle of an escape"},
		{`{"url":"CRM","body":"{\"a\":{{p}}"}`, "1", "not valid JSON"},
		{
			`{"url":"CRM","headers":{"Content-Type":"multipart/form-data; boundary=b"},"body":"--b\r\nX: {{p}}\r\n\r\n--b--"}`, "\r\nY: 1",
			"header of its part",
		},
		{`{"url":"CRM","headers":{"` + strings.Repeat("x", 1<<20) + `":"a"}}`, "", "header's name"},
		{`{"url":"CRM","response_type":"PDF"}`, "", "response_type"},
		{`{"url":"CRM","timeout":101}`, "", "limit"},
	} {
		_, err := s.fetch(c.source, c.p)
		if api.CodeOf(err) != api.CodeInvalid || !strings.Contains(err.Error(), c.message) || strings.Contains(err.Error(), "k3y") {
			t.Errorf("%.200s: got %v", c.source, err)
		}
	}
	many := fmt.Sprintf(`{"url":"CRM","method":"POST","body":%q}`, strings.Repeat("{{p}}", 100))
	WantCode(t, Refusal(s.fetch(many, strings.Repeat("x", 100<<10))), api.CodeTooLarge, "8 MiB")
	WantJSON(t, len(s.crm.got()), `0`)
}

func TestLargeAndChunkedBodiesArriveWholeWithTheCredentialOnce(t *testing.T) {
	inBoth(t, func(t *testing.T, s *scene) {
		for _, size := range []int{1<<20 - 1, 1 << 20, 1<<20 + 1, 3 << 20} {
			for _, chunked := range []bool{false, true} {
				// Where there is room, the credential lies across the first mebibyte's end.
				before := strings.Repeat("a", min(size-len(key), 1<<20-4))
				after := strings.Repeat("z", size-len(before)-len(key))
				var body io.Reader = bytes.NewReader(Must(json.Marshal(s.request(
					fmt.Sprintf(`{"url":"CRM","method":"POST","response_type":"TEXT","body":"%s{{ key }}%s"}`, before, after), nil))))
				if chunked {
					body = io.MultiReader(body) // whose length the client cannot tell
				}
				s.crm.handle(func(w http.ResponseWriter, _ *http.Request) {
					for part := range slices.Chunk([]byte(s.crm.last().body), 1<<20) {
						_, _ = w.Write(part)
						w.(http.Flusher).Flush()
					}
				})
				req := Must(http.NewRequestWithContext(t.Context(), http.MethodPost, s.url+"/v1/fetch-data", body))
				req.Header.Set("Authorization", "Bearer "+s.caller.Text)
				reply, err := http.DefaultClient.Do(req)
				WantCode(t, err, "")
				var echo struct{ Data string }
				WantCode(t, errors.Join(json.NewDecoder(reply.Body).Decode(&echo), reply.Body.Close()), "")
				if got := s.crm.got(); len(got) != 1 || got[0].body != before+key+after || len(got[0].body) != size ||
					echo.Data != before+"<redacted>"+after {
					t.Errorf("%d bytes, chunked %v: %d calls arrived, and %d bytes came back", size, chunked, len(got), len(echo.Data))
				}
			}
		}
	})
}
