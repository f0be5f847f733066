package vault_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/external/vault"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	"github.com/keywell-project/keywell/internal/testkit/vaulttest"
)

// scripted returns the settings of a vault that handler answers for, and a
// count of its requests. A KV mount is in order, and is not counted.
func scripted(t *testing.T, kind string, handler http.HandlerFunc) (vault.Settings, *atomic.Int32) {
	requests := new(atomic.Int32)
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/v1/sys/") {
			fmt.Fprint(w, `{"data":{"path":"secret/","options":{"version":"2"}}}`)
			return
		}
		requests.Add(1)
		handler(w, r)
	}))
	t.Cleanup(server.Close)
	s := vault.Settings{Name: "corp", Type: kind, Address: server.URL, CAFile: vaulttest.CAFile(t, server), Pause: time.Hour}
	if kind == "aws" {
		s.Region, s.CredentialsFile = "eu-west-1", tempFile(t, "[default]\naws_access_key_id=a\naws_secret_access_key="+vaulttest.Token)
	} else {
		s.TokenFile = tempFile(t, vaulttest.Token)
	}
	return s, requests
}

func answer(status int, body string, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if header != nil {
			w.Header().Set(header[0], header[1])
		}
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

func eachType(t *testing.T, test func(t *testing.T, kind string)) {
	t.Parallel()
	for _, kind := range []string{"hashicorp", "azure", "aws"} {
		t.Run(kind, func(t *testing.T) { test(t, kind) })
	}
}

func wantCount(t *testing.T, requests *atomic.Int32, want int32) {
	t.Helper()
	if got := requests.Load(); got != want {
		t.Fatalf("the vault got %d requests, want %d", got, want)
	}
}

func TestARefusalIsNotAbsenceAndIsNeitherRetriedNorQuoted(t *testing.T) {
	eachType(t, func(t *testing.T, kind string) {
		for _, status := range []int{307, 400, 403, 404} {
			for _, body := range []string{
				"", "{}", "<html>" + canary, fmt.Sprintf(`{"errors":[%q],"error":{"code":%[1]q},"__type":%[1]q,"message":%[1]q}`, canary),
			} {
				settings, requests := scripted(t, kind, answer(status, body, "Location", "/elsewhere"))
				v := open(t, settings)
				for range 2 { // enough to open the breaker, if refusals counted
					wantAllToFail(t, v, fmt.Sprint("it answered ", status))
				}
				wantCount(t, requests, 6)
			}
		}
	})
}

func TestAPageFromAProxyIsNotSuccess(t *testing.T) {
	eachType(t, func(t *testing.T, kind string) {
		settings, _ := scripted(t, kind, answer(http.StatusOK, "<html>"+canary))
		settings.Timeout = time.Second
		wantAllToFail(t, open(t, settings), "")
	})
}

func TestAFailingVaultGetsFourAttempts(t *testing.T) {
	eachType(t, func(t *testing.T, kind string) {
		settings, requests := scripted(t, kind, answer(http.StatusServiceUnavailable, canary))
		wantCode(t, get(t, open(t, settings), "a", ""), api.CodeUpstream, "503")
		wantCount(t, requests, 4)
	})
}

func TestAVaultThatAsksForALongWaitIsLeftAlone(t *testing.T) {
	eachType(t, func(t *testing.T, kind string) {
		settings, requests := scripted(t, kind, answer(http.StatusTooManyRequests, "", "Retry-After", "3600"))
		v := open(t, settings)
		for range 5 {
			if e, ok := errors.AsType[*api.Error](get(t, v, "a", "")); !ok || e.RetryAfter != time.Hour {
				t.Fatalf("got %#v, want an hour's wait", e)
			}
		}
		wantAllToFail(t, v, "paused after repeated failures")
		wantCount(t, requests, 5)
	})
}

func TestASilentVaultIsGivenUpOn(t *testing.T) {
	eachType(t, func(t *testing.T, kind string) {
		settings, _ := scripted(t, kind, func(_ http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body) // or else the server misses the hang-up
			<-r.Context().Done()
		})
		settings.Timeout = 100 * time.Millisecond
		wantAllToFail(t, open(t, settings), "")
	})
}

func TestAnUntrustedServerOrABrokenConnectionIsReported(t *testing.T) {
	eachType(t, func(t *testing.T, kind string) {
		settings, requests := scripted(t, kind, answer(http.StatusOK, ""))
		settings.CAFile = ""
		wantAllToFail(t, open(t, settings), "certificate is not trusted")
		wantCount(t, requests, 0)

		wire := daemontest.NewWire(t, strings.TrimPrefix(settings.Address, "https://"))
		wire.Cut()
		settings.Address, settings.Timeout = "https://"+wire.Addr, time.Second
		wantAllToFail(t, open(t, settings), "")
	})
}

func TestASetWhoseReplyIsLostSucceeds(t *testing.T) {
	t.Parallel()
	fake := vaulttest.Fake(t, "corp")
	fake.Settings.Timeout = 0
	v, requests := open(t, fake.Settings), new(atomic.Int32)
	fake.Intercept(func(_, _ string, proceed func()) int {
		proceed()
		return map[int32]int{1: http.StatusBadGateway, 2: http.StatusTooManyRequests, 3: http.StatusPreconditionFailed}[requests.Add(1)]
	})
	entry := v.NewEntry()
	must(t, v.Set(t.Context(), entry, sample))
	wantValues(t, v, entry, "", string(sample))
	wantEntries(t, &fake.Server, entry)
}

func TestCallsResumeAfterThePause(t *testing.T) {
	var down atomic.Bool
	settings, _ := scripted(t, "hashicorp", func(w http.ResponseWriter, r *http.Request) {
		if down.Load() {
			answer(http.StatusServiceUnavailable, "", "Retry-After", "3600")(w, r)
		} else {
			w.WriteHeader(http.StatusNoContent)
		}
	})
	settings.Pause = time.Millisecond
	v := open(t, settings)
	down.Store(true)
	for range 5 {
		wantCode(t, v.Remove(t.Context(), "a"), api.CodeUpstream, "503")
	}
	down.Store(false)
	for err := v.Remove(t.Context(), "a"); err != nil; err = v.Remove(t.Context(), "a") {
		wantCode(t, err, api.CodeUpstream, "paused")
	}
}

func TestImpatientCallersDoNotShutTheVault(t *testing.T) {
	fake := vaulttest.Fake(t, "corp")
	fake.Settings.Timeout, fake.Settings.Pause = 0, time.Hour
	v := open(t, fake.Settings)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for range 10 {
		wantCode(t, v.Remove(ctx, "a"), api.CodeUpstream, "abandoned")
	}
	must(t, v.Remove(t.Context(), "a"))
}

func TestARenewedTokenNeedsNoRestart(t *testing.T) {
	for _, settings := range []vault.Settings{vaulttest.Fake(t, "corp").Settings, vaulttest.Azure(t, "corp").Settings} {
		settings.Timeout = 0
		v := open(t, settings)
		for range 2 {
			must(t, os.WriteFile(settings.TokenFile, []byte(canary), 0o600))
			wantAllToFail(t, v, "it answered 40")
			must(t, os.WriteFile(settings.TokenFile, []byte(vaulttest.Token+"\n"), 0o600))
			must(t, v.Remove(t.Context(), "a"))
		}
	}
}
