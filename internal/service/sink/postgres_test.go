//go:build integration

package sink_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestAllOfThisOnPostgreSQL(t *testing.T) { daemontest.AgainOnPostgres(t, "OneNodeAtATime") }

func TestOneNodeAtATimeDeliversAndAnotherTakesOver(t *testing.T) {
	hook := NewHook(t, "ops")
	first := Start(t, On(daemontest.Postgres(t).URL), hook.Add)
	holder := awaitStatus(t, first, "ops", caughtUp).Node
	second := first.Join()
	var want []string
	for i := range 40 {
		if i == 20 {
			hook.Await(second.Revision())
			awaitStatus(t, second, "ops", caughtUp)
			first.Stop()
		}
		want = append(want, fmt.Sprint(i))
		second.Put(want[i], `{"v":1}`)
	}
	if got := subjects(hook.Await(second.Revision())); got != strings.Join(want, " ") ||
		awaitStatus(t, second, "ops", caughtUp).Node == holder {
		t.Errorf("got %s", got)
	}
}
