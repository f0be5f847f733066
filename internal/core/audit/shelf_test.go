package audit

import (
	"slices"
	"testing"

	"gocloud.dev/blob/memblob"
)

func TestTheArchiveNeverOverwrites(t *testing.T) {
	for _, s := range []shelf{directory(t.TempDir()), bucket{memblob.OpenBucket(nil)}} {
		for _, content := range []string{"first", "second"} {
			if err := s.add(t.Context(), "a", []byte(content)); err != nil {
				t.Fatal(err)
			}
		}
		data, _ := s.get(t.Context(), "a")
		if names, _ := s.names(t.Context()); string(data) != "first" || !slices.Equal(names, []string{"a"}) {
			t.Errorf("a %T has %q with %q", s, names, data)
		}
	}
}
