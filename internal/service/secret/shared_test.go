package secret_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const (
	fromRedis    = `keywell_secret_loads_total{source="redis"}`
	fromDatabase = `keywell_secret_loads_total{source="database"}`
)

func wantValue(t *testing.T, s *Server, path string, revision int64, want string) {
	t.Helper()
	if reply := s.AsAdmin("POST /v1/secret/get", `{"path":"`+path+`"}`, api.HeaderMinRevision,
		fmt.Sprint(revision)); !strings.Contains(reply.Body, want) {
		t.Fatalf("got %s, want %s", reply.Body, want)
	}
}

func TestManyMissesForOneSecretMakeOneQuery(t *testing.T) {
	s := Start(t)
	for round := range 10 {
		revision := s.Put("db", fmt.Sprintf(`{"v":%d}`, round)).Revision
		var readers sync.WaitGroup
		for range 32 {
			readers.Go(func() { wantValue(t, s, "db", revision, fmt.Sprintf(`{"v":%d}`, round)) })
		}
		readers.Wait()
	}
	WantJSON(t, s.Metric(fromDatabase), `10`)
}
