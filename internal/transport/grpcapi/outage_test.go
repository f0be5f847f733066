//go:build integration

package grpcapi_test

import (
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/keywell-project/keywell/api"
	keywellv1 "github.com/keywell-project/keywell/api/proto/keywell/v1"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestAnOutageIsToldInStreamsAndReplies(t *testing.T) {
	db := daemontest.Postgres(t)
	wire := daemontest.NewWire(t, db.Addr)
	s := Start(t, On(strings.Replace(db.NewDatabase(), db.Addr, wire.Addr, 1)))
	s.Set("global", `{"k":1}`)
	c := clientOf(t, s)
	stream := Must(c.Watch(asAdmin(t, s), &keywellv1.WatchRequest{}))
	Must(next(stream))

	wire.Cut()
	want(t, Must(next(stream)).GetStatus().GetStale(), true)
	var header metadata.MD
	want(t, Must(c.Resolve(asAdmin(t, s), &keywellv1.ResolveRequest{}, grpc.Header(&header))).DataJson, `{"k":1}`)
	want(t, len(header.Get(api.HeaderStaleAge)), 1)

	wire.Mend()
	for {
		if status := Must(next(stream)).GetStatus(); status != nil && !status.Stale {
			break
		}
	}
	Must(c.Resolve(asAdmin(t, s), &keywellv1.ResolveRequest{}, grpc.Header(&header)))
	want(t, len(header.Get(api.HeaderStaleAge)), 0)
}
