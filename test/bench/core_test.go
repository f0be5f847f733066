//go:build integration

package bench

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const secrets = 1000

func pathOf(i int) string { return fmt.Sprintf("apps/service-%04d/db", i) }

func passwordOf(i int) string {
	sum := sha256.Sum256(binary.AppendVarint(nil, int64(i)))
	return hex.EncodeToString(sum[:13])
}

func valuesOf(i int) string { return `{"password":"` + passwordOf(i) + `","user":"service"}` }

func appsToken(s *Server, role api.Role) string {
	return s.Token(api.CreateToken{Policy: api.Policy{Role: role, Paths: []string{"apps/**"}}}).Text
}

// putSecrets stores those with the numbers from one up to another.
func putSecrets(b *testing.B, s *Server, from, to int) {
	var sending errgroup.Group
	sending.SetLimit(2)
	for ; from < to; from += 1000 {
		var set api.ChangeSet
		for i := from; i < min(from+1000, to); i++ {
			set.Secrets = append(set.Secrets, api.PutSecret{Path: pathOf(i), Values: api.Values(valuesOf(i))})
		}
		sending.Go(func() error { return Refusal(s.Admin.Apply(b.Context(), set)) })
	}
	WantCode(b, sending.Wait(), "")
}

func each(build func(i int) request) (requests []request) {
	for i := range secrets {
		requests = append(requests, build(i))
	}
	return requests
}

func readOf(token string, i int) request {
	return newRequest(token, "POST /v1/secret/get", `{"path":"`+pathOf(i)+`"}`, passwordOf(i))
}

// secretReads stores secrets, and returns a read of each and a typical reply.
func secretReads(b *testing.B, s *Server) (requests []request, reply string) {
	putSecrets(b, s, 0, secrets)
	token := appsToken(s, api.RoleReader)
	return each(func(i int) request { return readOf(token, i) }), s.Send(token, "POST /v1/secret/get", `{"path":"`+pathOf(0)+`"}`).Body
}

func secretWrites(s *Server) []request {
	token := appsToken(s, api.RoleEditor)
	return each(func(i int) request {
		return newRequest(token, "POST /v1/secret", `{"path":"`+pathOf(i)+`","values":`+valuesOf(i)+`}`, `"version":`)
	})
}

// vaultReads and vaultWrites are the same for Keywell and for OpenBao.
func vaultReads(token string) []request {
	return each(func(i int) request { return newRequest(token, "GET /v1/secret/data/"+pathOf(i), "", passwordOf(i)) })
}

func vaultWrites(token string) []request {
	return each(func(i int) request {
		return newRequest(token, "POST /v1/secret/data/"+pathOf(i), `{"data":`+valuesOf(i)+`}`, `"version":`)
	})
}

// resolves stores six layers, which give each of 1,000 tenants its own result
// of 50 keys. Two of the keys are references.
func resolves(b *testing.B, s *Server) (requests []request, reply string) {
	layer := func(scope string, keys int, value string) {
		var members []string
		for i := range keys {
			members = append(members, fmt.Sprintf(`"app.setting.%02d":"%s"`, i, value))
		}
		s.Set(scope, "{"+strings.Join(members, ",")+"}")
	}
	layer("global", 48, "the default")
	layer("env=prod", 30, "of the env")
	layer("edition=pro", 20, "of the edition")
	layer("service=billing", 6, "of the service")
	layer("env=prod,service=billing", 3, "of both")
	s.Put("shared/key", `{"value":"k"}`)
	s.Set("global", `{"db.password":"kvref://self/db","api.key":"kvref://default/shared/key"}`)
	token := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader, Envs: []string{"prod"}, Services: []string{"billing"}}}).Text
	var route string
	for i := range 1000 {
		tenant := fmt.Sprintf("tenant-%04d", i)
		s.Tenant(tenant, "pro")
		layer("tenant="+tenant, 10, tenant)
		Must(s.Client(s.Settings.AdminToken, tenant).PutSecret(b.Context(), api.PutSecret{Path: "db", Values: api.Values(`{"value":"p"}`)}))
		route = "GET /v1/resolve?env=prod&serviceId=billing&tenantId=" + tenant
		requests = append(requests, newRequest(token, route, "", tenant))
	}
	return requests, s.Send(token, route, "").Body
}

func BenchmarkSecretReads(b *testing.B) {
	s, bao := Spawn(b, Build(b)), startOpenBao(b)
	requests, reply := secretReads(b, s)
	native := overHTTP("Keywell", s.URL, requests)
	asVault := overHTTP("Keywell's Vault route", s.URL, vaultReads(appsToken(s, api.RoleReader)))
	r := measure(b, native, asVault, bao.contender(vaultReads), startEtcd(b).contender(false), bare(b, reply, requests))
	defer profileLoad(b, s, "reads", native)
	defer profileLoad(b, s, "vault-reads", asVault)
	for _, ours := range r[:2] {
		wantRate(b, ours, r[2], 12)
		wantRate(b, ours, r[3], 0)
		wantRate(b, ours, r[4], 0.5)
		wantDelay(b, "the p99 of "+ours.name, "OpenBao", ours.p99, r[2].p99, 0.1)
	}
	printMemory("Keywell", s.Process)
	if bao != nil {
		printMemory("OpenBao", bao.process)
	}
}

func BenchmarkResolves(b *testing.B) {
	s := Spawn(b, Build(b))
	requests, reply := resolves(b, s)
	r := measure(b, overHTTP("Keywell", s.URL, requests), startEtcd(b).contender(false), bare(b, reply, requests))
	wantRate(b, r[0], r[1], 2)
	wantRate(b, r[0], r[2], 0.5)
	profileLoad(b, s, "resolves", overHTTP("Keywell", s.URL, requests))
}

func BenchmarkDurableSecretWrites(b *testing.B) {
	binary := Build(b)
	s, onPostgres := Spawn(b, binary), Spawn(b, binary, On(daemontest.Postgres(b).URL))
	r := measure(b, overHTTP("Keywell", s.URL, secretWrites(s)),
		overHTTP("Keywell on PostgreSQL", onPostgres.URL, secretWrites(onPostgres)),
		startOpenBao(b).contender(vaultWrites), startEtcd(b).contender(true))
	fmt.Printf("  the disk takes %.0f flushes a second\n", flushRate(b))
	wantRate(b, r[0], r[2], 10)
	wantRate(b, r[0], r[3], 0)
	wantRate(b, r[1], r[2], 5)
	profileLoad(b, s, "writes", overHTTP("Keywell", s.URL, secretWrites(s)))
	profileLoad(b, onPostgres, "postgres-writes", overHTTP("Keywell on PostgreSQL", onPostgres.URL, secretWrites(onPostgres)))
}

// flushRate is that of one file beside the servers' data, with a page overwritten for each.
func flushRate(b *testing.B) float64 {
	file, page := Must(os.Create(filepath.Join(b.TempDir(), "flushed"))), make([]byte, 4096)
	defer file.Close()
	flushes, began := 0.0, time.Now()
	for ; time.Since(began) < time.Second; flushes++ {
		Must(file.WriteAt(page, 0))
		WantCode(b, file.Sync(), "")
	}
	return flushes / time.Since(began).Seconds()
}
