//go:build compat

package ofrepapi_test

import (
	_ "embed"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

//go:embed testdata/web.mjs
var webClient string

func TestTheWebProviderPollsWithItsETagAndFollowsAChange(t *testing.T) {
	t.Parallel()
	s := Start(t)
	mark(t, s, "global", `{"dark": false, "regions": ["eu"]}`)
	page := daemontest.OFREPWebClient(t, webClient, "KEYWELL_ADDR="+s.URL, "KEYWELL_TOKEN="+reader(s, api.Policy{}))
	page.Await(t, func() bool { return strings.Contains(page.Output(), "not modified") })
	s.Set("service=web", `{"dark": true}`)
	const want = "false STATIC global [\"eu\"]\nnot modified\ntrue TARGETING_MATCH service=web [\"eu\"]\n"
	if status := page.Wait(); status != 0 || !strings.Contains(page.Output(), want) {
		t.Fatalf("the page ended with %d:\n%s", status, page.Output())
	}
}
