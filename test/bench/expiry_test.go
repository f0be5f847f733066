//go:build integration

package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const expiring = 100_000

func BenchmarkStartWithABacklogOfExpiries(b *testing.B) {
	// A node whose clock is a day behind leaves secrets that have expired since.
	var clock Clock
	clock.Skip(-24 * time.Hour)
	past := Start(b, func(s *server.Settings) { s.Now = clock.Now })
	requests, _ := secretReads(b, past)
	past.PutMany("expired", expiring, "1h")
	past.Stop()

	binary := Build(b)
	began := time.Now()
	s := Spawn(b, binary, func(s *server.Settings) { *s = past.Settings })
	Must(s.Admin.GetSecret(b.Context(), api.SecretVersion{Path: "apps/service-0000/db"}))
	firstRead := time.Since(began)
	left := func() int64 { return s.CountRows("timers")[0] }

	var during, after []float64
	load(b, overHTTP("", s.URL, requests), time.Second)
	for range *rounds {
		during = append(during, load(b, overHTTP("", s.URL, requests), *roundTime/2).rate)
	}
	atKill := left()
	s.Kill()
	rows := s.CountRows("timers", "secrets")
	s.Restart()
	readable := 0
	for i := range expiring {
		// From the end, which the timers reach last.
		_, err := s.Admin.GetSecret(b.Context(), api.SecretVersion{Path: fmt.Sprint("expired/", expiring-1-i)})
		if code := api.CodeOf(err); code != api.CodeExpired && code != api.CodeNotFound {
			readable++
		}
	}
	s.AwaitTimers()
	took := time.Since(began)
	load(b, overHTTP("", s.URL, requests), time.Second)
	for range *rounds {
		after = append(after, load(b, overHTTP("", s.URL, requests), *roundTime/2).rate)
	}

	fmt.Printf("%s\n  the clean-up was over after %v\n", b.Name(), took.Round(time.Second))
	verdict(b, firstRead < 2*time.Second, "the first read came after %v, target under 2 s", firstRead.Round(time.Millisecond))
	verdict(b, readable == 0, "%d of %d were readable", readable, expiring)
	ratio := percentile(during, 50) / percentile(after, 50)
	verdict(b, ratio >= 0.5 && atKill > 0 && atKill < expiring, "%.0f reads/s during it and %.0f after: ratio %.2f, target 0.50 or more",
		percentile(during, 50), percentile(after, 50), ratio)
	end := s.CountRows("timers", "secrets")
	verdict(b, rows[0] == rows[1]-secrets && end[0] == 0 && end[1] == secrets,
		"a kill left %d timers for %d expired secrets, and %d of those stayed", rows[0], rows[1]-secrets, end[1]-secrets)
}

// The change log and the audit log are kept for a day here. With their default
// periods they grow until those have passed.
func BenchmarkAWeekOfExpiringSecrets(b *testing.B) {
	var clock Clock
	s := Start(b, func(s *server.Settings) { s.Now, s.Retention.Events = clock.Now, 24*time.Hour })
	Must(s.Admin.UpdateTenant(b.Context(), "default", api.UpdateTenant{AuditRetention: new("24h")}))
	var sizes []float64
	for day := range 7 {
		for part := range 4 {
			s.PutMany(fmt.Sprint(day, "/", part), expiring/4, "1h")
			clock.Skip(6 * time.Hour)
			s.Restart() // which applies the retention, as each hour would
			s.AwaitTimers()
		}
		s.Stop()
		sizes = append(sizes, float64(Must(os.Stat(filepath.Join(s.Settings.DataDir, "keywell.db"))).Size())/(1<<20))
		s.Restart()
	}
	fmt.Printf("%s\n  MiB at the end of each day: %.1f\n", b.Name(), sizes)
	verdict(b, sizes[6] <= 1.05*sizes[2], "day 7 is %.2f times day 3, target 1.05 or less", sizes[6]/sizes[2])
}
