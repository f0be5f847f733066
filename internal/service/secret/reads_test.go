package secret

import (
	"slices"
	"testing"
)

func TestOnlyTheLatestReadOfEachSecretIsSaved(t *testing.T) {
	a, b := [idSize]byte{1}, [idSize]byte{2}
	var r reads
	r.add(read{b, 5}, read{a, 7}, read{b, 9})
	r.add(read{a, 3}) // as a failed save puts it back
	if got := r.take(); !slices.Equal(got, []read{{a, 7}, {b, 9}}) {
		t.Errorf("got %v", got)
	}
	if again := r.take(); len(again) > 0 {
		t.Errorf("%v were taken twice", again)
	}
}
