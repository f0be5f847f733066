package audit

import (
	"encoding/hex"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keywell-project/keywell/api"
)

func TestEveryFieldOfARecordComesBackFromItsBlock(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var want []api.AuditRecord
		at := time.Unix(1e9, 0).UTC()
		for range rapid.IntRange(1, 8).Draw(t, "kinds") {
			r := api.AuditRecord{Version: rapid.Int().Draw(t, "version"), Revision: rapid.Int64().Draw(t, "revision")}
			for _, field := range reflect.ValueOf(&r).Elem().Fields() {
				if field.Kind() == reflect.String {
					field.SetString(rapid.String().Draw(t, "text"))
				}
			}
			r.TraceID = hex.EncodeToString(rapid.SliceOfN(rapid.Byte(), 0, 16).Draw(t, "trace"))
			at = at.Add(time.Duration(rapid.IntRange(0, 90).Draw(t, "pause")) * time.Second)
			r.Time = at
			want = append(want, slices.Repeat([]api.AuditRecord{r}, rapid.IntRange(1, 600).Draw(t, "copies"))...)
		}
		var got []api.AuditRecord
		for _, block := range pack(encode(want...)) {
			err := unpack(&block, func(_ int, r *row) {
				got = append(got, r.record())
				if !mayHold(block.Bloom, termOf(tagResource, r.fields[tagResource]), termOf(tagTenant, r.fields[tagTenant])) {
					t.Fatal("a query would pass the block by")
				}
			})
			if err != nil || block.LastAt.Sub(block.FirstAt) > maxBlockSpan {
				t.Fatal(err, block.FirstAt, block.LastAt)
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %d records of %d, or other ones", len(got), len(want))
		}
	})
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
