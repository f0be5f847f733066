package grpcapi_test

import (
	"crypto/tls"
	"crypto/x509"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"

	"github.com/keywell-project/keywell/api"
	keywellv1 "github.com/keywell-project/keywell/api/proto/keywell/v1"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestResolveKeepsDigitsAndInlinesWhatTheCallerMayRead(t *testing.T) {
	s := Start(t)
	s.Put("mine", `{"v":"hunter2"}`)
	s.Put("theirs", `{"v":"not for the reader"}`)
	written := s.Set("global", `{"a":"kvref://self/mine","b":"kvref://self/theirs","n":9007199254740993,"x":0.10}`)
	c, ctx := clientOf(t, s), as(t, reader(s, "", "mine").Text, "x-keywell-min-revision", strconv.FormatInt(written.Revision, 10))

	plain := Must(c.Resolve(ctx, &keywellv1.ResolveRequest{}))
	want(t, plain.DataJson, `{"a":"kvref://self/mine","b":"kvref://self/theirs","n":9007199254740993,"x":0.10}`)
	want(t, plain.Revision, s.Revision())
	want(t, `"`+plain.Etag+`"`, s.AsAdmin("GET /v1/resolve", "").Header.Get("ETag"))

	again := Must(c.Resolve(ctx, &keywellv1.ResolveRequest{IfNoneMatch: plain.Etag}))
	WantJSON(t, []any{again.NotModified, again.DataJson, again.Etag == plain.Etag}, `[true,"",true]`)

	inlined := Must(c.Resolve(ctx, &keywellv1.ResolveRequest{InlineSecrets: true}))
	want(t, inlined.DataJson, `{"a":"hunter2","b":"kvref://self/theirs","n":9007199254740993,"x":0.10}`)
	WantJSON(t, [][]string{inlined.Inlined, inlined.Withheld}, `[["a"],["b"]]`)
}

func TestEverySelectorOfAQueryCounts(t *testing.T) {
	s := Start(t)
	s.Tenant("acme", "")
	s.Set("env=prod,edition=gold,tenant=acme,service=billing,tag=a,tag=b,instance=one", `{"db.pool":5,"other":1}`)
	q := &keywellv1.Query{
		Env: "prod", EditionId: "gold", TenantId: "acme", ServiceId: "billing", Tags: []string{"a", "b"}, InstanceId: "one", Prefix: "db.",
	}
	want(t, Must(clientOf(t, s).Resolve(asAdmin(t, s), &keywellv1.ResolveRequest{Query: q})).DataJson, `{"db.pool":5}`)
}

func TestGetSecretIsExactAndAudited(t *testing.T) {
	s := Start(t)
	s.Put("db", `{"n":123456789012345678901234567890}`)
	written := Must(s.Admin.PutSecret(t.Context(), api.PutSecret{Path: "db", Values: api.Values(`{"n":2}`), TTL: "1h"}))
	const trace = "4bf92f3577b34da6a3ce929d0e0e4736"
	c, token := clientOf(t, s), reader(s, "", "db").Text

	var header metadata.MD
	current := Must(c.GetSecret(as(t, token, "traceparent", "00-"+trace+"-00f067aa0ba902b7-01"), &keywellv1.GetSecretRequest{Path: "db"},
		grpc.Header(&header)))
	WantJSON(t, []any{current.Path, current.Version, current.ValuesJson}, `["db",2,"{\"n\":2}"]`)
	want(t, current.ExpiresAt.AsTime().Equal(written.ExpiresAt), true)
	want(t, strings.Join(header.Get("x-trace-id"), ","), trace)
	want(t, summary(recordOf(t, s, trace)), "reader secret.read db "+string(api.OutcomeOK))

	first := Must(c.GetSecret(as(t, token), &keywellv1.GetSecretRequest{Path: "db", Version: new(int32(1))}))
	want(t, first.ValuesJson, `{"n":123456789012345678901234567890}`)
	want(t, first.ExpiresAt, nil)
	want(t, first.CreatedAt.AsTime().Equal(Must(s.Admin.GetSecret(t.Context(), api.SecretVersion{Path: "db", Version: new(1)})).CreatedAt),
		true)
}

func TestTenantsAreIsolated(t *testing.T) {
	s := Start(t)
	for _, tenant := range []string{"acme", "globex"} {
		s.Tenant(tenant, "")
		s.Set("tenant="+tenant, `{"name":"`+tenant+`"}`)
		Must(s.Client(s.Settings.AdminToken, tenant).PutSecret(t.Context(),
			api.PutSecret{Path: "db", Values: api.Values(`{"of":"` + tenant + `"}`)}))
	}
	c, token, db := clientOf(t, s), reader(s, "acme", "**").Text, &keywellv1.GetSecretRequest{Path: "db"}
	want(t, Must(c.GetSecret(as(t, token), db)).ValuesJson, `{"of":"acme"}`)
	want(t, Must(c.Resolve(as(t, token), &keywellv1.ResolveRequest{})).DataJson, `{"name":"acme"}`)
	want(t, Must(c.GetSecret(asAdmin(t, s, "x-keywell-tenant", "globex"), db)).ValuesJson, `{"of":"globex"}`)
	want(t, Must(c.Resolve(asAdmin(t, s, "x-keywell-tenant", "globex"), &keywellv1.ResolveRequest{})).DataJson, `{"name":"globex"}`)

	for _, other := range []string{"globex", "absent"} {
		q := &keywellv1.Query{TenantId: other, InstanceId: "one"}
		for _, err := range []error{
			Refusal(c.GetSecret(as(t, token, "x-keywell-tenant", other), db)),
			Refusal(c.Resolve(as(t, token), &keywellv1.ResolveRequest{Query: q})),
			Refusal(Must(c.Watch(as(t, token), &keywellv1.WatchRequest{Query: q})).Recv()),
			Refusal(c.Ack(as(t, token), &keywellv1.AckRequest{Query: q, Etag: "e", Status: keywellv1.AckStatus_ACK_STATUS_APPLIED})),
		} {
			record := recordOf(t, s, wantStatus(t, err, codes.PermissionDenied, api.CodeDenied))
			want(t, record.Tenant, "acme")
			want(t, record.Outcome, api.OutcomeDenied)
		}
	}
}

func TestACertificateIsAnIdentity(t *testing.T) {
	authority := NewAuthority(t, "example.org")
	s := Start(t, authority.Secure)
	s.Put("billing/db", `{"v":1}`)
	s.Put("other", `{"v":2}`)
	s.LetRead("billing", "", "spiffe://example.org/billing", "billing/**")
	roots := x509.NewCertPool()
	roots.AddCert(authority.Leaf)
	with := func(own ...tls.Certificate) keywellv1.KeywellServiceClient {
		return clientOf(t, s, grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{RootCAs: roots, Certificates: own})))
	}
	billing, db := with(authority.Issue("/billing").Certificate), &keywellv1.GetSecretRequest{Path: "billing/db"}

	want(t, Must(billing.GetSecret(t.Context(), db)).ValuesJson, `{"v":1}`)
	denied := wantStatus(t, Refusal(billing.GetSecret(t.Context(), &keywellv1.GetSecretRequest{Path: "other"})),
		codes.PermissionDenied, api.CodeDenied)
	want(t, summary(recordOf(t, s, denied)), "spiffe://example.org/billing secret.read other denied")

	wantStatus(t, Refusal(with().GetSecret(t.Context(), db)), codes.Unauthenticated, api.CodeUnauthenticated)
	want(t, Must(with().GetSecret(asAdmin(t, s), db)).ValuesJson, `{"v":1}`)
	if res, err := with(NewAuthority(t, "example.org").Issue("/billing").Certificate).GetSecret(t.Context(), db); err == nil {
		t.Fatalf("another authority's certificate got %v", res)
	}
}
