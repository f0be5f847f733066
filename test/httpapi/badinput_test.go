package httpapi_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestBadInputIsRefusedByNameAndStoresNothing(t *testing.T) {
	s := Start(t)
	before := s.Put("a", `{"v":1}`).Revision
	const secret, bundle = "POST /v1/secret", "POST /v1/bundles/global"
	item := func(fields string) string { return `{"items":[{"key":"fine","value":1},{` + fields + `}]}` }
	long := func(n int) string { return strings.Repeat("x", n) }
	nested := strings.Repeat("[", 65) + strings.Repeat("]", 65)
	cases := []struct {
		route, body string
		status      int
		names       string
	}{
		{secret, ``, 400, "path"},
		{secret, `{"path":"a","values":{"v":hunter2}}`, 400, "not valid JSON"},
		{secret, `{"path":"a","values":{"v":"hunter2"}} x`, 400, "not valid JSON"},
		{secret, `["hunter2"]`, 400, "the body must be an object"},
		{secret, `{"path":"a"}`, 400, "values"},
		{secret, `{"path":"a","values":"hunter2"}`, 400, "values"},
		{secret, `{"path":"a","values":{}}`, 422, "values"},
		{secret, `{"path":"a","values":{"v":"hunter2","v":2}}`, 400, "twice"},
		{secret, `{"path":"a","values":{"v":"hunter2` + "\xff" + `"}}`, 422, "base64"},
		{secret, `{"path":"a","values":{"v":"hunter2\ud800"}}`, 422, "base64"},
		{secret, `{"path":"a","values":{"v":` + nested + `}}`, 422, "64 levels"},
		{secret, `{"path":"a","values":{"v":` + strings.Repeat("[", 1<<20), 422, "64 levels"},
		{secret, `{"path":"a","values":{"v":"` + long(1<<20) + `"}}`, 413, "1 MiB"},
		{secret, `{"path":"a//b","values":{"v":1}}`, 400, "path"},
		{secret, `{"path":"a/../b","values":{"v":1}}`, 400, "path"},
		{secret, `{"path":"` + long(513) + `","values":{"v":1}}`, 422, "512"},
		{secret, `{"path":7,"values":{"v":1}}`, 400, "path must be a string"},
		{secret, `{"Path":"a","values":{"v":1}}`, 400, "Path"},
		{secret, `{"path":"a","values":{"v":1},"cas":1.5}`, 400, "cas"},
		{secret, `{"path":"a","values":{"v":1},"cas":-1}`, 422, "cas"},
		{secret, `{"path":"a","values":{"v":1},"maxVersions":0}`, 422, "maxVersions"},
		{secret, `{"path":"a","values":{"v":1},"ttl":"0s"}`, 422, "ttl"},
		{secret, `{"path":"a","values":{"v":1},"ttl":60}`, 400, "ttl"},
		{secret, `{"path":"b","values":{"v":"hunter2"},"vault":"absent"}`, 422, "vault"},
		{secret + "/renew", `{"path":"a"}`, 422, "ttl"},
		{secret + "/list", `{"unreadFor":"1d"}`, 422, "unreadFor"},
		{secret + "/move", `{"path":"a"}`, 400, "to"},
		{secret + "/move", `{"path":"a","to":"b//c"}`, 400, "to"},
		{"POST /v1/keys/rotate", `{}`, 400, "tenant or root"},
		{"POST /v1/keys/rotate", `{"tenant":"absent"}`, 404, "absent"},
		{"GET /v1/timers?after=%00", ``, 422, "after"},
		{bundle, item(`"key":"k","value":"kvref://default/me@x.io"`), 422, "%40"},
		{secret + "/get", `{"path":"a","version":0}`, 422, "version"},
		{secret + "/get", `{"path":"a","version":99999999999999999999}`, 400, "version"},
		{secret + "/get", `{"path":"a","version":9999999999}`, 404, "version"},
		{secret + "/destroy", `{"path":"a","versions":[1]}`, 400, "versions"},
		{secret + "/destroy", `{"path":"a","version":0}`, 422, "version"},
		{secret + "/rollback", `{"path":"a"}`, 422, "version"},
		{secret + "/list", `{"limit":1001}`, 422, "1000"},
		{bundle, `{}`, 400, "items"},
		{bundle, item(`"key":"k"`), 400, "items[1] (k): value"},
		{bundle, item(`"value":1`), 422, "items[1].key"},
		{bundle, item(`"key":"a\nb","value":1`), 422, "control character"},
		{bundle, item(`"key":"` + long(257) + `","value":1`), 422, "256"},
		{bundle, item(`"key":"fine","value":2`), 422, "fine twice"},
		{bundle, item(`"key":"k","value":"` + long(16<<10) + `"`), 422, "16 KiB"},
		{bundle, item(`"key":"k","value":` + nested), 422, "64 levels"},
		{bundle, item(`"key":"k","value":"1","type":"int"`), 422, "type"},
		{bundle, item(`"key":"k","value":1,"type":"date"`), 422, "type"},
		{bundle, item(`"key":"k","value":"no scheme","type":"uri"`), 422, "uri"},
		{bundle, item(`"key":"k","value":"kvref://self"`), 422, "reference"},
		{bundle, item(`"key":"k","value":1,"metadata":[]`), 422, "metadata"},
		{bundle, `{"items":[{"key":"k","value":1}],"remove":["k"]}`, 422, "both"},
		{bundle, `{"items":[],"reason":"\u0000"}`, 422, "reason"},
		{bundle + "?dryRun=yes", item(`"key":"k","value":1`), 400, "dryRun"},
		{bundle + "?dryrun=true", item(`"key":"k","value":1`), 400, "dryrun"},
		{"PUT /v1/bundles/global", `{}`, 400, "items"},
		{"POST /v1/bundles/region=eu", `{"items":[]}`, 400, "scope"},
		{"POST /v1/bundles/env=%00%ff", `{"items":[]}`, 400, "env"},
		{"POST /v1/bundles/tenant=absent", `{"items":[]}`, 404, "tenant absent"},
		{"GET /v1/bundles/global?version=x", ``, 400, "version"},
		{"GET /v1/bundles/global?version=9999999999", ``, 404, "version"},
		{"GET /v1/bundles/global/history?after=x", ``, 400, "after"},
		{"POST /v1/rollback", `{"bundleId":"global"}`, 422, "targetVersion"},
		{"POST /v1/changes", `{}`, 400, "secrets, bundles or drafts"},
		{"POST /v1/changes", `{"secrets":[{"path":"b","values":{"v":1}},{"path":"/b","values":{"v":2}}]}`, 422, "secrets[1]"},
		{"GET /v1/resolve?service=a", ``, 400, "serviceId"},
		{"GET /v1/resolve?env=a&env=b", ``, 400, "env"},
		{"GET /v1/resolve?env=%zz", ``, 400, "escaped"},
		{"GET /v1/resolve?tags=a,,b", ``, 400, "tags"},
		{"GET /v1/resolve?secrets=true", ``, 400, "inline"},
		{"GET /v1/watch?instanceId=" + long(129), ``, 422, "instanceId"},
		{"POST /v1/tenants", `{"id":"a b"}`, 400, "id"},
		{"POST /v1/tenants", `{"id":"self"}`, 422, "id"},
		{"POST /v1/tenants", `{"id":"default"}`, 409, "default"},
		{"POST /v1/tokens", `{"role":"reader"}`, 400, "name"},
		{"POST /v1/tokens", `{"name":"n","role":"root"}`, 422, "role"},
		{"POST /v1/tokens", `{"name":"n","role":"reader","ttl":"7d"}`, 422, "ttl"},
		{"POST /v1/tokens", `{"name":"n","role":"reader","env":["dev"]}`, 400, "env"},
		{"POST /v1/tokens", `{"name":"n","role":"reader","envs":[""]}`, 400, "envs"},
		{"POST /v1/tokens", `{"name":"n","role":"reader","paths":["a//*"]}`, 400, "paths"},
		{"POST /v1/tokens", `{"name":"n","role":"reader","permissions":["all"]}`, 422, "permissions"},
		{"GET /v1/audit?since=yesterday", ``, 400, "since"},
		{"GET /v1/audit?after=x", ``, 400, "after"},
		{"GET /v1/preview/resolve", ``, 405, "POST"},
		{"GET //v1/resolve", ``, 404, "route"},
		{"GET /v1/events/stream?after=-1", ``, 400, "after"},
		{"GET /v1/events/stream?after=99", ``, 410, "history"},
		{"GET /v1/events/stream?type=a,,b", ``, 400, "type"},
		{"POST /v1/sinks/absent/replay", `{"dead":true}`, 404, "absent"},
		{"POST /v1/sinks/absent/replay", `{}`, 400, "after"},
		{"GET /v1/sinks/%00/dead", ``, 400, "name"},
		{"PATCH /v1/tenants/%ff", `{}`, 400, "tenant"},
		{"GET /v2/anything", ``, 404, "route"},
	}
	audited := map[string]string{}
	for _, c := range cases {
		reply := s.AsAdmin(c.route, c.body)
		if reply.Status != c.status || !strings.Contains(reply.Error.Message, c.names) || strings.Contains(reply.Body, "hunter2") {
			t.Errorf("%s %.80s: got %d %.300s, want %d naming %q", c.route, c.body, reply.Status, reply.Body, c.status, c.names)
		}
		audited[reply.Header.Get(api.HeaderTraceID)] = c.route
	}
	if s.Revision() != before {
		t.Error("something was stored")
	}
	for _, record := range s.Audit(api.AuditQuery{}) {
		if record.Outcome == api.OutcomeFailed {
			delete(audited, record.TraceID)
		}
	}
	if len(audited) > 0 {
		t.Errorf("not audited: %v", audited)
	}
}

func TestBadHeadersAreRefusedByName(t *testing.T) {
	s := Start(t)
	for _, c := range []struct {
		name, value string
		status      int
		names       string
	}{
		{api.HeaderMinRevision, "-1", 400, api.HeaderMinRevision},
		{api.HeaderMinRevision, "99", 503, "revision 99"},
		{api.HeaderTenant, "a b", 400, "tenant"},
		{"Last-Event-ID", "7", 400, "Last-Event-ID"},
		{"Authorization", "Basic YTpi", 401, "Bearer"},
	} {
		if reply := s.AsAdmin("GET /v1/watch", "", c.name, c.value); reply.Status != c.status ||
			!strings.Contains(reply.Error.Message, c.names) {
			t.Errorf("%s: %s: got %d %s", c.name, c.value, reply.Status, reply.Body)
		}
	}
}

func TestABodyOverTheLimitIsRefusedWithOrWithoutItsLength(t *testing.T) {
	s := Start(t)
	body := `{"path":"a","values":{"v":1}}` + strings.Repeat(" ", 4<<20)
	for _, reader := range []io.Reader{strings.NewReader(body), io.MultiReader(strings.NewReader(body))} {
		req := Must(http.NewRequestWithContext(t.Context(), http.MethodPost, s.URL+"/v1/secret", reader))
		req.Header.Set("Authorization", "Bearer "+s.Settings.AdminToken)
		reply, err := http.DefaultClient.Do(req)
		WantCode(t, err, "")
		if text := string(Must(io.ReadAll(reply.Body))); reply.StatusCode != http.StatusRequestEntityTooLarge ||
			!strings.Contains(text, "4 MiB") {
			t.Errorf("got %s %s", reply.Status, text)
		}
		reply.Body.Close()
	}
}

func TestATraceParentNamesTheRequest(t *testing.T) {
	const id = "4bf92f3577b34da6a3ce929d0e0e4736"
	reply := Start(t).Send("", "GET /v1/whoami", "", "traceparent", "00-"+id+"-00f067aa0ba902b7-01")
	if reply.Header.Get(api.HeaderTraceID) != id || !strings.Contains(reply.Body, `"traceId":"`+id+`"`) {
		t.Errorf("got %v %s", reply.Header, reply.Body)
	}
}
