package secret_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestValuesComeBackExactly(t *testing.T) {
	s := Start(t)
	values := `{"z":9007199254740993,"a":0.10,"huge":1e400,"text":"<a&b> \"q\" \\ \u0000\r\n é 🔑 ` + "\u2028" +
		`","":null,"deep":{"b":[1,{}],"a":true}}`
	s.Put("/exact/", values)
	for range 2 {
		if got := Must(s.Admin.GetSecret(t.Context(), api.SecretVersion{Path: "exact"})); string(got.Values) != values ||
			got.Path != "exact" {
			t.Errorf("got %s at %s", string(got.Values), got.Path)
		}
		s.Restart()
	}
}

func TestASecretOfExactlyTheLimitIsKept(t *testing.T) {
	s := Start(t)
	values := `{"v":"` + strings.Repeat("x", 1<<20-len(`{"v":""}`)) + `"}`
	s.Put("big", values)
	WantCode(t, Refusal(s.Admin.PutSecret(t.Context(), api.PutSecret{Path: "big", Values: api.Values(`{"vv` + values[3:])})),
		api.CodeTooLarge, "1 MiB")
	if got := Must(s.Admin.GetSecret(t.Context(), api.SecretVersion{Path: "big"})); string(got.Values) != values {
		t.Errorf("got %d bytes in version %d", len(got.Values), got.Version)
	}
}

func TestOfConcurrentWritesWithOneCASExactlyOneWins(t *testing.T) {
	s := Start(t)
	for version := range 20 {
		var wins atomic.Int32
		var writers sync.WaitGroup
		for range 8 {
			writers.Go(func() {
				_, err := s.Admin.PutSecret(t.Context(), api.PutSecret{Path: "a", Values: api.Values(`{"v":1}`), CAS: &version})
				if err == nil {
					wins.Add(1)
				} else if conflict, _ := errors.AsType[*api.Error](err); conflict == nil || *conflict.CurrentVersion != version+1 {
					t.Errorf("the loser got %v", err)
				}
			})
		}
		writers.Wait()
		if wins.Load() != 1 {
			t.Fatalf("%d writers made version %d", wins.Load(), version+1)
		}
	}
}

func TestListPagesThroughOnlyWhatTheCallerMaySee(t *testing.T) {
	s := Start(t)
	var set api.ChangeSet
	var visible []string
	for i := range 250 {
		for _, path := range []string{"app/%03d/db", "app/%03d/hidden", "apple/%03d", "team/%03d"} {
			set.Secrets = append(set.Secrets, api.PutSecret{Path: fmt.Sprintf(path, i), Values: api.Values(`{"v":1}`)})
		}
		visible = append(visible, fmt.Sprintf("app/%03d/db", i), fmt.Sprintf("team/%03d", i))
	}
	Must(s.Admin.Apply(t.Context(), set))
	slices.Sort(visible)
	reader := s.Client(s.Token(api.CreateToken{
		Policy: api.Policy{Role: api.RoleReader, Paths: []string{"team/**", "app/*/db", "team/00*"}},
	}).Text, "")

	for prefix, want := range map[string][]string{"": visible, "app": visible[:250], "/team/00": visible[250:260], "apple": nil, "%": nil} {
		var got []string
		for req := (api.ListSecrets{Prefix: prefix, Limit: 7}); ; {
			page, err := reader.ListSecrets(t.Context(), req)
			if prefix == "%" {
				WantCode(t, err, api.CodeMalformed, "prefix")
			}
			got, req.After = append(got, page.Paths...), page.Next
			if page.Next == "" {
				break
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("under %q: got %d paths, want %d", prefix, len(got), len(want))
		}
	}
}

// Readers keep refilling the cache while a writer replaces what they load.
func TestPromiseFresh_AWriteIsReadAtOnceWhileOthersFillTheCache(t *testing.T) {
	s := Start(t)
	s.Put("a", `{"v":0}`)
	var done atomic.Bool
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for last := 0; !done.Load(); {
				version := Must(s.Admin.GetSecret(t.Context(), api.SecretVersion{Path: "a"})).Version
				if version < last {
					t.Errorf("read version %d after %d", version, last)
				}
				last = version
			}
		})
	}
	for i := range 300 {
		written := s.Put("a", fmt.Sprintf(`{"v":%d}`, i))
		if got := Must(s.Admin.GetSecret(t.Context(), api.SecretVersion{Path: "a"})); got.Version != written.Version {
			t.Errorf("wrote version %d and read %d", written.Version, got.Version)
		}
	}
	done.Store(true)
	readers.Wait()
}
