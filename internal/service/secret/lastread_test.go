package secret_test

import (
	"testing"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestASecretsLastReadMovesWithItAndEndsWithIt(t *testing.T) {
	t.Parallel()
	s, ctx := Start(t), t.Context()
	s.Put("db", `{"v":1}`)
	s.AsAdmin("POST /v1/secret/get", `{"path":"db"}`)
	read := Must(s.Admin.SecretUsage(ctx, "db")).LastReadAt
	Must(s.Admin.MoveSecret(ctx, api.MoveSecret{Path: "db", To: "moved"}))
	if listed := Must(s.Admin.ListSecrets(ctx, api.ListSecrets{})).Secrets; read == nil || len(listed) != 1 ||
		!listed[0].LastReadAt.Equal(*read) {
		t.Errorf("it was read at %v, and is listed as %+v", read, listed)
	}
	s.AsAdmin("POST /v1/secret/destroy", `{"path":"moved"}`)
	WantJSON(t, s.CountRows("secrets", "secret_reads"), `[0,0]`)
}
