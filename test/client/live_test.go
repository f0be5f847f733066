package client_test

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestLiveFollowsAddedChangedAndRemovedKeys(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Set("global", `{"a": 1, "gone": true}`)
	p := startLive(t, s.Admin, client.LiveOptions{})
	first := p.Snapshot()
	s.Set("global", `{"a": 2}`)
	p.await("a", "2")

	written, err := s.Admin.MergeBundle(t.Context(), "global", api.WriteBundle{
		Items: []api.Item{{Key: "odd/~1key", Value: []byte(`"x"`)}}, Remove: []string{"gone"},
	}, client.WriteOptions{})
	check(t, err)
	p.await("odd/~1key", "x")
	resolved, err := s.Admin.Resolve(t.Context(), api.Query{}, client.ResolveOptions{})
	check(t, err)
	if got := p.Snapshot(); !slices.Equal(got.Keys(), []string{"a", "odd/~1key"}) || got.Revision() != written.Revision ||
		got.ETag() != resolved.ETag {
		t.Errorf("got %v with the ETag %s, want what the server resolves: %+v", got, got.ETag(), resolved)
	}
	if a, _ := client.Get[int](first, "a"); a != 1 {
		t.Errorf("an earlier snapshot changed: %v", first)
	}
}

func TestARotatedSecretReachesTheProgram(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Put("db", `{"password": "one"}`)
	s.Set("global", `{"password": "kvref://self/db"}`)
	p := startLive(t, s.Client(readerToken(s, "db").Text, ""), client.LiveOptions{})
	p.expect("password", "one")
	for _, password := range []string{"two", "three"} {
		s.Put("db", `{"password": "`+password+`"}`)
		p.await("password", password)
	}
}

func TestAWithheldSecretIsAnErrorAndNeverItsReference(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Put("db", `{"password": "one"}`)
	s.Set("global", `{"a": 1, "password": "kvref://self/db"}`)
	p := startLive(t, s.Client(readerToken(s).Text, ""), client.LiveOptions{})
	s.Set("global", `{"a": 2}`)
	p.await("a", "2")
	if got, err := client.Get[string](p.Snapshot(), "password"); got != "" || api.CodeOf(err) != api.CodeDenied {
		t.Errorf("Get gave %q, %v", got, err)
	}
	_, err := client.Bind[struct {
		Password string `keywell:"password" default:"not this either"`
	}](p.Live)
	if api.CodeOf(err) != api.CodeDenied {
		t.Errorf("Bind gave %v", err)
	}
}

func TestAMissingSecretKeepsTheLastGoodStateUntilItExists(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Put("db", `{"password": "one"}`)
	s.Set("global", `{"a": 1, "password": "kvref://self/db"}`)
	p := startLive(t, s.Admin, client.LiveOptions{})

	_, err := s.Admin.DeleteSecret(t.Context(), api.SecretVersion{Path: "db"})
	check(t, err)
	s.Set("global", `{"a": 2}`)
	if status := p.awaitTrouble("password"); !status.Connected || api.CodeOf(status.Err) != api.CodeDeleted {
		t.Errorf("status: %+v", status)
	}
	p.expect("a", "1")
	p.expect("password", "one")
	if _, err := s.Admin.Live(t.Context(), api.Query{}, client.LiveOptions{}); api.CodeOf(err) != api.CodeDeleted {
		t.Errorf("a new start gave %v", err)
	}

	s.Put("db", `{"password": "two"}`)
	p.awaitHealthy()
	p.expect("a", "2")
	p.expect("password", "two")
}

func TestAFailedFetchOfSecretsIsTriedAgainWithoutAnotherEvent(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Put("db", `{"password": "one"}`)
	s.Set("global", `{"password": "kvref://self/db"}`)
	var resolves atomic.Int32
	p := startLive(t, through(t, s, func(r *http.Request) error {
		if r.URL.Path == "/v1/resolve" && resolves.Add(1) == 2 {
			return errRefused
		}
		return nil
	}), client.LiveOptions{})
	s.Put("db", `{"password": "two"}`)
	p.awaitTrouble(errRefused.Error())
	p.await("password", "two")
}

func TestAStateThatTheWatchNeverSawDoesNotStay(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Put("db", `{"password": "one"}`)
	s.Set("global", `{"a": "first", "password": "kvref://self/db"}`)
	s.Set("env=fleeting", `{"a": "fleeting"}`)
	var resolves atomic.Int32
	p := startLive(t, through(t, s, func(r *http.Request) error {
		// As if a change came just before this request and was undone just after.
		if r.URL.Path == "/v1/resolve" && resolves.Add(1) == 2 {
			r.URL.RawQuery += "&env=fleeting"
		}
		return nil
	}), client.LiveOptions{})
	s.Set("global", `{"a": "lasting"}`)
	p.await("a", "lasting")
}

func TestLiveKeepsItsStateThroughAnOutageAndCatchesUp(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Set("global", `{"a": 1}`)
	p := startLive(t, s.Admin, client.LiveOptions{})
	s.Stop()
	if status := p.awaitTrouble("refused"); status.Connected || p.Status().Connected {
		t.Errorf("status: %+v", status)
	}
	p.expect("a", "1")
	s.Restart()
	s.Set("global", `{"a": 2}`)
	p.awaitHealthy()
	p.await("a", "2")
}

func TestLiveGoesBackWithARestoredServer(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Set("global", `{"a": "backed up"}`)
	s.Stop()
	backup := filepath.Join(t.TempDir(), "backup")
	check(t, os.CopyFS(backup, os.DirFS(s.Settings.DataDir)))
	s.Restart()
	p := startLive(t, s.Admin, client.LiveOptions{})
	lost := s.Set("global", `{"a": "lost"}`)
	p.await("a", "lost")

	s.Settings.DataDir = backup
	s.Restart()
	p.await("a", "backed up")
	if got := p.Snapshot().Revision(); got >= lost.Revision {
		t.Errorf("the revision is %d, want one before %d", got, lost.Revision)
	}
	s.Stop() // before its directory is removed
}

func TestASilentServerIsNoticedAndConnectedToAgain(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, func(settings *server.Settings) { settings.Heartbeat = time.Hour })
	c := newClient(t, client.Settings{Addr: s.URL, Token: s.Settings.AdminToken, HeartbeatTimeout: 200 * time.Millisecond})
	p := startLive(t, c, client.LiveOptions{})
	if status := p.awaitTrouble("no heartbeat"); status.Connected {
		t.Errorf("status: %+v", status)
	}
	p.awaitHealthy()
}

func TestTheContextBoundsOnlyTheStart(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	ctx, cancel := context.WithCancel(t.Context())
	live, err := s.Admin.Live(ctx, api.Query{}, client.LiveOptions{})
	check(t, err)
	cancel()
	first := live.Snapshot()
	s.Set("global", `{"a": 1}`)
	receive(t, first.Outdated())

	live.Close()
	live.Close()
	if status := live.Status(); status.Connected || status.Err == nil || len(live.Snapshot().Keys()) != 1 {
		t.Errorf("after Close: %+v, %v", status, live.Snapshot())
	}
}

func TestReadersSeeWholeRevisionsInOrderWhileWritesRace(t *testing.T) {
	t.Parallel()
	const last = 60
	s := servertest.Start(t)
	write := func(n int) {
		// Every third state has no reference, and so needs no resolve.
		copied := `"kvref://self/n"`
		if n%3 == 0 {
			copied = strconv.Itoa(n)
		}
		_, err := s.Admin.Apply(t.Context(), api.ChangeSet{
			Secrets: []api.PutSecret{{Path: "n", Values: fmt.Appendf(nil, `{"n": %d}`, n)}},
			Bundles: []api.BundleChange{{Scope: "global", Items: []api.Item{
				{Key: "n", Value: []byte(strconv.Itoa(n))}, {Key: "copy", Value: []byte(copied)},
			}}},
		})
		check(t, err)
	}
	write(1)
	p := startLive(t, s.Admin, client.LiveOptions{})
	var readers sync.WaitGroup
	for range 3 {
		readers.Go(func() {
			for seen := 0; seen < last; {
				snapshot := p.Snapshot()
				n, _ := client.Get[int](snapshot, "n")
				if copied, err := client.Get[int](snapshot, "copy"); err != nil || copied != n || n < seen {
					t.Errorf("after %d came %d with the copy %d, %v", seen, n, copied, err)
				}
				seen = n
				if seen < last {
					<-snapshot.Outdated()
				}
			}
		})
	}
	for n := 2; n <= last; n++ {
		write(n)
	}
	p.await("n", strconv.Itoa(last))
	readers.Wait()
}

func TestLiveDoesNotStartWithoutAServer(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Stop()
	if _, err := s.Admin.Live(t.Context(), api.Query{}, client.LiveOptions{}); err == nil || !strings.Contains(err.Error(), s.URL) {
		t.Errorf("got %v, want an error that names the server", err)
	}
}

// BenchmarkRotation times a put, durable commit included, until the program has it.
func BenchmarkRotation(b *testing.B) {
	s := servertest.Start(b)
	s.Put("db", `{"password": "first"}`)
	s.Set("global", `{"password": "kvref://self/db"}`)
	p := startLive(b, s.Admin, client.LiveOptions{})
	for n := 0; b.Loop(); n++ {
		s.Put("db", fmt.Sprintf(`{"password": "%d"}`, n))
		p.await("password", strconv.Itoa(n))
	}
}
