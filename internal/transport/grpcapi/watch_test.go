package grpcapi_test

import (
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/keywell-project/keywell/api"
	keywellv1 "github.com/keywell-project/keywell/api/proto/keywell/v1"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestAWatchFollowsChangesAndARotation(t *testing.T) {
	s := Start(t)
	s.Put("db", `{"v":"first"}`)
	s.Set("global", `{"n":1,"password":"kvref://self/db"}`)
	c, ctx := clientOf(t, s), as(t, reader(s, "", "db").Text)
	stream := Must(c.Watch(ctx, &keywellv1.WatchRequest{}))

	opening := Must(next(stream))
	want(t, opening.GetSnapshot().GetDataJson(), `{"n":1,"password":"kvref://self/db"}`)
	if first := opening.Backoff.GetInitialDelay().AsDuration(); first <= 0 || first > opening.Backoff.GetMaxDelay().AsDuration() {
		t.Fatalf("the backoff is %v", opening.Backoff)
	}

	s.Set("global", `{"n":9007199254740993}`)
	want(t, Must(next(stream)).GetChange().GetPatchJson(), `[{"op":"replace","path":"/n","value":9007199254740993}]`)

	written := s.Put("db", `{"v":"second"}`)
	last := Must(next(stream))
	rotation := last.GetChange()
	WantJSON(t, []any{rotation.GetPatchJson(), rotation.GetRotated()}, `["[]",["password"]]`)
	want(t, rotation.Revision, written.Revision)
	want(t, Must(c.Resolve(ctx, &keywellv1.ResolveRequest{InlineSecrets: true})).DataJson, `{"n":9007199254740993,"password":"second"}`)

	want(t, last.Cursor != "" && last.Cursor != opening.Cursor, true)
	for cursor, newHistory := range map[string]bool{last.Cursor: false, "another" + last.Cursor: true} {
		resumed := Must(next(Must(c.Watch(ctx, &keywellv1.WatchRequest{Cursor: cursor})))).GetSnapshot()
		want(t, resumed.GetEtag(), rotation.Etag)
		want(t, resumed.GetNewHistory(), newHistory)
	}
}

func TestAWatchHasHeartbeatsUntilItsTokenIsRevoked(t *testing.T) {
	s := Start(t, func(s *server.Settings) { s.Heartbeat = 10 * time.Millisecond })
	token := reader(s, "")
	stream := Must(clientOf(t, s).Watch(as(t, token.Text), &keywellv1.WatchRequest{}))
	want(t, Must(stream.Recv()).GetSnapshot().GetDataJson(), `{}`)
	want(t, Must(stream.Recv()).GetHeartbeat() != nil, true)
	Must(s.Admin.RevokeToken(t.Context(), token.ID))
	wantStatus(t, Refusal(next(stream)), codes.Unauthenticated, api.CodeTokenRevoked)
}

func TestAWatchPastTheLimitIsToldWhenToReturn(t *testing.T) {
	s := Start(t, func(s *server.Settings) { s.TenantLimits.Streams = 1 })
	c, ctx := clientOf(t, s), as(t, reader(s, "default").Text)
	Must(next(Must(c.Watch(ctx, &keywellv1.WatchRequest{}))))
	refused := Must(c.Watch(ctx, &keywellv1.WatchRequest{}))
	err := Refusal(next(refused))
	want(t, wantStatus(t, err, codes.ResourceExhausted, api.CodeRateLimited), strings.Join(refused.Trailer().Get("x-trace-id"), ","))
	wantRetryDelay(t, err)
	want(t, len(refused.Trailer().Get("grpc-retry-pushback-ms")), 1)
}

func TestAnAckSetsTheStateOfAConsumer(t *testing.T) {
	s := Start(t)
	c, ctx, q := clientOf(t, s), as(t, reader(s, "").Text), &keywellv1.Query{ServiceId: "billing", InstanceId: "one"}
	stream := Must(c.Watch(ctx, &keywellv1.WatchRequest{Query: q}))
	await := func(state api.ConsumerState, reason string) {
		Eventually(t, "the consumer is "+string(state), func() bool {
			all := Must(s.Admin.Consumers(t.Context(), api.Query{}, client.Page{})).Consumers
			return len(all) == 1 && all[0].Instance == "one" && all[0].State == state && all[0].Error == reason
		})
	}
	snapshot := Must(next(stream)).GetSnapshot()
	ack := &keywellv1.AckRequest{Query: q, Etag: snapshot.Etag, Revision: snapshot.Revision}
	refused := wantStatus(t, Refusal(c.Ack(ctx, ack)), codes.InvalidArgument, api.CodeMalformed)
	want(t, recordOf(t, s, refused).Action, "consumer.ack")

	ack.Status = keywellv1.AckStatus_ACK_STATUS_APPLIED
	Must(c.Ack(ctx, ack))
	await(api.ConsumerCurrent, "")

	s.Set("global", `{"pool":0}`)
	change := Must(next(stream)).GetChange()
	Must(c.Ack(ctx, &keywellv1.AckRequest{
		Query: q, Etag: change.Etag, Revision: change.Revision, Status: keywellv1.AckStatus_ACK_STATUS_FAILED, Error: "the pool is empty",
	}))
	await(api.ConsumerFailed, "the pool is empty")
}
