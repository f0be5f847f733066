package cli_test

import (
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestSSONeedsAProvider(t *testing.T) {
	t.Parallel()
	newUser(t).fails(1, "Pass --issuer and --client-id", "login", "--sso", servertest.Start(t).URL)
}
