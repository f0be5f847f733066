package audit

import (
	"encoding/hex"
	"math/rand"
	"reflect"
	"slices"
	"testing"
	"time"
	"unicode"

	"github.com/keywell-project/keywell/api"
)

// anyInteger is as often short as long, and often 0 or -1.
func anyInteger(random *rand.Rand) int64 { return int64(random.Uint64()) >> random.Intn(72) }

// anyText is often empty, and has characters of every length in UTF-8.
func anyText(random *rand.Rand) string {
	text := make([]rune, random.Intn(256)>>random.Intn(10))
	for i := range text {
		text[i] = random.Int31n(unicode.MaxRune+1) >> random.Intn(22)
	}
	return string(text)
}

func TestEveryFieldOfARecordComesBackFromItsBlock(t *testing.T) {
	for seed := range int64(100) {
		random := rand.New(rand.NewSource(seed))
		var want []api.AuditRecord
		at := time.Unix(1e9, 0).UTC()
		for range 1 + random.Intn(8) {
			r := api.AuditRecord{Version: int(anyInteger(random)), Revision: anyInteger(random)}
			for _, field := range reflect.ValueOf(&r).Elem().Fields() {
				if field.Kind() == reflect.String {
					field.SetString(anyText(random))
				}
			}
			trace := make([]byte, random.Intn(17))
			random.Read(trace)
			r.TraceID = hex.EncodeToString(trace)
			at = at.Add(time.Duration(random.Intn(91)) * time.Second)
			r.Time = at
			want = append(want, slices.Repeat([]api.AuditRecord{r}, 1+random.Intn(600))...)
		}
		var got []api.AuditRecord
		for _, block := range pack(encode(want...)) {
			err := unpack(&block, func(_ int, r *row) {
				got = append(got, r.record())
				if !mayHold(block.Bloom, termOf(tagResource, r.fields[tagResource]), termOf(tagTenant, r.fields[tagTenant])) {
					t.Fatalf("seed %d: a query would pass the block by", seed)
				}
			})
			if err != nil || block.LastAt.Sub(block.FirstAt) > maxBlockSpan {
				t.Fatalf("seed %d: a block is from %v to %v (%v)", seed, block.FirstAt, block.LastAt, err)
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("seed %d: got %d records of %d, or other ones", seed, len(got), len(want))
		}
	}
}

func TestTextStaysTextInASpreadsheet(t *testing.T) {
	for _, text := range []string{
		"=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r=1", "\n=1", "\u00a0=1", "\ufeff=1", "＝1", "'a", "007", "1e5",
		"2026-01-02", "TRUE",
	} {
		if !notText.MatchString(text) {
			t.Errorf("%q would get no apostrophe", text)
		}
	}
	for _, text := range []string{"", "db/main", "env=prod", "10.0.0.1", "4bf92f35"} {
		if notText.MatchString(text) {
			t.Errorf("%q would get an apostrophe", text)
		}
	}
}
