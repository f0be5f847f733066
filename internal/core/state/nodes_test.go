//go:build integration

package state_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// awaitValue returns once a live configuration has a value.
func awaitValue(t *testing.T, live *client.Live, key, want string) {
	t.Helper()
	Eventually(t, "the watcher has "+key+"="+want, func() bool {
		got, _ := client.Get[string](live.Snapshot(), key)
		return got == want
	})
}

func TestPromiseFresh_AnyNodeTakesReadsWritesAndWatches(t *testing.T) {
	db := daemontest.Postgres(t)
	for name, url := range map[string]string{
		"directly":         db.NewDatabase(),
		"behind PgBouncer": strings.Replace(db.NewDatabase(), db.Addr, db.PgBouncer(), 1),
	} {
		t.Run(name, func(t *testing.T) {
			a := Start(t, On(url))
			b := a.Join()
			a.Put("db", `{"v":"first"}`)
			a.Set("global", `{"password":"kvref://self/db"}`)
			lives := []*client.Live{a.Live(api.Query{}), b.Live(api.Query{})}
			for i := range 20 {
				a, b = b, a
				value := fmt.Sprint("v", i)
				revision := a.Put("db", `{"v":"`+value+`"}`).Revision
				reply := b.AsAdmin("POST /v1/secret/get", `{"path":"db"}`, api.HeaderMinRevision, fmt.Sprint(revision))
				if !strings.Contains(reply.Body, `"`+value+`"`) {
					t.Fatalf("at revision %d the other node has %s", revision, reply.Body)
				}
			}
			a.Put("db", `{"v":"last"}`)
			for _, live := range lives {
				awaitValue(t, live, "password", "last")
			}
			if one, other := a.AsAdmin("GET /v1/resolve", ""), b.AsAdmin("GET /v1/resolve", ""); one.Body != other.Body {
				t.Errorf("one node says %s and the other %s", one.Body, other.Body)
			}

			a.Tenant("new", "")
			token := a.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader, Tenant: "new"}})
			resolve := func() error {
				return Refusal(b.Client(token.Text, "").Resolve(t.Context(), api.Query{}, client.ResolveOptions{}))
			}
			WantCode(t, resolve(), "")
			Must(a.Admin.RevokeToken(t.Context(), token.ID))
			Eventually(t, "the other node refuses the token", func() bool { return api.CodeOf(resolve()) == api.CodeUnauthenticated })
			Eventually(t, "one node shows the other's reads", func() bool { return len(a.Audit(api.AuditQuery{Actor: token.ID})) > 0 })
		})
	}
}
