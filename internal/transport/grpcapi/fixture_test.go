package grpcapi_test

import (
	"context"
	"slices"
	"strings"
	"testing"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/keywell-project/keywell/api"
	keywellv1 "github.com/keywell-project/keywell/api/proto/keywell/v1"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// dial connects without TLS, unless an option says otherwise.
func dial(t *testing.T, s *Server, options ...grpc.DialOption) *grpc.ClientConn {
	options = append([]grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy()}, options...)
	conn := Must(grpc.NewClient("passthrough:///"+s.Settings.Listen, options...))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func clientOf(t *testing.T, s *Server, options ...grpc.DialOption) keywellv1.KeywellServiceClient {
	return keywellv1.NewKeywellServiceClient(dial(t, s, options...))
}

// as returns a context with a token. more alternates between names and values.
func as(t *testing.T, token string, more ...string) context.Context {
	return metadata.AppendToOutgoingContext(t.Context(), append(more, "authorization", "Bearer "+token)...)
}

func asAdmin(t *testing.T, s *Server, more ...string) context.Context {
	return as(t, s.Settings.AdminToken, more...)
}

func reader(s *Server, tenant string, paths ...string) api.TokenCreated {
	return s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader, Tenant: tenant, Paths: paths}})
}

func want[T comparable](t *testing.T, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Fatalf("got %v, want %v", got, wanted)
	}
}

func detail[T any](err error) (found T) {
	for _, d := range status.Convert(err).Details() {
		if match, ok := d.(T); ok {
			return match
		}
	}
	return found
}

// wantStatus returns the trace id of the failure.
func wantStatus(t *testing.T, err error, code codes.Code, reason api.Code) string {
	t.Helper()
	info := detail[*errdetails.ErrorInfo](err)
	if status.Code(err) != code || info.GetReason() != string(reason) || info.GetDomain() != "keywell" {
		t.Fatalf("got %v with %v, want %v with %s", err, info, code, reason)
	}
	return info.Metadata["traceId"]
}

func wantRetryDelay(t *testing.T, err error) {
	t.Helper()
	if detail[*errdetails.RetryInfo](err).GetRetryDelay().AsDuration() <= 0 {
		t.Fatalf("%v does not say when to try again", err)
	}
}

// recordOf returns the only audit record of a call.
func recordOf(t *testing.T, s *Server, traceID string) api.AuditRecord {
	t.Helper()
	records := slices.DeleteFunc(s.Audit(api.AuditQuery{}), func(r api.AuditRecord) bool { return r.TraceID != traceID })
	if len(records) != 1 {
		t.Fatalf("the trace %q has the records %+v, want one", traceID, records)
	}
	return records[0]
}

// summary has a record's actor, action, resource and outcome.
func summary(r api.AuditRecord) string {
	return strings.Join([]string{r.Actor, r.Action, r.Resource, string(r.Outcome)}, " ")
}

type watch = grpc.ServerStreamingClient[keywellv1.WatchResponse]

// next passes over heartbeats.
func next(stream watch) (*keywellv1.WatchResponse, error) {
	for {
		if res, err := stream.Recv(); res.GetHeartbeat() == nil {
			return res, err
		}
	}
}
