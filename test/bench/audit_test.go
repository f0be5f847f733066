//go:build integration

package bench

import (
	"context"
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/audit"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/store"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const (
	auditRecords = 10_000_000
	auditActors  = 1000
	auditPaths   = 10_000
)

func auditedPath(i int) string {
	return fmt.Sprintf("apps/service-%04d/%s", i/5, [...]string{"db", "api-key", "tls", "oauth/client", "queue"}[i%5])
}

// fillAudit stores reads as a node does: the records of each second are packed
// and chained together. Any actor reads any path, which is the worst for
// compression. It returns by how much the database's file grew, and how often
// each path was read in the hour.
func fillAudit(b *testing.B, s *Server, start time.Time, span time.Duration, hour time.Time) (grown int64, inHour map[string]int) {
	s.Stop()
	defer s.Restart()
	file := filepath.Join(s.Settings.DataDir, "keywell.db")
	before := Must(os.Stat(file)).Size()
	db := Must(store.Open(store.Settings{Path: file}))
	key := Must(Must(seal.ParseRoot(s.Settings.RootKey)).Load(b.Context(), db.Reader, seal.OwnerAudit))

	actors, paths := make([]api.AuditRecord, auditActors), make([]string, auditPaths)
	for i := range actors {
		actors[i] = api.AuditRecord{
			Actor: fmt.Sprintf("service-%04d", i), ActorID: strings.ToLower(rand.Text()[:16]), ActorType: "token",
			Action: "secret.read", Tenant: "default", Outcome: api.OutcomeOK, UserAgent: "keywell-go",
			Address: fmt.Sprintf("10.0.%d.%d", mathrand.IntN(16), mathrand.IntN(256)),
		}
	}
	for i := range paths {
		paths[i] = auditedPath(i)
	}
	inHour = map[string]int{}
	node, seconds := strings.ToLower(rand.Text()[:12]), int(span.Seconds())
	for second := 0; second < seconds; {
		WantCode(b, db.Write(b.Context(), func(ctx context.Context, tx *store.Tx) error {
			for held := 0; held < 100_000 && second < seconds; second++ {
				records := make([]api.AuditRecord, (second+1)*auditRecords/seconds-second*auditRecords/seconds)
				for i := range records {
					r, path := actors[mathrand.IntN(auditActors)], mathrand.IntN(auditPaths)
					r.Time = start.Add(time.Duration(second)*time.Second + mathrand.N(time.Second))
					r.Resource, r.Version = paths[path], 1+path%7
					r.TraceID = fmt.Sprintf("%016x%016x", mathrand.Uint64(), mathrand.Uint64())
					records[i] = r
					if r.Time.Truncate(time.Hour).Equal(hour) {
						inHour[r.Resource]++
					}
				}
				if err := audit.Chain(ctx, tx, key, node, records...); err != nil {
					return err
				}
				held += len(records)
			}
			return nil
		}), "")
	}
	WantCode(b, db.Close(), "")
	return Must(os.Stat(file)).Size() - before, inHour
}

func benchmarkAudit(b *testing.B, span time.Duration) {
	s := Start(b)
	start := time.Now().Add(-span).Truncate(time.Hour)
	hour := start.Add(span / 2).Truncate(time.Hour)
	grown, inHour := fillAudit(b, s, start, span, hour)
	fmt.Printf("%s\n  %d reads in %v, %.0f/s, on SQLite\n", b.Name(), auditRecords, span, auditRecords/span.Seconds())
	size := float64(grown) / auditRecords
	verdict(b, size <= 60, "%.1f bytes a record, target 60 or less", size)

	var times []time.Duration
	var found []int
	for range 9 {
		path, began := auditedPath(mathrand.IntN(auditPaths)), time.Now()
		records := s.Audit(api.AuditQuery{Resource: path, Since: hour, Until: hour.Add(time.Hour)})
		times, found = append(times, time.Since(began)), append(found, len(records))
		if len(records) != inHour[path] {
			b.Fatalf("found %d of the %d reads of %s", len(records), inHour[path], path)
		}
	}
	median := percentile(times, 50)
	verdict(b, slices.Max(times) < time.Second, "one hour of one secret (%d records) in %v, at worst %v, target under 1s",
		percentile(found, 50), median.Round(time.Millisecond), slices.Max(times).Round(time.Millisecond))
}

func BenchmarkAuditOfADay(b *testing.B) { benchmarkAudit(b, 24*time.Hour) }

// Here the hour that is asked for holds every record.
func BenchmarkAuditOfABusyHour(b *testing.B) { benchmarkAudit(b, time.Hour) }
