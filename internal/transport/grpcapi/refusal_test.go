package grpcapi_test

import (
	"fmt"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/keywell-project/keywell/api"
	keywellv1 "github.com/keywell-project/keywell/api/proto/keywell/v1"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const getSecret = keywellv1.KeywellService_GetSecret_FullMethodName

// raw returns a message that is encoded as exactly these bytes.
func raw(bytes string) *emptypb.Empty {
	m := new(emptypb.Empty)
	m.ProtoReflect().SetUnknown([]byte(bytes))
	return m
}

func TestRefusalsHaveTheirCodeAndOneRecord(t *testing.T) {
	s := Start(t)
	s.Put("db", `{"v":"hunter2"}`)
	s.Put("old", `{"v":"hunter2"}`)
	Must(s.Admin.DeleteSecret(t.Context(), api.SecretVersion{Path: "old"}))
	conn, ctx := dial(t, s), as(t, reader(s, "", "old", "absent").Text)
	c := keywellv1.NewKeywellServiceClient(conn)
	get := func(path string, options ...grpc.CallOption) error {
		return Refusal(c.GetSecret(ctx, &keywellv1.GetSecretRequest{Path: path}, options...))
	}
	send := func(method string, messages ...string) error {
		stream := Must(conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true}, method))
		for _, message := range messages {
			_ = stream.SendMsg(raw(message)) // the status comes from RecvMsg
		}
		_ = stream.CloseSend()
		return stream.RecvMsg(new(emptypb.Empty))
	}
	huge, unread := strings.Repeat("hunter2", 1<<20), "reader secret.read "+getSecret+" failed"

	for name, test := range map[string]struct {
		err    error
		code   codes.Code
		reason api.Code
		record string
	}{
		"no token": {
			Refusal(c.GetSecret(t.Context(), &keywellv1.GetSecretRequest{Path: "db"})), codes.Unauthenticated, api.CodeUnauthenticated,
			"secret.read " + getSecret + " denied",
		},
		"a wrong token": {
			Refusal(Must(c.Watch(as(t, "hunter2"), &keywellv1.WatchRequest{})).Recv()), codes.Unauthenticated, api.CodeUnauthenticated,
			"config.watch /keywell.v1.KeywellService/Watch denied",
		},
		"no right":         {get("db"), codes.PermissionDenied, api.CodeDenied, "reader secret.read db denied"},
		"an absent secret": {get("absent"), codes.NotFound, api.CodeNotFound, "reader secret.read absent failed"},
		"a deleted secret": {get("old"), codes.NotFound, api.CodeDeleted, "reader secret.read old failed"},
		"a bad revision": {
			Refusal(c.GetSecret(asAdmin(t, s, "x-keywell-min-revision", "soon"), &keywellv1.GetSecretRequest{Path: "db"})),
			codes.InvalidArgument, api.CodeMalformed, "secret.read " + getSecret + " failed",
		},
		"a bad cursor": {
			Refusal(Must(c.Watch(ctx, &keywellv1.WatchRequest{Cursor: "hunter2"})).Recv()), codes.InvalidArgument, api.CodeMalformed,
			"reader config.watch /keywell.v1.KeywellService/Watch failed",
		},
		"a large message":      {get(huge), codes.ResourceExhausted, api.CodeTooLarge, unread},
		"large once unpacked":  {get(huge, grpc.UseCompressor(gzip.Name)), codes.ResourceExhausted, api.CodeTooLarge, unread},
		"a cut message":        {send(getSecret, "\x0a\x40hunter2"), codes.InvalidArgument, api.CodeMalformed, unread},
		"text that is no UTF8": {send(getSecret, "\x0a\x08hunter2\xff"), codes.InvalidArgument, api.CodeMalformed, unread},
		"no message":           {send(getSecret), codes.InvalidArgument, api.CodeMalformed, unread},
		"two messages":         {send(getSecret, "\x0a\x03old", "\x0a\x03old"), codes.InvalidArgument, api.CodeMalformed, unread},
		"an unknown selector": {
			send(keywellv1.KeywellService_Resolve_FullMethodName, "\x0a\x09\x7a\x07hunter2"), codes.InvalidArgument, api.CodeMalformed,
			"reader config.resolve /keywell.v1.KeywellService/Resolve failed",
		},
		"an unknown method": {send("/hunter2/Get", ""), codes.Unimplemented, api.CodeMethodNotAllowed, "reader request / failed"},
	} {
		t.Run(name, func(t *testing.T) {
			record := recordOf(t, s, wantStatus(t, test.err, test.code, test.reason))
			if !strings.HasSuffix(summary(record), test.record) {
				t.Errorf("the record is %q, want %q", summary(record), test.record)
			}
			if told := fmt.Sprint(test.err, record); strings.Contains(told, "hunter2") {
				t.Errorf("a secret is quoted in %.300s", told)
			}
		})
	}
}

// unknownCompressor is gzip under a name that the server lacks.
type unknownCompressor struct{ grpc.Compressor }

func (unknownCompressor) Type() string { return "unknown" }

func TestAnUnknownEncodingIsAudited(t *testing.T) {
	s := Start(t)
	c := clientOf(t, s, grpc.WithCompressor(unknownCompressor{grpc.NewGZIPCompressor()})) //nolint:staticcheck // as above
	want(t, status.Code(Refusal(c.GetSecret(as(t, reader(s, "").Text), &keywellv1.GetSecretRequest{Path: "db"}))), codes.Unimplemented)
	records := s.Audit(api.AuditQuery{Action: "secret.read"})
	want(t, len(records), 1)
	want(t, summary(records[0]), "reader secret.read "+getSecret+" failed")
}

func TestAClientsRetryPolicyRepeatsARefusedCall(t *testing.T) {
	s := Start(t)
	c := clientOf(t, s, grpc.WithDefaultServiceConfig(`{"methodConfig": [{"name": [{}], "retryPolicy": {
		"maxAttempts": 3, "initialBackoff": "0.001s", "maxBackoff": "0.001s", "backoffMultiplier": 1,
			"retryableStatusCodes": ["NOT_FOUND"]}}]}`))
	wantStatus(t, Refusal(c.GetSecret(asAdmin(t, s), &keywellv1.GetSecretRequest{Path: "absent"})), codes.NotFound, api.CodeNotFound)
	want(t, len(s.Audit(api.AuditQuery{Action: "secret.read"})), 3)
}
