package audit

import (
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
)

func TestDamageToTheJournalCostsOneRecordAndIsCounted(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	j, err := openJournal(t.TempDir())
	check(err)
	j.shards = j.shards[:1]
	for range 3 {
		check(j.append(&api.AuditRecord{Time: time.Unix(1, 0), Actor: "a", Resource: "r"}))
	}
	j.rotate()
	segments, _ := j.waiting()
	defer func() { check(segments[0].discard()) }()
	file := segments[0].files[0].Name()
	whole, err := os.ReadFile(file)
	check(err)
	frame := len(whole) / 3
	expect := func(data []byte, wantRecords, wantTorn int) {
		t.Helper()
		check(os.WriteFile(file, data, 0o600))
		if records, torn, err := segments[0].read(); len(records) != wantRecords || torn != wantTorn || err != nil {
			t.Errorf("%x gave %d records and %d torn bytes, %v", data, len(records), torn, err)
		}
	}
	for i := range whole {
		expect(whole[:i], i/frame, len(whole)-i/frame*frame)
		whole[i] ^= 0x40
		expect(whole, 2, frame)
		whole[i] ^= 0x40
	}
}

// This is for the race detector: metrics ask for the backlog at any time.
func TestTheBacklogCanBeReadWhileSegmentsAreRemoved(t *testing.T) {
	j, err := openJournal(filepath.Join(t.TempDir(), "audit"))
	if err != nil {
		t.Fatal(err)
	}
	l := &Log{journal: j}
	var scraper sync.WaitGroup
	t.Cleanup(scraper.Wait)
	scraper.Go(func() {
		for t.Context().Err() == nil {
			l.Backlog()
		}
	})
	for range 20 {
		err := j.append(&api.AuditRecord{Time: time.Unix(1, 0), Actor: "a", Resource: "r"})
		if err != nil || l.Backlog() == 0 {
			t.Fatalf("the backlog is %d after a record: %v", l.Backlog(), err)
		}
		j.rotate()
		closed, _ := j.waiting()
		err = j.remove(closed[0], 0)
		if err != nil || l.Backlog() != 0 {
			t.Fatalf("the backlog is %d after the removal: %v", l.Backlog(), err)
		}
	}
}
