package server_test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/service/secret"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
	"github.com/keywell-project/keywell/internal/testkit/vaulttest"
)

const (
	secretMarker  = "secret-marker-0123456789"
	settingMarker = "setting-marker-0123456789"
)

// exercise uses every feature, and makes its errors, with markers for values.
// It returns all that came back and must hold none, and the token that it made.
func exercise(t *testing.T, s *Server, corp *vaulttest.FakeVault) (seen map[string]string, token string) {
	ctx := t.Context()
	token = s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleAdmin}}).Text
	s.Put("db", `{"password":"`+secretMarker+`"}`)
	s.Set("global", `{"p":"kvref://self/db","plain":"`+settingMarker+`"}`)
	s.Set("env=broken", `{"p":"kvref://self/db#absent"}`)
	Must(s.Admin.RollbackSecret(ctx, api.RollbackSecret{Path: "db", Version: 1}))
	Must(s.Admin.DestroySecret(ctx, api.DestroySecret{Force: true, Path: "db", Version: new(1)}))
	Must(s.Admin.PutSecret(ctx, api.PutSecret{
		Path: "outside", Values: api.Values(`{"v":"` + secretMarker + `"}`), Vault: "corp", TTL: "1h",
	}))
	corp.Put("legacy/db", `{"v":"`+secretMarker+`"}`)
	s.Set("global", `{"outside":"kvref://self/outside","legacy":"kvref://corp/legacy/db"}`)
	Must(s.Admin.MoveSecret(ctx, api.MoveSecret{Path: "outside", To: "moved"}))
	Must(s.Admin.RotateKey(ctx, api.RotateKey{Tenant: "default"}))
	s.AwaitTimers()
	s.Tenant("gone", "")
	Must(s.Client(token, "gone").PutSecret(ctx, api.PutSecret{Path: "db", Values: api.Values(`{"v":"` + secretMarker + `"}`)}))
	Must(s.Admin.DeleteTenant(ctx, "gone"))
	Must(s.Client(token, "").Resolve(ctx, api.Query{}, client.ResolveOptions{Secrets: true}))

	seen = map[string]string{}
	corp.Intercept(func(string, string, func()) int { return http.StatusForbidden })
	for _, bearer := range []string{token + "x", "eyJhbGciOiJub25lIn0." + secretMarker + ".x"} {
		seen["the refusal of "+bearer] = s.Send(bearer, "GET /v1/whoami", "").Body
	}
	for _, req := range [][2]string{
		{"POST /v1/secret", `{"path":"db","cas":9,"values":{"v":"` + secretMarker + `"}}`},
		{"POST /v1/secret", `{"path":"db","values":["` + secretMarker + `"]}`},
		{"POST /v1/secret", `{"path":"db","values":{"v":` + secretMarker + `}}`},
		{"POST /v1/secret", `{"path":"db","password":"` + secretMarker + `"}`},
		{"POST /v1/changes", `{"secrets":[{"path":"db","values":{"v":"` + secretMarker + `"}}],"bundles":[{"scope":"?"}]}`},
		{"POST /secrets", `{"name":"named","value":"` + secretMarker + `"}`},
		{"POST /secrets", `{"name":"named","value":["` + secretMarker + `"]}`},
		{"GET /secrets", ``},
		{"GET /v1/secret/subkeys/named", ``},
		{"POST /v1/secret/data/named", `{"data":{"v":"` + secretMarker + `"},"options":{"cas":9}}`},
		{"POST /v1/auth/jwt/login", `{"jwt":"` + token + `x"}`},
		{"POST /connections", `{"name":"c","source":{"type":"duckdb","path":"a","password":"` + secretMarker + `"}}`},
		{"PUT /v1/credentials/crm/key", `{"value":"` + secretMarker + `","allowed_hosts":["127.0.0.1"]}`},
		{"POST /v1/fetch-data", `{"data_source_spec":{"source":{"url":"` + s.URL +
			`/v1/whoami?k={{k}}","headers":{"Authorization":"Bearer ` + token + `"}}},` +
			`"credential_refs":{"k":{"data_source_id":"crm","var_name":"key"}}}`},
		{"POST /v1/broker/permit", `{"token":"` + token + `x"}`},
		{"POST /v1/secret/metadata", `{"path":"db"}`},
		{"POST /v1/secret/list", ``},
		{"GET /v1/resolve?env=broken&secrets=inline", ``},
		{"DELETE /v1/tokens/" + token, ``},
		{"GET /v1/whoami?token=" + token, ``},
		{"POST /v1/policy-check", `{"action":"audit.read","tokenId":"` + token + `"}`},
		{"GET /v1/events/stream?after=" + token, ``},
		{"POST /v1/secret", `{"path":"moved","values":{"v":"` + secretMarker + `"}}`},
		{"POST /v1/secret/usage", `{"path":"db"}`},
		{"GET /v1/timers", ``},
		{"GET /v1/keys", ``},
		{"GET /v1/audit/export", ``},
		{"GET /v1/tokens", ``},
		{"GET /v1/sinks/ops/dead", ``},
		{"GET /v1/events/jwks", ``},
		{"POST /v1/backup", ``},
		{"GET /metrics", ``},
	} {
		seen["the reply to "+req[0]+req[1]] = s.AsAdmin(req[0], req[1]).Body
	}
	seen["the events"] = fmt.Sprint(Must(s.Events(s.Admin, api.EventQuery{After: "0"})))
	// Its blocks are compressed, so a search of the files would miss what is in them.
	seen["the audit log"] = fmt.Sprint(s.Audit(api.AuditQuery{}))
	return seen, token
}

func TestPromiseDiscreet_NoMarkerShowsAnywhere(t *testing.T) { searchForMarkers(t, outsideStores{}) }

// outsideStores are the servers that a node keeps data in. The zero value is a node on SQLite alone.
type outsideStores struct {
	database, redis string
	// redisEntries returns all that Redis holds.
	redisEntries func() string
	// stopDatabase returns the directory of the database's files.
	stopDatabase func() string
}

func searchForMarkers(t *testing.T, outside outsideStores) {
	var log bytes.Buffer
	hook, corp := NewHook(t, "ops"), vaulttest.Fake(t, "corp")
	collector := NewCollector(t)
	s := Start(t, hook.Add, collector.Add, AllowLoopback, func(s *server.Settings) {
		s.Telemetry.SampleRatio = new(1.0)
		s.Database, s.Redis = outside.database, outside.redis
		s.Logger = slog.New(slog.NewJSONHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
		s.Vaults = []secret.VaultSettings{{Settings: corp.Settings, Grants: map[string][]string{"default": {"legacy/"}}}}
	})
	if outside.redis != "" {
		Eventually(t, "Redis is in use", func() bool { return s.Metric("keywell_redis_connected") == 1 })
	}
	seen, token := exercise(t, s, corp)
	seen["the webhook"] = fmt.Sprint(hook.Await(s.Revision()))
	if outside.redis != "" {
		seen["Redis"] = outside.redisEntries()
	}
	for path, content := range files(t, s.Settings.DataDir) {
		seen[path+" of the running node"] = content
	}
	s.Stop()
	maps.Copy(seen, files(t, s.Settings.DataDir))
	seen["the log"], seen["the traces"] = log.String(), fmt.Sprint(collector.Spans())
	if !strings.Contains(seen["the traces"], "secret.put") {
		t.Error("the search does not see into the traces")
	}
	if outside.database != "" {
		maps.Copy(seen, files(t, outside.stopDatabase()))
	}

	sawInside := false
	private := []string{
		vaulttest.Token, secretMarker, settingMarker, token, s.Settings.AdminToken, s.Settings.RootKey,
		string(Must(base64.StdEncoding.DecodeString(s.Settings.RootKey))),
	}
	for where, content := range seen {
		sawInside = sawInside || (strings.HasSuffix(where, ".db") || strings.Contains(where, "/base/")) &&
			strings.Contains(content, "env=broken")
		for _, text := range private {
			if strings.Contains(content, text) || strings.Contains(content, hex.EncodeToString([]byte(text))) {
				t.Errorf("%s holds %q", where, text)
			}
		}
	}
	if !sawInside {
		t.Error("the search does not see into the database")
	}
}
