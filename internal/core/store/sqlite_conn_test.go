package store

import (
	"reflect"
	"strings"
	"testing"
)

func TestSQLiteReadsAColumnOnlyIntoAPlaceThatHoldsIt(t *testing.T) {
	type name string
	db := openURL(t, "")
	for _, c := range []struct {
		column      string
		place, want any // want is nil for a refusal
	}{
		{"9007199254740993", new(int64), new(int64(9007199254740993))},
		{"7", new(*int), new(new(7))},
		{"NULL", new(new(7)), new(*int)},
		{"'é'", new(name), new(name("é"))},
		{"x'00ff'", new([]byte), new([]byte{0, 255})},
		{"NULL", new([]byte("earlier")), new([]byte)},
		{"7", new(any), new(any(int64(7)))},
		{"300", new(int8), nil},
		{"1.5", new(int64), nil},
		{"'7'", new(int64), nil},
		{"7", new(string), nil},
		{"NULL", new(string), nil},
		{"1, 2", new(int64), nil},
	} {
		err := db.engine.query(t.Context(), statement{sql: "SELECT " + c.column}, func(r row) error { return r.Scan(c.place) })
		if c.want == nil && (err == nil || !strings.Contains(err.Error(), "is read into")) ||
			c.want != nil && (err != nil || !reflect.DeepEqual(c.place, c.want)) {
			t.Errorf("%s into %T: got %v and the error %v", c.column, c.place, reflect.ValueOf(c.place).Elem(), err)
		}
	}
}
