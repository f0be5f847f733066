package cli

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

type writes []string

func (w *writes) Write(text []byte) (int, error) {
	*w = append(*w, string(text))
	return len(text), nil
}

func TestABusyLogIsWrittenTogetherAndAQuietOneAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got writes
		buffer := &logBuffer{to: &got}
		log := func(lines ...string) {
			for _, line := range lines {
				_, _ = buffer.Write([]byte(line))
			}
		}
		log("a", "b", "c")
		time.Sleep(2 * logDelay)
		log("d", "e")
		if want := (writes{"a", "bc", "d"}); !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
		buffer.Flush()
		if got[len(got)-1] != "e" {
			t.Errorf("after a flush, got %q", got)
		}
	})
}
